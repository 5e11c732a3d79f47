import json
import re
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from agent import values
from agent.forward import MetricsSettings
from agent.forward.metrics import Metrics
from agent.forward.samples import METRICS
from agent.forward.state import ForwardState, OutputState
from agent.values import AlarmState, Condition, LinkHealth, Quality, Stage
from tests.agent.forward.rigs import alarm, status
from tests.support import eventually, free_port, needs

ROOT = Path(__file__).parents[3]
RULES = ROOT / "agent/forward/alerts.yml"
ODD_NAME = 'lí"ne\\ {1}\n'


def whole_rig(quality=Quality.GOOD):
    """Every kind of channel, with all that it can have."""
    common = {"link": "", "device": "", "quality": quality, "age_s": 0.5}
    watched = common | {"detectors": [], "changes": 2, "last_change": None}
    scale = values.ScaleState(
        **watched | {"name": ODD_NAME, "method": "auto", "stage": Stage.BURNING},
        reading_kg=40.1,
        mass_kg=40.0,
        flow_kg_h=36.0,
        flow_sd_kg_h=0.36,
        total_kg=12.5,
        time_to_empty_s=4000.0,
        noise_kg=0.02,
        screws_hz=(),
        test_left_s=0.0,
        speed_signal="rpm",
        speed=20.0,
        response_s=30.0,
        feed_factor=1.8,
        feed_factor_sd=0.018,
        feed_factor_quality=quality,
    )
    bed = values.PressureState(
        **watched | {"name": "bed", "unit": "mbar", "mean": 25.0, "sd": 1.5, "mean_hz": 3.0},
        fault="",
        capturing=False,
        condition=Condition.FADING,
        load=80.0,
        fluctuation_share=0.5,
        frequency_share=1.1,
        reference_age_s=900.0,
    )
    som = values.SomState(
        **common | {"name": "map", "error": 3.0, "threshold": 2.0, "abnormal": True, "node": 1},
        causes=(),
        missing=(),
        shutdown=False,
        target="o2",
        forecast=4.0,
        exceeds=False,
        certainty=0.9,
    )
    now = status(
        scales=[scale],
        pressures=[bed, replace(bed, name="raw", unit="V")],
        signals=[values.SignalState(**watched, name="o2", unit="%", value=4.5)],
        soms=[som],
        alarms=[alarm("blockage", ODD_NAME), alarm("device_lost", "daq", AlarmState.SHELVED)],
        period="test 1",
    )
    link = LinkHealth(address="", up=True, reply_ms=12.0, counts={"timeouts": 3})
    return replace(now, links={"plc.push": link})


@pytest.fixture
def metrics(rig, agent):
    agent.status = whole_rig()
    state = ForwardState(outputs=[OutputState(name="mqtt", address="", waiting=7, problem="down")])
    metrics = Metrics(rig, settings := MetricsSettings(port=free_port()), lambda: state)
    metrics.tasks()[0]()
    metrics.settings = settings
    yield metrics
    metrics.close()


def page(metrics):
    with urlopen(metrics.states()[0].address, timeout=20) as answer:
        return answer.read().decode()


def scrape(metrics):
    """By name and channel."""
    samples = [s for f in text_string_to_metric_families(page(metrics)) for s in f.samples]
    assert {sample.labels["rig"] for sample in samples} == {"pilot1"}
    return {(s.name.removeprefix("cfbmon_"), s.labels.get("channel")): s.value for s in samples}


