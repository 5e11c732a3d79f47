"""The database's format. A released migration is never changed or renamed: add another."""

from sqlite_utils import Database, Migrations

FILE_NAME = "cfbmon.db"
APPLICATION_ID = 0x43464221
FORMAT_VERSION = 3  # the number of migrations

migrations = Migrations("cfbmon")


@migrations()
def format_1(db: Database) -> None:
    # A row's place in time is its run and the monotonic seconds since that began. The wall clock
    # only labels it, and `utc` is that label in words, which takes no space.
    when = """run INTEGER NOT NULL, time_s REAL NOT NULL, unix_s REAL NOT NULL,
        utc TEXT AS (strftime('%Y-%m-%d %H:%M:%f', unix_s, 'unixepoch')), channel TEXT NOT NULL"""
    samples = {
        "readings": "reading_kg REAL, fault TEXT",
        "estimates": """reading_kg REAL, mass_kg REAL, flow_kg_h REAL, flow_sd_kg_h REAL,
            total_kg REAL, stage TEXT, quality TEXT, outlier INTEGER""",
        "pressure": """mean REAL, sd REAL, mean_hz REAL, share_below_2_hz REAL,
            share_2_to_5_hz REAL, share_5_to_15_hz REAL, share_above_15_hz REAL, score REAL,
            quality TEXT""",
        "signals": "value REAL, score REAL",
        "scores": "score REAL, threshold REAL",
        "som": """error REAL, abnormal INTEGER, node INTEGER, cause TEXT, forecast REAL,
            exceeds INTEGER, certainty REAL""",
    }
    # One B-tree for each table, in time order, so that a commit writes few pages of the SD card.
    for name, columns in samples.items():
        key = "PRIMARY KEY (run, time_s, channel)"
        db.execute(f"CREATE TABLE {name} ({when}, {columns}, {key}) WITHOUT ROWID")
    db.execute(f"""CREATE TABLE minutes ({when}, quantity TEXT NOT NULL, mean REAL, low REAL,
        high REAL, count INTEGER, PRIMARY KEY (run, time_s, channel, quantity)) WITHOUT ROWID""")
    db.execute(f"CREATE TABLE waveforms ({when}, end_s REAL, samples BLOB)")
    db.execute(f"""CREATE TABLE events (id INTEGER PRIMARY KEY, {when}, detected_s REAL,
        detector TEXT, kind TEXT, detail TEXT, "by" TEXT)""")
    db.table("waveforms").create_index(["run", "time_s", "channel"], unique=True)
    db.table("events").create_index(["run", "time_s"])
    db.execute("""CREATE TABLE runs (run INTEGER PRIMARY KEY AUTOINCREMENT, start_unix_s REAL,
        start_utc TEXT AS (datetime(start_unix_s, 'unixepoch')), duration_s REAL, step_s REAL,
        averaged_s REAL)""")
    db.table("channels").create(
        {"run": int, "name": str, "role": str, "unit": str}, pk=("run", "name")
    )
    db.table("state").create({"key": str, "value": str}, pk="key")
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")


@migrations()
def format_2(db: Database) -> None:
    """The screw's speed, the bed's condition, and what each run was."""
    added = {
        "estimates": """feed_factor REAL, feed_factor_sd REAL, feed_factor_quality TEXT,
            speed REAL, response_s REAL""",
        "pressure": "condition TEXT, fluctuation_share REAL, frequency_share REAL, load REAL",
        "signals": "quality TEXT",
        "runs": "name TEXT, version TEXT, config TEXT, uid TEXT",
        "channels": "twin INTEGER, input TEXT",
    }
    for table, columns in added.items():
        for column in columns.split(","):
            db.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    db.execute("PRAGMA user_version = 2")


@migrations()
def format_3(db: Database) -> None:
    """Why a flow was not good; each configuration and its channels; what each step took."""
    added = {
        "estimates": "reason TEXT",
        "waveforms": "recorded INTEGER NOT NULL DEFAULT 0",
        # A run that goes on in another file has its rows there from `first_s` on.
        "runs": "build TEXT, first_s REAL",
    }
    for table, columns in added.items():
        for column in columns.split(","):
            db.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    db.table("waveforms").create_index(["recorded", "run", "time_s"])
    db.execute("""CREATE TABLE configurations (run INTEGER NOT NULL, time_s REAL NOT NULL,
        config TEXT NOT NULL, files TEXT, PRIMARY KEY (run, time_s))""")
    db.execute("""CREATE TABLE steps (run INTEGER NOT NULL, time_s REAL NOT NULL, after_s REAL,
        inputs TEXT, PRIMARY KEY (run, time_s)) WITHOUT ROWID""")
    db.execute("""CREATE TABLE arrivals (run INTEGER NOT NULL, time_s REAL NOT NULL,
        channel TEXT NOT NULL, place INTEGER NOT NULL, read_s REAL, value REAL, fault_kind TEXT,
        fault TEXT, PRIMARY KEY (run, time_s, channel, place)) WITHOUT ROWID""")
    # A channel gets a further row, which holds from `time_s` on, when a reload changes it.
    kept = "run, name, role, unit, twin, input"
    db.execute("ALTER TABLE channels RENAME TO channels_2")
    db.execute("""CREATE TABLE channels (run INTEGER, name TEXT, role TEXT, unit TEXT, twin INTEGER,
        input TEXT, fuel INTEGER, bed TEXT, scaling TEXT, input_unit TEXT, time_s REAL)""")
    db.execute(f"INSERT INTO channels ({kept}) SELECT {kept} FROM channels_2 ORDER BY rowid")
    db.execute("DROP TABLE channels_2")
    db.table("channels").create_index(["run", "name"])
    db.execute("PRAGMA user_version = 3")
