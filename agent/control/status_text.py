"""A status as plain text. A number that cannot be trusted is never shown."""

import shlex
from collections.abc import Iterator

from agent.control.health import is_weighed
from agent.fields import FIELD, REASONS, USABLE, channel_states
from agent.forward.state import ForwardState, OutputState
from agent.values import (
    AlarmState,
    Condition,
    PressureState,
    Quality,
    ScaleState,
    SignalState,
    SomState,
    Stage,
    Status,
)
from agent.wording import duration, figure, percent, printable, with_uncertainty

State = ScaleState | PressureState | SignalState | SomState


def status_lines(
    status: Status, forwarder: ForwardState | None = None, capacity: str = ""
) -> list[str]:
    """`capacity` says how much the store can hold."""
    rows = []
    for _, state in channel_states(status.snapshot):
        label = f"({state.label})" if isinstance(state, SignalState) and state.label else ""
        words = " ".join(filter(None, (_values(state).strip(), label)))
        rows.append((state.name, f"{state.quality:<8} {words}"))
        rows += [("", f"{'':<8} {words}") for words in _further(state)]
    rows += [*_links(status), *_forwarding(forwarder), ("agent", _agent(status))]
    if capacity:
        rows.append(("", f"{'':<8} {capacity}"))
    if status.config_differs:
        rows.append(("file", f"{'differs':<8} {status.config_differs}"))
    if status.snapshot.period:
        raw = ", with raw pressure" * status.snapshot.period_records
        rows.append(("period", f"{'running':<8} {period_words(status)}{raw}"))
    if constants := status.snapshot.constants:
        rows.append(("constants", ", ".join(f"{k} = {v:.10g}" for k, v in constants.items())))
    width = max(len(name) for name, _ in rows)
    lines = [f"{name:<{width}}  {text}" for name, text in rows]
    for alarm in status.snapshot.alarms:
        over = alarm.state is AlarmState.RETURNED
        standing = "over, unacknowledged" if over else alarm.state
        lines.append(f"ALARM {alarm.subject}: {alarm.message} ({alarm.priority}, {standing})")
        words = f"it was: {alarm.detail}" if over else f"{alarm.detail}. {alarm.advice}"
        lines.append(f"      {words}")
    return [
        printable(line) for line in (lines if status.snapshot.alarms else [*lines, "no alarms"])
    ]


def status_line(status: Status) -> str:
    """The flows, the bed and the alarms on one line."""
    snapshot = status.snapshot
    parts = [f"{s.name} {_flow(s)} {s.quality} {_stage(s)}" for s in snapshot.scales]
    for state in snapshot.pressures:
        known = state.quality in USABLE
        parts.append(
            f"{state.name} sd {figure(state.sd, 3) if known else '-'} {state.unit}"
            + f" {state.condition}" * known
        )
    alarms = [f"{alarm.subject}: {alarm.message}" for alarm in snapshot.alarms if alarm.active]
    return printable(" | ".join([*parts, "ALARM " + ", ".join(alarms) if alarms else "no alarms"]))


def period_words(status: Status) -> str:
    """The running test period."""
    since_s = status.snapshot.period_since_s
    lasted = "since before the last start" if since_s is None else duration(status.now_s - since_s)
    return f"{status.snapshot.period}, {lasted}"


def speed_facts(scale: ScaleState) -> dict[str, str]:
    """The feed factor stays known while the scale is lost: the PLC falls back on it then."""
    if not scale.speed_signal:
        return {}
    speed = "unknown" if scale.speed is None else f"{figure(scale.speed, 3)} {scale.speed_unit}"
    quality, field = scale.feed_factor_quality, FIELD["feed_factor"]
    if (value := field.value(scale)) is None:
        return {
            "speed": speed.strip(),
            "feed factor": "warming up" if quality is Quality.WARMING else "unknown",
        }
    factor = with_uncertainty(value, scale.feed_factor_sd or 0.0)
    unit = field.unit_for("kg", scale.speed_unit)
    return {"speed": speed.strip(), "feed factor": f"{factor} {unit}, {quality}"}


