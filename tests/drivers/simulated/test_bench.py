"""The running simulator: its actions, and the drives that a real PLC may command."""

import inspect
import math
from random import Random

import numpy as np
import pytest

from drivers.simulated.bench import Bench, BenchSettings
from drivers.simulated.rig import PRESSURE, Rig
from tests.support import eventually, mbpoll


@pytest.mark.parametrize("seed", range(3))
def test_no_number_that_an_action_takes_breaks_the_rig(tmp_path, seed):
    rig, rng = Rig(seed, pressure_hz=20), Random(seed)
    bench = Bench(rig, BenchSettings(folder=tmp_path))
    for name, action in rng.choices(list(rig.actions().items()), k=200):
        numbers = rng.choices(
            ["1e-9", "0.5", "3600"], k=len(inspect.signature(action.do).parameters)
        )
        bench.act(" ".join([name, *numbers]))
        readings, blocks = rig.run_until(rig.time_s + 1)
        assert all(math.isfinite(reading.value) for (reading,) in readings.values()), name
        assert np.isfinite(blocks[PRESSURE][0].values).all(), name
        assert all(min(t.mass_kg, t.flow_kg_h) >= 0 for t in rig.truth.values()), name


def test_a_plc_of_ones_own_drives_a_screw(tmp_path):
    with Bench(Rig(pressure_hz=20), BenchSettings(folder=tmp_path)) as bench:
        bench.go()
        drive = f"-m tcp -p {bench.instruments.port} -a 3 -t 4:float -B -r 0"
        assert "Written 1" in mbpoll(drive, "127.0.0.1 80")
        eventually(lambda: mbpoll(f"{drive} -c 3", "127.0.0.1") == [80, 80, 0])
        assert bench.rig.truth["line2"].flow_kg_h == pytest.approx(10, rel=0.1)
        assert "Illegal data value" in mbpoll(drive, "127.0.0.1 101")
