"""The simulated PLC holds a screw on its set-point, through the real agent process over Modbus."""

from dataclasses import replace

from agent.bench import BenchRun
from drivers.simulated.rig import Rig

# The hopper and the script run ten times as fast, so that a few seconds' readings give the flow.
SETTINGS = "step_s = 0.2\n[scales.line1]\npoll_s = 0.2"
SCRIPT = """
0 line1 quiet
0 wait true.plc.mode is gravimetric within 600 for 10
0 line1 setpoint 90
0 wait true.line1.flow_kg_h between 87.3 92.7 within 200 for 10
0 line1 fuel 0.8 1
0 wait true.line1.flow_kg_h below 81 within 200
0 wait true.line1.flow_kg_h between 87.3 92.7 within 600 for 10
0 wait true.plc.mode is gravimetric within 600
0 agent stop
0 wait true.plc.mode is volumetric within 200
0 wait true.line1.flow_kg_h between 84.6 95.4 within 1 for 10  # by the new fuel's feed factor
0 agent start
0 expect true.line1.flow_kg_h between 82.8 97.2 for 100  # the return must be bumpless
0 wait true.plc.mode is gravimetric within 600
0 expect true.line1.flow_kg_h between 82.8 97.2 for 30
"""


def test_a_step_and_a_change_of_fuel_are_corrected_and_the_agent_can_be_lost(tmp_path):
    rig = Rig(pressure_hz=20)
    rig.hoppers["line1"].change(noise_kg=0.0005, flow_wander=0, refill_below_kg=None)
    with BenchRun(tmp_path, loop=True, rig=rig, speed=10, settings=SETTINGS) as bench:
        control = bench.stand.bench.controller.control
        control.tuning = replace(control.tuning, min_integral_s=2)
        verdict = bench.play(SCRIPT)
    assert verdict.passed, str(verdict)
