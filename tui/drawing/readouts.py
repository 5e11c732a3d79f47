"""Each kind of channel in the same few words, without the numbers that cannot be trusted."""

import math
from dataclasses import dataclass, field, replace

from rich.style import Style

from agent.control.health import is_weighed
from agent.fields import FIELD, REASONS
from agent.values import (
    Condition,
    PressureState,
    Quality,
    Reason,
    ScaleState,
    SignalState,
    SomState,
    Stage,
)
from agent.wording import duration, figure, percent
from tui.drawing.styles import CAUTION, DANGER, FAINT, PLAIN, PRIORITY_SIGNS, TEST, alarm_style
from tui.model.view import State, View, Watched, usable

DASH = "--"

_MOST_DECIMALS = 6
_CURRENT_S = 5.0  # during a loop check, only its age tells whether the mass is current
_RECENT_CHANGE_S = 600.0  # for so long a channel is not called steady again
_ODD_STAGES = (Stage.DISTURBED, Stage.BLOCKED)
_CONDITION_STYLES = {
    Condition.FADING: DANGER,
    Condition.RISING: CAUTION,
    Condition.SHIFTED: CAUTION,
    Condition.UNKNOWN: CAUTION,
}


@dataclass(frozen=True)
class Readout:
    name: str
    number: str
    unit: str
    meaning: str  # of the number
    quantity: str  # its trend in the store
    steady_share: float  # changes below this share of the value do not fill a chart
    state: str
    uncertainty: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    style: Style = PLAIN  # of the state
    mark: str = ""  # the quality, unless it is good
    mark_style: Style = PLAIN
    remark: str = ""
    label: str = ""  # beside the name, where there is room

    @property
    def number_style(self) -> Style:
        return FAINT if self.number == DASH else self.mark_style

    @property
    def verdict(self) -> tuple[str, Style]:
        """Quality and state together, the quality first."""
        words = " ".join(filter(None, (self.mark, self.state)))
        return words, self.style if self.style.color or not self.mark else self.mark_style


def readout(state: State, view: View) -> Readout:
    match state:
        case ScaleState():
            known = _scale(state)
        case PressureState():
            known = _pressure(state, view)
        case SignalState():
            known = _signal(state, view)
        case SomState():
            known = _som(state)
    shown = _with_quality(known, state, view)
    if isinstance(state, ScaleState):
        shown = _with_reason(shown, state, view)
    if not view.stale and (alarm := view.alarm_on(state.name, state.device)):
        words = f"{PRIORITY_SIGNS[alarm.priority]} {alarm.message}"
        remark = shown.remark or alarm.detail
        return replace(shown, state=words, style=alarm_style(alarm), remark=remark)
    return shown


def flow_figures(flow_kg_h: float, sd_kg_h: float) -> tuple[str, str]:
    """Three digits of the flow, but none far below its uncertainty."""
    size = max(abs(flow_kg_h), 10 * sd_kg_h)
    decimals = min(max(2 - math.floor(math.log10(size)), 0), _MOST_DECIMALS) if size else 0
    fine = round(sd_kg_h, decimals) == 0 < sd_kg_h
    sd = figure(sd_kg_h, 1) if fine else f"{sd_kg_h:.{decimals}f}"
    return f"{flow_kg_h:z.{decimals}f}", f"± {sd}"


def weight(kg: float) -> str:
    """Always in kg, so that the rows of a column compare at a glance."""
    return f"{figure(kg) if abs(kg) >= 0.1 else f'{kg:z.4f}'} kg"


def _with_quality(known: Readout, state: State, view: View) -> Readout:
    if state.quality is Quality.GOOD:
        return known
    if state.quality is Quality.HELD:
        return replace(
            known, mark="PARTIAL" if isinstance(state, SomState) else "HELD", mark_style=CAUTION
        )
    facts = {k: v if k in ("total", "changes") else DASH for k, v in known.facts.items()}
    if isinstance(state, ScaleState) and state.quality is Quality.TEST:
        current = state.stage is not Stage.UNKNOWN and (state.age_s or 0) < _CURRENT_S
        left = f"{duration(state.test_left_s)} left"
        test = replace(known, mark="TEST", mark_style=TEST, state=left, style=TEST, uncertainty="")
        remark = "a test value, not the real flow"
        return replace(
            test, meaning="TEST VALUE", facts=known.facts if current else facts, remark=remark
        )
    unknown = replace(known, number=DASH, uncertainty="", facts=facts, style=PLAIN, remark="")
    if state.quality is Quality.WARMING:
        return replace(unknown, mark="WARMING UP", mark_style=CAUTION, state="")
    age = "" if state.age_s is None else duration(state.age_s)
    return replace(
        unknown,
        facts=dict.fromkeys(facts, DASH) if view.stale or view.recording else facts,
        mark="STALE" if view.stale else "NO DATA",
        mark_style=DANGER,
        state=age,
        remark=_why_no_data(state, view, age),
    )


