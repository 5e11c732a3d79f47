"""A status as plain text. A number that cannot be trusted is never shown."""

from collections.abc import Iterator

from agent.values import PressureState, Quality, ScaleState, SignalState, SomState, Status
from agent.wording import duration, figure, printable

State = ScaleState | PressureState | SignalState | SomState


def status_lines(status: Status) -> list[str]:
    states = _states(status)
    width = max(len(name) for name in (*(s.name for s in states), *status.links, "agent"))
    rows = [(state.name, f"{state.quality:<8} {_values(state)}") for state in states]
    rows += [*_links(status), ("agent", _agent(status))]
    lines = [f"{name:<{width}}  {text}" for name, text in rows]
    for alarm in status.snapshot.alarms:
        lines.append(f"ALARM {alarm.subject}: {alarm.message} ({alarm.priority}, {alarm.state})")
        lines.append(f"      {alarm.detail}. {alarm.advice}")
    return [
        printable(line) for line in (lines if status.snapshot.alarms else [*lines, "no alarms"])
    ]


def status_line(status: Status) -> str:
    """The flows, the bed and the alarms on one line."""
    snapshot = status.snapshot
    parts = [f"{s.name} {_flow(s)} {s.quality} {s.stage}" for s in snapshot.scales]
    for state in snapshot.pressures:
        known = state.quality in (Quality.GOOD, Quality.HELD)
        parts.append(f"{state.name} sd {figure(state.sd, 3) if known else '-'} {state.unit}")
    alarms = [f"{alarm.subject}: {alarm.message}" for alarm in snapshot.alarms if alarm.active]
    return printable(" | ".join([*parts, "ALARM " + ", ".join(alarms) if alarms else "no alarms"]))


def _states(status: Status) -> list[State]:
    snapshot = status.snapshot
    return [*snapshot.scales, *snapshot.pressures, *snapshot.signals, *snapshot.soms]


def _flow(scale: ScaleState) -> str:
    if scale.quality in (Quality.INVALID, Quality.WARMING):
        return "- kg/h"
    return f"{figure(scale.flow_kg_h, 3)} +/- {figure(scale.flow_sd_kg_h, 2)} kg/h"


def _values(state: State) -> str:
    if state.quality is Quality.INVALID:
        return "no data yet" if state.age_s is None else f"no data for {duration(state.age_s)}"
    match state:
        case ScaleState():
            left = f", empty in {duration(state.time_to_empty_s)}" if state.time_to_empty_s else ""
            masses = f"mass {figure(state.mass_kg)} kg, total {state.total_kg:.3f} kg"
            return f"{_flow(state)}, {state.stage}, {masses}{left}"
        case PressureState() if state.quality is not Quality.WARMING:
            sizes = f"mean {figure(state.mean)}, sd {figure(state.sd, 3)} {state.unit}"
            return f"{sizes}, {figure(state.mean_hz, 2)} Hz, {state.changes} changes"
        case SignalState():
            return f"{figure(state.value)} {state.unit}"
        case SomState():
            verdict = f"abnormal: {', '.join(state.causes)}" if state.abnormal else "normal"
            return f"{verdict}, error {figure(state.error, 3)} of {figure(state.threshold, 3)}"
    return ""


def _links(status: Status) -> Iterator[tuple[str, str]]:
    for name, link in status.links.items():
        if not link.up or link.warning:
            yield name, f"{'warning' if link.up else 'down':<8} {link.warning or link.problem}"
        elif name == "plc.server":
            polls = (
                f"{p.address} {duration(status.now_s - p.last_s)} ago" for p in status.plc_peers
            )
            yield name, f"{'up':<8} {link.address}, polled by {', '.join(polls) or 'nobody yet'}"
        elif name == "plc.push":
            yield name, f"{'up':<8} {link.address}"


def _agent(status: Status) -> str:
    snapshot, store = status.snapshot, status.store
    lost = f", {store.lost_rows} rows lost" if store.lost_rows else ""
    steps = f"up {duration(status.now_s)}, {snapshot.missed_steps} steps missed"
    state = "STALLED" if status.stalled else "running"
    return f"{state:<8} {steps}, store {store.size_mb:.1f} MB{lost}"
