"""The small parsers of what people type: any text gives a usable value or a clear error."""

import math
from contextlib import suppress
from pathlib import Path

from hypothesis import example, given
from hypothesis import strategies as st

from agent.cli.stored import parse_seconds
from agent.errors import InputError
from agent.probe.matching import Weight
from drivers.simulated.bench import Bench, BenchSettings
from drivers.simulated.rig import Rig

TYPED = st.text("0123456789.,-+e hmsdinfa²٣", max_size=6) | st.text(max_size=6)


@given(TYPED)
@example("1.5h")
def test_a_length_of_time(text):
    with suppress(InputError):
        assert 0 < parse_seconds("--last", text) < math.inf
    assert parse_seconds("--last", "1.5h") == 5400


@given(TYPED)
@example("-1,50")
def test_a_weight_on_a_display(text):
    with suppress(InputError):
        assert 0 < abs(Weight.parse(text).value) < math.inf
    assert Weight.parse("-1,50") == (-1.5, 2)


def test_a_simulators_action():
    bench = Bench(Rig(), BenchSettings(folder=Path("unused")))

    @given(st.sampled_from(sorted(bench.rig.actions())), TYPED)
    @example("line1 refill", "1e-320 2")
    def act(name, numbers):
        with suppress(ValueError):
            bench.act(f"{name} {numbers}")
        readings, blocks = bench.rig.run_until(bench.rig.time_s + 1)
        assert all(math.isfinite(reading.value) for (reading,) in readings.values())
        assert math.isfinite(blocks["bed_dp"][0].values.sum())

    act()