def _with_reason(shown: Readout, scale: ScaleState, view: View) -> Readout:
    """A stage or an age that explains nothing gives way to the reason's one word."""
    # Of a silence, its length says more, and in a recording the agent may have been stopped.
    lost = scale.quality is Quality.INVALID and scale.reason is Reason.SILENT
    if not scale.reason or scale.quality is Quality.TEST or scale.fault or view.stale or lost:
        return shown
    shown = replace(shown, remark=REASONS[scale.reason])
    if scale.quality is Quality.INVALID and is_weighed(scale):
        return replace(shown, mark="INVALID", state=str(scale.reason))
    if scale.quality is Quality.HELD and scale.stage is Stage.BURNING:
        return replace(shown, state=str(scale.reason))
    return shown


def _why_no_data(state: State, view: View, age: str) -> str:
    if view.recording:
        return "no usable row is stored for this moment"
    fault = "" if view.stale or isinstance(state, SomState) else state.fault
    return fault or (f"last valid reading {age} ago" if age else "no valid reading yet")


def _described(quantity: str, unit: str = "") -> tuple[str, str, str]:
    """A readout's unit, meaning and quantity."""
    return FIELD[quantity].unit_for(unit), FIELD[quantity].title, quantity


def _scale(scale: ScaleState) -> Readout:
    number, uncertainty = flow_figures(scale.flow_kg_h, scale.flow_sd_kg_h)
    left_s = scale.time_to_empty_s
    facts = {
        "mass": weight(scale.mass_kg),
        "total": weight(scale.total_kg),
        "empty in": DASH if left_s is None else duration(left_s),
    }
    style = CAUTION if scale.stage in _ODD_STAGES else PLAIN
    stage = "feeding" if scale.stage is Stage.BURNING and not scale.fuel else str(scale.stage)
    common = (scale.name, number, *_described("flow_kg_h"), 0.2, stage)
    return Readout(*common, uncertainty, facts, style, label="" if scale.fuel else "not fuel")


def _pressure(bed: PressureState, view: View) -> Readout:
    facts = {
        "of ref.": DASH if bed.fluctuation_share is None else percent(bed.fluctuation_share),
        "mean": f"{figure(bed.mean)} {bed.unit}",
        "frequency": f"{figure(bed.mean_hz, 2)} Hz",
    }
    state, (_, change) = str(bed.condition), _watching(bed, view)
    if bed.condition is Condition.LEARNING and bed.learning_left_s is not None:
        state += f", {duration(bed.learning_left_s)}"
    remark = bed.condition_detail or change or "capturing the waveform" * bed.capturing
    style = _CONDITION_STYLES.get(bed.condition, PLAIN)
    if view.recording and bed.condition is Condition.UNKNOWN:
        state, style = "not judged", PLAIN
    common = (bed.name, figure(bed.sd, 3), *_described("sd", bed.unit), 1.0, state)
    return Readout(*common, facts=facts, style=style, remark=remark, label=bed.bed)


def _signal(signal: SignalState, view: View) -> Readout:
    state, remark = _watching(signal, view)
    facts = {"changes": str(signal.changes)} if signal.detectors and not view.recording else {}
    common = (signal.name, figure(signal.value), signal.unit, "", "value", 0.05, state)
    return Readout(*common, facts=facts, remark=remark, label=signal.label)


def _som(som: SomState) -> Readout:
    state, style = ("abnormal", CAUTION) if som.abnormal else ("normal", PLAIN)
    facts = {"threshold": figure(som.threshold, 3) if som.threshold else DASH}
    if som.target:
        facts["forecast"] = DASH if som.forecast is None else figure(som.forecast)
    without = f"scored without {', '.join(som.missing)}" if som.missing else ""
    remark = ", ".join(som.causes) if som.abnormal else without
    common = (som.name, figure(som.error, 3), "", "map error", "error", 1.0)
    return Readout(*common, "shut down" if som.shutdown else state, "", facts, style, remark=remark)


def _watching(state: Watched, view: View) -> tuple[str, str]:
    """What a channel's detectors make of it, and their latest finding."""
    if view.recording or not (state.detectors and usable(state)):
        return "", ""
    word = "steady" if any(detector.ready for detector in state.detectors) else "learning"
    if change := state.last_change:
        ago_s = view.now_s - change.detected_s
        word = f"changed {duration(ago_s)} ago" if ago_s < _RECENT_CHANGE_S else word
        return word, f"{view.clock(change.time_s)} {change.detail}"
    return word, ""
