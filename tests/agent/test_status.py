"""What `status`, `status --check` and the UI's banner make of a state."""

import subprocess

import pytest
from msgspec import structs

from agent.control.health import check
from agent.control.status_text import status_lines
from agent.forward.state import ForwardState, OutputState
from agent.values import (
    AlarmState,
    Condition,
    PressureState,
    Quality,
    Reason,
    ScaleState,
    SignalState,
    Stage,
)
from tests.agent.forward.rigs import alarm, status
from tests.support import SCALE, needs
from tui.drawing.all_lines import all_lines
from tui.drawing.banner import banner
from tui.model.view import View

COMMON = {"link": "", "device": "", "quality": Quality.GOOD, "age_s": 0.2}
COMMON |= {"detectors": [], "changes": 0, "last_change": None}
REFUSED = ForwardState(outputs=[OutputState(name="mqtt", address="", problem="wrong password")])


def scale(**changes):
    masses = {"reading_kg": 5.0, "mass_kg": 5.0, "total_kg": 1.0, "noise_kg": 0.01}
    flows = {"flow_kg_h": 7.2, "flow_sd_kg_h": 0.3, "time_to_empty_s": None, "test_left_s": 0}
    more = {"name": "coal", "method": "auto", "stage": Stage.BURNING, "screws_hz": ()}
    return ScaleState(**COMMON | masses | flows | more | changes)


def bed(condition=Condition.NORMAL, **changes):
    own = {"name": "riser", "unit": "Pa", "mean": 1500.0, "sd": 40.0, "mean_hz": 4.0, "fault": ""}
    return PressureState(**COMMON | own | changes, capturing=False, condition=condition)


def power(quality=Quality.HELD, **changes):
    own = {"name": "power", "unit": "kW", "value": 33.0, "formula": "coal.flow_kg_h * 4.6"}
    return SignalState(**COMMON | own | changes | {"quality": quality})


def shown(state, forwarder=None, width=80):
    rows = [row.text for row in banner(View(state, forwarder=forwarder), width)]
    assert max(map(len, rows)) <= width
    return " ".join(" ".join(rows).split())


def test_all_is_well_only_with_good_values_and_a_normal_bed():
    state = status(scales=[scale()], pressures=[bed()])
    assert (check(state), shown(state)) == ((0, []), "✓ All is well")


@pytest.mark.parametrize(
    ("snapshot", "verdict", "words"),
    [
        ({"pressures": [bed(Condition.FADING)]}, 1, "riser is fading"),
        ({"pressures": [bed(Condition.RISING)]}, 1, "riser is rising"),
        ({"pressures": [bed(Condition.SHIFTED)]}, 1, "riser is shifted"),
        ({"pressures": [bed(Condition.UNKNOWN, quality=Quality.HELD)]}, 1, "riser is not judged"),
        ({"pressures": [bed(Condition.LEARNING)]}, 0, "learning the healthy bed"),
        ({"pressures": [bed(Condition.IDLE, quality=Quality.HELD)]}, 0, "no gas"),
        ({"pressures": [bed(quality=Quality.HELD)]}, 0, "held through a spike"),
        ({"scales": [scale(quality=Quality.HELD, stage=Stage.REFILLING)]}, 0, "for a refill"),
        (
            {"scales": [scale(quality=Quality.HELD, stage=Stage.REFILLING)], "signals": [power()]},
            *(0, "for a refill"),
        ),
        ({"pressures": [bed(quality=Quality.HELD)], "signals": [power()]}, 0, "through a spike"),
        ({"scales": [scale(quality=Quality.HELD)], "signals": [power()]}, 1, "held: coal"),
        ({"signals": [power(formula="")]}, 1, "held: power"),
        ({"signals": [power(Quality.INVALID)]}, 1, "no data from power"),
        ({"scales": [scale(quality=Quality.INVALID)]}, 1, "no data from coal"),
        ({"alarms": [alarm("bed_change", "riser")]}, 1, "riser: Bed changed"),
        ({"alarms": [alarm("bed_fading", "riser", AlarmState.ACKNOWLEDGED)]}, 2, "Bed fading"),
        *(
            (
                {"alarms": [alarm(kind, "riser", state)], "pressures": [bed(Condition.FADING)]},
                *(1, "riser is fading"),
            )
            for kind, state in (
                ("bed_fading", AlarmState.SHELVED),
                ("bed_change", AlarmState.RETURNED),
            )
        ),
    ],
)
def test_the_banner_and_the_check_name_the_same_trouble(snapshot, verdict, words):
    found, reasons = check(status(**snapshot))
    assert (found, words in "; ".join(reasons)) == (verdict, True)
    assert words in shown(status(**snapshot))
    assert "All is well" not in shown(status(**snapshot))