def reference_facts(bed: PressureState) -> dict[str, str]:
    """How the bed compares with its reference, and how old that is."""
    facts = {}
    if bed.fluctuation_share is not None and bed.frequency_share is not None:
        shares = map(percent, (bed.fluctuation_share, bed.frequency_share))
        facts["of the reference:"] = "fluctuation {}, frequency {}".format(*shares)
    if bed.learning_left_s is not None:
        facts["learning the healthy bed,"] = f"{duration(bed.learning_left_s)} left"
    elif bed.reference_age_s is not None:
        facts["learned"] = f"{duration(bed.reference_age_s)} ago"
    if bed.load_signal:
        facts["load"] = "unknown" if bed.load is None else figure(bed.load, 3)
    return facts


def output_counts(output: OutputState) -> dict[str, int]:
    """A forwarder output's counts that are not 0. A server, such as /metrics, has no backlog."""
    done = "requests" if output.name in ("metrics", "web") else "sent"
    counts = {done: output.sent, "waiting": output.waiting, "lost": output.lost}
    return {label: count for label, count in counts.items() if count}


def _flow(scale: ScaleState) -> str:
    if scale.quality not in (*USABLE, Quality.TEST):
        return "- kg/h"
    return f"{figure(scale.flow_kg_h, 3)} +/- {figure(scale.flow_sd_kg_h, 2)} kg/h"


def _stage(scale: ScaleState) -> str:
    return "feeding" if scale.stage is Stage.BURNING and not scale.fuel else scale.stage


def _values(state: State) -> str:
    if state.quality is Quality.INVALID and not is_weighed(state):
        age = "no data yet" if state.age_s is None else f"no data for {duration(state.age_s)}"
        return age if isinstance(state, SomState) or not state.fault else f"{age}: {state.fault}"
    match state:
        case ScaleState():
            left_s = FIELD["time_to_empty_s"].value(state)
            left = f", empty in {duration(left_s)}" if left_s else ""
            weight = "reading" if state.quality is Quality.INVALID else "mass"
            kg = state.reading_kg if state.quality is Quality.INVALID else state.mass_kg
            masses = f"{weight} {figure(kg)} kg, total {state.total_kg:.3f} kg"
            stage = "" if state.stage is Stage.UNKNOWN else f", {_stage(state)}"
            return f"{_flow(state)}{stage}, {masses}{left}"
        case PressureState() if state.quality in USABLE:
            sizes = f"mean {figure(state.mean)}, sd {figure(state.sd, 3)} {state.unit}"
            return f"{sizes}, {figure(state.mean_hz, 2)} Hz, {state.changes} changes"
        case SignalState() if state.quality in USABLE:
            return f"{figure(state.value)} {state.unit}"
        case SomState() if state.quality in USABLE:
            verdict = f"abnormal: {', '.join(state.causes)}" if state.abnormal else "normal"
            return f"{verdict}, error {figure(state.error, 3)} of {figure(state.threshold, 3)}"
    return ""


def _further(state: State) -> Iterator[str]:
    """The lines under a channel's first."""
    facts = {}
    if isinstance(state, ScaleState):
        if state.reason and (state.quality is not Quality.INVALID or is_weighed(state)):
            yield f"because {REASONS[state.reason]}"
        facts = speed_facts(state)
        if (response_s := FIELD["response_s"].value(state)) is not None:
            facts["response time"] = duration(response_s)
    elif isinstance(state, PressureState) and state.quality in USABLE:
        if state.condition is not Condition.LEARNING:
            yield ": ".join(filter(None, (f"bed {state.condition}", state.condition_detail)))
        facts = reference_facts(state)
    if facts:
        yield "; ".join(f"{label} {words}" for label, words in facts.items())
    if isinstance(state, PressureState) and state.can_extend:
        command = f"cfbmon relearn {shlex.quote(state.name)} --extend"
        yield f"if the bed is healthy, `{command}` adds this load"


def _forwarding(forwarder: ForwardState | None) -> Iterator[tuple[str, str]]:
    if forwarder and forwarder.problem:
        yield "forward", f"{'down':<8} {forwarder.problem}"
    for out in forwarder.outputs if forwarder else ():
        counts = (f"{count} {label}" for label, count in output_counts(out).items())
        words = "; ".join([out.problem or out.address, *counts])
        yield out.name, f"{'down' if out.problem else 'up':<8} {words}"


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
    rig = f"{status.rig}, " * bool(status.rig)
    return f"{state:<8} {rig}{steps}, store {store.size_mb:.1f} MB{lost}"