def test_values_are_in_base_units_and_every_metric_is_served_and_in_the_manual(metrics):
    found = scrape(metrics)
    expected = {
        ("flow_grams_per_second", ODD_NAME): 10.0,
        ("burned_grams_total", ODD_NAME): 12500.0,
        ("feed_factor_grams_per_second", ODD_NAME): 0.5,
        ("quality", ODD_NAME): 1,
        ("alarm", ODD_NAME): 1,
        ("pressure_pascals", "bed"): 2500.0,
        ("bed_condition", "bed"): 2,
        ("signal_value", "raw"): 25.0,
        ("som_error_ratio", "map"): 1.5,
        ("link_reply_seconds", None): 0.012,
        ("forward_waiting", None): 7,
        ("forward_ok", None): 0,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert ("alarm", "daq") not in found
    assert {name for name, _ in found} == set(METRICS)
    manual = (ROOT / "docs/reference/forwarding-reference.md").read_text()
    assert [name for name in METRICS if f"`{name}`" not in manual] == []
    assert set(re.findall(r"cfbmon_(\w+)", RULES.read_text())) < set(METRICS)


@pytest.mark.parametrize("quality", [Quality.INVALID, Quality.WARMING, Quality.TEST])
def test_a_value_that_cannot_be_trusted_is_absent(metrics, agent, quality):
    agent.status = whole_rig(quality)
    found = scrape(metrics)
    assert found["quality", "bed"] == list(Quality).index(quality)
    measured = r"flow|mass|empty|pascals|hertz|ratio|signal|som|factor_(sd_)?grams"
    assert [name for name, _ in found if re.search(measured, name)] == []


def test_counters_are_absent_until_the_agent_has_read_what_it_saved(metrics, agent):
    agent.status = replace(whole_rig(), restored=False)
    found = scrape(metrics)
    assert [name for name, channel in found if channel and name.endswith("_total")] == []
    assert ("flow_grams_per_second", ODD_NAME) in found


@pytest.mark.parametrize("how", ["stop", "stall"])
def test_a_dead_agent_shows_as_such_and_has_no_values(metrics, agent, how):
    getattr(agent, how)()
    found = scrape(metrics)
    assert [name for name, _ in found if not name.startswith("forward")] == ["agent_up"]
    assert found["agent_up", None] == 0


def test_a_port_that_is_taken_is_a_state_until_it_is_free(rig):
    with socket.create_server(("127.0.0.1", 0)) as other:
        metrics = Metrics(rig, MetricsSettings(port=other.getsockname()[1]), ForwardState)
        metrics.tasks()[0]()
        assert "Address already in use; choose another" in metrics.states()[0].problem
    metrics.tasks()[0]()
    assert (metrics.states()[0].problem, scrape(metrics)["agent_up", None]) == ("", 0)
    metrics.close()


def test_promtool_accepts_the_names_and_the_rules_pass_their_tests(metrics):
    promtool, cases = needs("promtool", "prometheus"), Path(__file__).with_name("alerts_test.yml")
    for command in (["check", "metrics"], ["test", "rules", cases]):
        done = subprocess.run(
            [promtool, *command], input=page(metrics), text=True, capture_output=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
    fired = re.findall(r"- alertname: (\w+)", cases.read_text())
    assert set(fired) == set(re.findall(r"alert: (\w+)", RULES.read_text()))


def test_prometheus_scrapes_it_fires_a_rule_and_forgets_an_invalid_flow(metrics, agent, tmp_path):
    target = {"targets": [f"127.0.0.1:{metrics.settings.port}"]}
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [{"job_name": "cfbmon", "static_configs": [target]}],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    address = f"127.0.0.1:{free_port()}"

    def query(text):
        with (
            suppress(OSError),
            urlopen(f"http://{address}/api/v1/query?query={quote(text)}") as got,
        ):
            return json.load(got)["data"]["result"]

    flags = "--config.file=prometheus.yml --storage.tsdb.path=tsdb --web.listen-address"
    command = [needs("prometheus"), *flags.split(), address]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
        try:
            (flow,) = eventually(lambda: query("cfbmon_flow_grams_per_second"), 60)
            assert (flow["metric"]["channel"], float(flow["value"][1])) == (ODD_NAME, 10.0)
            eventually(lambda: query('ALERTS{alertname="CfbmonHighAlarm",alertstate="firing"}'))
            agent.status = whole_rig(Quality.INVALID)
            eventually(lambda: query("cfbmon_flow_grams_per_second") == [])
        finally:
            prometheus.kill()