def test_a_changed_file_and_a_failing_forwarder_are_warnings():
    differs = "the configuration file has changed; `cfbmon reload` takes it: " + "a.b = 1, " * 20
    state = structs.replace(status(scales=[scale()]), config_differs=differs)
    assert check(state, REFUSED) == (1, [differs, "mqtt: wrong password"])
    assert "file has changed; `cfbmon reload` takes it" in shown(state)
    assert "All is well" not in shown(state)
    assert "the forwarder fails" in shown(status(), REFUSED)
    lines = "\n".join(status_lines(state, REFUSED))
    assert ("differs  the configuration" in lines, "down     wrong password" in lines) == (1, 1)


def test_a_long_cause_is_whole_at_80_columns():
    cause = "192.168.10.21:502 unit 1: the connection was refused; is Modbus TCP switched on?"
    lost = structs.replace(alarm("device_lost", "the_coal_hopper"), detail=cause)
    assert cause in shown(status(alarms=[lost]))
    assert lost.advice in shown(status(alarms=[lost]))


def test_status_gives_no_advice_for_an_alarm_that_is_over_and_no_unknown_stage():
    over = alarm("device_lost", "coal", AlarmState.RETURNED)
    warming = scale(quality=Quality.WARMING, stage=Stage.UNKNOWN)
    lines = "\n".join(status_lines(status(scales=[warming], alarms=[over])))
    assert ("(high, over, unacknowledged)" in lines, over.advice in lines) == (True, False)
    assert "warming  - kg/h, mass 5.000 kg" in lines


@pytest.mark.parametrize("quality", [Quality.HELD, Quality.INVALID])
def test_status_and_its_check_say_why_a_flow_is_not_good(quality):
    state = status(scales=[scale(quality=quality, reason=Reason.NOISY, fuel=False)])
    lines = "\n".join(status_lines(state))
    assert "because the readings are too noisy" in lines
    assert ("7.20" in lines, "no data" in lines, "burning" in lines) == (quality == "held", 0, 0)
    assert "coal (the readings are too noisy)" in check(state)[1][0]


def test_status_gives_the_feed_factor_and_the_bed_against_its_reference():
    factor = {"feed_factor": 0.18, "feed_factor_sd": 0.0021, "feed_factor_quality": Quality.HELD}
    lost = scale(quality=Quality.INVALID, speed_signal="s", speed=40.0, speed_unit="rpm", **factor)
    shares = {"fluctuation_share": 0.34, "frequency_share": 1.02, "reference_age_s": 3 * 86400}
    lines = "\n".join(status_lines(status(scales=[lost], pressures=[bed("fading", **shares)])))
    assert "feed factor 0.1800 ± 0.0021 kg/h per rpm, held" in lines
    assert "fluctuation 34 %, frequency 102 %; learned 3 d 0 h ago" in lines
    assert ("bed fading" in lines, "7.2" in lines) == (True, False)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (scale(name="bark", flow_kg_h=5.0, flow_sd_kg_h=0.4), "12.2 ± 0.5 kg/h  total 2.000 kg"),
        (scale(name="bark", quality=Quality.HELD), "kg/h HELD"),
        (scale(name="bark", quality=Quality.WARMING), "-- kg/h, without a flow from bark"),
        (scale(name="bark", quality=Quality.TEST), "kg/h TEST"),
        (scale(name="bark", twin=True), "-- bark reads another line's scale"),
    ],
)
def test_all_lines_are_no_better_than_the_worst(other, words):
    assert words in all_lines(View(status(scales=[scale(), other]))).text


def test_the_check_is_critical_without_an_agent(cfbmon, tmp_path):
    (tmp_path / "rig.toml").write_text(SCALE)
    code, out, _ = cfbmon("status", "--check", "-c", tmp_path / "rig.toml")
    assert (code, out.startswith("CRITICAL: no agent runs"), out.count("\n")) == (2, True, 1)


def test_bash_completes_commands_subcommands_and_flags(cfbmon):
    script = cfbmon("completion").out
    for words in ("pe", "period st", "period list --c", "export -c rig.toml --pe", "export -c ri"):
        script += f"\nCOMP_WORDS=(cfbmon {words}) COMP_CWORD={len(words.split())}"
        script += '; _cfbmon; echo "${COMPREPLY[*]}"'
    done = subprocess.run([needs("bash")], input=script, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["period", "start stop", "--config --csv", "--period", ""]


def test_status_gives_a_signal_s_label():
    first, *_ = status_lines(status(signals=[power(Quality.GOOD, label="JI-1")]))
    assert first.split() == ["power", "good", "33.00", "kW", "(JI-1)"]
