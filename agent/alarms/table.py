"""Every alarm there is. The bits are the PLC's and never move."""

from dataclasses import dataclass

from agent.values import Priority

HIGH, MEDIUM, LOW = Priority.HIGH, Priority.MEDIUM, Priority.LOW


@dataclass(frozen=True)
class AlarmKind:
    bit: int
    priority: Priority
    message: str
    advice: str
    on_delay_s: float = 0.0
    off_delay_s: float = 5.0
    dependent: bool = False  # neither raised nor cleared while its channel's value is unknown
    at_once: bool = False  # raised even during the start-up grace
    enabled: bool = True


_CHECK_THE_BED = "Check the air flow and the bed, then the pressure tap."

# fmt: off
ALARMS = {
    "device_lost": AlarmKind(
        0, HIGH, "Device lost",
        "Check its power and cable, unless another cause is named. The agent retries."),
    "device_fault": AlarmKind(
        1, HIGH, "Device faulty",
        "Check the sensor and its wiring, and that it is within its range.",
        on_delay_s=4),  # NAMUR NE 43's figure
    "frozen": AlarmKind(
        1, HIGH, "Reading frozen",
        "Look at the instrument's own display. A gateway may repeat its last value."),
    "rescaled": AlarmKind(
        1, HIGH, "Decimal point or unit changed",
        "Set the indicator back, correct the configuration, or run `cfbmon accept`.",
        on_delay_s=4),
    "implausible": AlarmKind(
        1, HIGH, "Weight far below empty",
        "Check the load cell and its cable. If it reads right, run `cfbmon accept`.",
        on_delay_s=120),  # a scale that was only zeroed has shown its flow by then
    "flow_unknown": AlarmKind(
        1, HIGH, "No good flow for 10 minutes",
        "The flow is no longer held. Look at the scale's reading, and at the reason."),
    "contact_fault": AlarmKind(
        1, MEDIUM, "Refill contact stuck",
        "Check the contact. Meanwhile refills are told from the weight alone.",
        dependent=True),
    "speed_fault": AlarmKind(
        1, MEDIUM, "Screw speed faulty",
        "Check the speed's source. Meanwhile the flow comes from the weight alone.",
        on_delay_s=4, off_delay_s=10, dependent=True),
    "method_failed": AlarmKind(
        2, MEDIUM, "Method failed and was restarted",
        "It is learning again. Export the last minutes and report the fault.",
        off_delay_s=60, at_once=True),
    "worker_failed": AlarmKind(
        2, MEDIUM, "Part of the agent failed and restarted",
        "Report the fault with the traceback in the log.",
        off_delay_s=60, at_once=True),
    "bed_fading": AlarmKind(
        3, HIGH, "Bed fading",
        "It may be defluidizing: raise the air flow, check temperatures and the tap.",
        dependent=True),
    "bed_rising": AlarmKind(
        3, MEDIUM, "Bed fluctuation rising",
        "Look for too much air, slugging or added sand. If it is healthy, relearn.",
        dependent=True),
    "bed_shifted": AlarmKind(
        3, MEDIUM, "Bed frequency shifted",
        "Particles may be growing: sample the bed. If it is healthy, relearn.",
        dependent=True),
    "bed_change": AlarmKind(
        3, LOW, "Bed changed",
        "Look at the bed's condition, and add a note if the change was intended.",
        off_delay_s=60),
    "signal_change": AlarmKind(
        3, LOW, "Signal changed",
        "Look at its trend, and add a note if the change was intended.",
        off_delay_s=60),
    "flow_low": AlarmKind(
        4, MEDIUM, "Flow low",
        "Check the feeder's set point, and look for arching in the hopper.",
        on_delay_s=20, off_delay_s=10, dependent=True),
    "flow_high": AlarmKind(
        5, MEDIUM, "Flow high",
        "Check the feeder's set point, and that fuel is not flushing past the screw.",
        on_delay_s=20, off_delay_s=10, dependent=True),
    "value_low": AlarmKind(
        4, MEDIUM, "Value low",
        "Check the process, then the instrument.",
        on_delay_s=5, dependent=True),
    "value_high": AlarmKind(
        5, MEDIUM, "Value high",
        "Check the process, then the instrument.",
        on_delay_s=5, dependent=True),
    "sd_low": AlarmKind(
        4, MEDIUM, "Fluctuation low", _CHECK_THE_BED,
        on_delay_s=5, dependent=True),
    "sd_high": AlarmKind(
        5, MEDIUM, "Fluctuation high", _CHECK_THE_BED,
        on_delay_s=5, dependent=True),
    "mean_hz_low": AlarmKind(
        4, MEDIUM, "Frequency low", _CHECK_THE_BED,
        on_delay_s=5, dependent=True),
    "mean_hz_high": AlarmKind(
        5, MEDIUM, "Frequency high", _CHECK_THE_BED,
        on_delay_s=5, dependent=True),
    "bridging": AlarmKind(
        6, MEDIUM, "Fuel bridging",
        "The screw delivers far less than usual. Break the arch before it blocks.",
        on_delay_s=3, off_delay_s=10, dependent=True),
    "blockage": AlarmKind(
        6, HIGH, "Blockage",
        "The screw turns but no fuel leaves. Clear the hopper's outlet.",
        on_delay_s=3, off_delay_s=10, dependent=True),
    "hopper_low": AlarmKind(
        7, LOW, "Hopper low",
        "Refill the hopper.",
        on_delay_s=5, dependent=True),
    "running_empty": AlarmKind(
        8, MEDIUM, "Hopper about to run empty",
        "Refill the hopper now.",
        on_delay_s=10, dependent=True),
    "long_refill": AlarmKind(
        9, MEDIUM, "Refill takes too long",
        "The flow is only held meanwhile. Finish the refill and keep off the hopper.",
        dependent=True),
    "sample_rate": AlarmKind(
        10, LOW, "Sample rate is not the configured one",
        "Measure it with `cfbmon probe`, and correct rate_hz or the device.",
        on_delay_s=10, off_delay_s=30, dependent=True),
    "abnormal": AlarmKind(
        11, MEDIUM, "Process abnormal",
        "Look at the values named. If this is a new normal, train the map again.",
        on_delay_s=20, off_delay_s=30, dependent=True),  # smoothing makes a spike last 10 s
    "forecast_limit": AlarmKind(
        12, LOW, "Forecast passes its limit",
        "Act on the target before it gets there.",
        on_delay_s=10, off_delay_s=30, dependent=True),
    "storage": AlarmKind(
        13, MEDIUM, "Storage trouble",
        "The PLC is still served. Free space on the disk, or replace it.",
        at_once=True),
    "overrun": AlarmKind(
        14, LOW, "Loop overrun",
        "Find what loads the computer, or raise step_s."),
    "memory": AlarmKind(
        14, MEDIUM, "The agent uses too much memory",
        "It stops at max_memory_mb, and systemd starts it again. Report the fault.",
        at_once=True),
    "plc_lost": AlarmKind(
        15, HIGH, "PLC link lost",
        "Check the PLC and its cable. It is not getting the flow.",
        on_delay_s=3, dependent=True),
}
# fmt: on

# Their condition lasts one step.
MOMENTARY_ALARMS = ("method_failed", "worker_failed", "bed_change", "signal_change")
AGENT_ALARMS = ("worker_failed", "storage", "overrun", "memory", "plc_lost")  # of no channel
DEVICE_ALARMS = ("device_lost", "sample_rate")  # raised once for all the channels of a device
# They are judged against what was learned while all was well.
LEARNED_ALARMS = ("bridging", "bed_fading", "bed_rising", "bed_shifted")
# Each suppresses those after it, and what is judged from the value.
FAULT_ALARMS = ("device_fault", "frozen", "rescaled", "implausible", "flow_unknown")
