"""`cfbmon registers`."""

import csv
import sys
from typing import Annotated

from typer import Option

from agent.alarms.table import ALARMS
from agent.cli.common import ConfigPath, new_app
from agent.config.load import load_config
from agent.registers.layout import addressed, push_spans
from agent.wording import csv_text

app = new_app()


@app.command()
def registers(
    config: ConfigPath = None,
    as_csv: Annotated[bool, Option("--csv", help="As CSV, for a PLC's tag list.")] = False,
) -> None:
    """Print the register map of a configuration."""
    rig = load_config(config)
    rows = [
        (address, 40001 + address, field.type, owner, field.name, field.meaning)
        for address, owner, field in addressed(rig.channel_names)
    ]
    for name, section in rig.written.items():
        address = section.address
        rows.append((address, 40001 + address, section.type, name, "written", "The PLC writes it"))
    labels = {name: signal.tag for name, signal in rig.signals.items()}
    table = [[*map(str, row), labels.get(row[3], "")] for row in sorted(rows)]
    table.insert(0, ["address", "4xxxx", "type", "channel", "name", "meaning", "label"])
    if as_csv:
        safe = ([csv_text(cell) for cell in row] for row in table)
        csv.writer(sys.stdout, lineterminator="\n").writerows(safe)
        return
    columns = (0, 1, 2, 3, 6, 4) if any(labels.values()) else range(5)
    widths = {column: max(len(row[column]) for row in table) for column in columns}
    for row in table:
        print(*(row[column].ljust(width) for column, width in widths.items()), row[5], sep="  ")
    print("\nAlarm bits:", ", ".join(f"{kind.bit} {name}" for name, kind in ALARMS.items()))
    if server := rig.plc.server:
        print(f"Served on {server.place} by functions 3 and 4, word order {server.word_order}.")
    if push := rig.plc.push:
        spans = reversed(push_spans(rig.channel_names, push.blocks))
        places = ", ".join(f"{push.address + s.start}-{push.address + s[-1]}" for s in spans)
        print(f"Written to {push.label} at {places}, word order {push.word_order}.")
