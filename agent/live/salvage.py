"""Sorts the damaged rows out of the saved state, so that each costs only itself."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

from agent.config.assemble import assemble
from agent.config.schema import Config
from agent.live import vitals
from agent.live.devices import Devices
from agent.store.file import UNREADABLE


def sound_rows(saved: Mapping[str, Any], config: Config) -> tuple[dict[str, Any], dict[str, str]]:
    """Those that can be restored, and by key what is wrong with the others.

    A restore cannot be undone, so each row is tried on a rig that is never started.
    """
    if not saved:
        return {}, {}
    monitor = assemble(dataclasses.replace(config, soms={}))  # a map saves nothing
    devices, stamp = Devices(config, time.monotonic), vitals.stamp(0.0, live=True)
    faults = {key: "it is unreadable" for key, value in saved.items() if value is UNREADABLE}
    for key in (key for key in saved if key not in faults):
        row = {key: saved[key]}
        try:
            devices.restore(row)
            monitor.restore(row, 0.0, vitals.outage_s(row, stamp))
        except Exception as error:  # a row may hold anything
            faults[key] = str(error) or repr(error)
    return {key: value for key, value in saved.items() if key not in faults}, faults
