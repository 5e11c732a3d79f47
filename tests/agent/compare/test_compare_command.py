import numpy as np
import pytest

from detectors.change.methods import METHODS as DETECTORS
from detectors.massflow.auto import AutoEstimator
from detectors.massflow.methods import METHODS
from drivers.simulated.bed import Bed
from drivers.simulated.hopper import Hopper, record

QUICK = ("--method", "mann-whitney", "--delays", "none")


def write(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.8g", ",", header=",".join(columns), comments="")
    return path


def rows(out, title):
    """A printed table, by the first word of each row."""
    lines = out[out.index(f"\n{title}") :].split("\n\n")[0].strip().splitlines()[2:]
    return {line.split()[0]: line.split()[1:] for line in lines}


@pytest.fixture(scope="module")
def truth():
    return record(Hopper(seed=4), 500, script=[(250, lambda hopper: hopper.refill(4, 20))])


@pytest.fixture
def hopper(tmp_path, truth):
    return write(tmp_path / "hopper.csv", **truth, out_g_s=truth["flow_kg_h"] / 3.6 + 1)


def test_every_method_is_scored_in_80_columns(cfbmon, hopper):
    status, out, _ = cfbmon("compare", hopper, "--scale", "reading_kg", "--delays", "0,10")
    assert status == 0
    assert max(map(len, out.splitlines())) <= 80
    assert "Approximate truth for: mass, flow, refills, peaks" in out
    assert set(rows(out, "Flow: mean")) == set(METHODS)
    assert float(rows(out, "Mass: mean")["mann-whitney"][1]) < 15
    assert rows(out, "Refill starts")["mann-whitney"][:4] == ["1", "1", "0", "0"]
    now, later = map(float, rows(out, "Mass error by delay")["mann-whitney"])
    assert later < now == float(rows(out, "Mass: mean")["mann-whitney"][0])


def test_truth_columns_replace_the_approximation_in_their_own_units(cfbmon, hopper, truth):
    flags = ["--true-mass", "mass_kg", "--true-refill", "refilling", "--true-peak", "peak"]
    flags += ["--true-flow", "out_g_s"]
    out = cfbmon("compare", hopper, "--scale", "reading_kg", *QUICK, *flags).out
    assert "Approximate" not in out
    assert f"readings: {truth['peak'].sum():.0f}." in out.replace("\n", " ")
    assert float(rows(out, "Flow: mean")["mann-whitney"][0]) == pytest.approx(3.6, abs=0.3)


def test_a_true_mass_alone_gives_the_flow_and_the_refills(cfbmon, hopper):
    command = ("compare", hopper, "--scale", "reading_kg", *QUICK)
    out = cfbmon(*command, "--true-mass", "mass_kg").out
    told = cfbmon(*command, "--true-flow", "flow_kg_h").out
    derived, given = (float(rows(text, "Flow: mean")["mann-whitney"][0]) for text in (out, told))
    assert derived == pytest.approx(given, abs=0.03)
    assert rows(out, "Refill ends")["mann-whitney"][0] == "1"


def test_a_lone_weight_needs_no_flag_and_its_unit_changes_nothing(cfbmon, tmp_path, truth):
    times_s, readings_kg = truth["time_s"], truth["reading_kg"]
    kilograms = write(tmp_path / "kg.csv", time_s=times_s, w_kg=readings_kg)
    grams = write(tmp_path / "g.csv", time_s=times_s, w=1000 * readings_kg)
    assert "give --scale" in cfbmon("compare", grams).err
    outs = [
        cfbmon("compare", *given, *QUICK).out for given in ([kilograms], [grams, "--unit", "g"])
    ]
    assert rows(outs[0], "Flow: mean") == rows(outs[1], "Flow: mean")


@pytest.mark.parametrize("weight_kg", [0.0, 5.0])
def test_a_flat_recording_gives_dashes_and_no_nan(cfbmon, tmp_path, weight_kg):
    path = write(tmp_path / "flat.csv", time_s=np.arange(100), w_kg=np.full(100, weight_kg))
    status, out, _ = cfbmon("compare", path, *QUICK)
    assert status == 0
    assert "nan" not in out
    assert rows(out, "Mass: mean")["mann-whitney"][2] == "–"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "give --scale"),
        ("--scale reading_kg --signal peak", "one column"),
        ("--scale peak", "--unit"),
        ("--scale reading_kg --method adwn", "did you mean 'adwin'"),
        ("--signal peak --method window-50", "--method"),
        ("--scale reading_kg --delay 21", "--delay: must be from 0 to 20"),
        ("--scale reading_kg --delays 1,x", "--delays: give seconds"),
        ("--scale reading_kg --changes 5", "--changes is for"),
        ("--scale reading_kg --true-mass absent", "absent"),
        ("--signal peak --delay 3", "--delay is for --scale"),
        ("--signal peak --speed mass_kg", "--speed is for --scale"),
        ("--scale reading_kg --speed reading_kg", "is the scale"),
        ("--scale reading_kg --max-flow 0", "--max-flow: must be above 0"),
        ("--signal peak --within 3", "needs the true times"),
        ("--signal peak --method adwin --changes 9000", "after the recording's end"),
        ("--scale reading_kg --report FILE", "--report would overwrite"),
        ("--scale reading_kg --report FILE/page.html", "there is no folder"),
    ],
)
def test_bad_usage_names_the_remedy(cfbmon, hopper, flags, words):
    status, _, err = cfbmon("compare", hopper, *flags.replace("FILE", str(hopper)).split())
    assert status == 2
    assert words in err


