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
    for name in rig.written_signals:
        address = rig.written_coding(name).address
        rows.append((address, 40001 + address, "float32", name, "written", "The PLC writes it"))
    rows.sort()
    header = ("address", "4xxxx", "type", "channel", "name", "meaning")
    if as_csv:
        safe = ([csv_text(str(cell)) for cell in row] for row in rows)
        csv.writer(sys.stdout, lineterminator="\n").writerows([header, *safe])
        return
    widths = [max(len(str(row[column])) for row in (header, *rows)) for column in range(5)]
    for row in (header, *rows):
        print(
            *(str(cell).ljust(width) for cell, width in zip(row, [*widths, 0], strict=True)),
            sep="  ",
        )
    print("\nAlarm bits:", ", ".join(f"{kind.bit} {name}" for name, kind in ALARMS.items()))
    if server := rig.plc.server:
        print(f"Served on {server.place} by functions 3 and 4, word order {server.word_order}.")
    if push := rig.plc.push:
        spans = reversed(push_spans(rig.channel_names, push.blocks))
        places = ", ".join(f"{push.address + s.start}-{push.address + s[-1]}" for s in spans)
        print(f"Written to {push.label} at {places}, word order {push.word_order}.")