def test_a_recording_that_is_too_short_is_refused(cfbmon, tmp_path):
    for count, step_s, words in ((20, 1, "at least 60"), (500, 0.01, "nothing to compare")):
        path = write(tmp_path / "short.csv", time_s=step_s * np.arange(count), w_kg=np.ones(count))
        status, _, err = cfbmon("compare", path)
        assert (status, words in err) == (2, True)


def test_a_signals_detectors_are_judged_against_the_known_change(cfbmon, tmp_path):
    values = np.random.default_rng(0).normal(size=800) + 8 * (np.arange(800) >= 500)
    path = write(tmp_path / "signal.csv", time_s=np.arange(800), oxygen=values)
    out = cfbmon("compare", path, "--signal", "oxygen", "--changes", "500").out
    assert max(map(len, out.splitlines())) <= 80
    assert set(rows(out, "Detectors")) == set(DETECTORS)
    found, missed, _, false, latency_s, _ = rows(out, "Against the known")["auto"]
    assert (found, missed, false) == ("1", "0", "0")
    assert float(latency_s) < 20


def test_a_gap_and_a_stuck_sensor_are_no_change_in_a_pressure(cfbmon, tmp_path):
    bed = Bed(rate_hz=100, seed=1)
    calm = bed.samples(20_000)
    bed.add_particles()
    values = np.concatenate([calm, bed.samples(1500)])
    values[8000:9000], values[12_000:13_000] = np.nan, values[12_000]
    path = write(tmp_path / "bed.csv", time_s=np.arange(len(values)) / 100, dp=values)
    page = tmp_path / "page.html"
    flags = ("--method", "auto", "--changes", "200", "--report", page)
    out = cfbmon("compare", path, "--pressure", "dp", *flags).out
    assert "Gaps: 1." in out
    assert "1,000 samples of a stuck" in out
    assert rows(out, "Against the known")["auto"][:4] == ["1", "0", "0", "0"]
    assert page.read_text().count("data:image/png") == 1


def test_the_page_holds_plots_and_tables_and_a_name_stays_text(cfbmon, tmp_path, truth):
    columns = {"time_s": truth["time_s"], "<b>$x^$_kg": truth["reading_kg"]}
    page = tmp_path / "page.html"
    assert cfbmon("compare", write(tmp_path / "a.csv", **columns), *QUICK, "--report", page)[0] == 0
    html = page.read_text()
    assert html.count("data:image/png") == 3
    assert "Refill starts" in html
    assert "&lt;b&gt;" in html
    assert "<b>" not in html


def verdict(out):
    return " ".join(out.split("\n\n")[-1].split())


def test_the_verdict_names_the_best_method_and_what_is_wrong_with_it(cfbmon, hopper):
    command = ("compare", hopper, "--scale", "reading_kg", "--delays", "none", "--method")
    out = cfbmon(*command, "moving-average,mann-whitney", "--true-flow", "flow_kg_h").out
    error = rows(out, "Flow: mean")["mann-whitney"][0]
    assert f'Use method = "mann-whitney". Its flow is off by {error} kg/h' in verdict(out)
    out = cfbmon(*command, "mann-whitney", "--true-flow", "out_g_s").out
    assert "Only mann-whitney was run" in verdict(out)
    assert "its total is off by -3" in verdict(out)


def test_a_detectors_verdict_needs_the_true_times(cfbmon, tmp_path):
    values = np.random.default_rng(0).normal(size=800) + 8 * (np.arange(800) >= 500)
    command = (
        "compare",
        write(tmp_path / "a.csv", time_s=np.arange(800), x=values),
        "--signal",
        "x",
    )
    assert verdict(cfbmon(*command, "--method", "auto").out).startswith("No verdict")
    out = cfbmon(*command, "--method", "auto,adwin", "--changes", "500,700").out
    assert "did best. It found 1 of 2 changes" in verdict(out)


def test_a_speed_reaches_the_method_at_its_own_times_and_goes_stale(
    cfbmon, tmp_path, truth, monkeypatch
):
    heard = []
    monkeypatch.setattr(AutoEstimator, "update_speed", lambda _, *sample: heard.append(sample))
    times_s = truth["time_s"]
    rpm = np.where((times_s % 2 == 0) & (times_s <= 400), 30, np.nan)
    path = write(tmp_path / "a.csv", time_s=times_s, w_kg=truth["reading_kg"], rpm=rpm)
    flags = ("--scale", "w_kg", "--speed", "rpm", "--method", "auto", "--delays", "none")
    assert cfbmon("compare", path, *flags).status == 0
    assert heard == [*((t, 30) for t in range(1, 400, 2)), (pytest.approx(409), None)]
