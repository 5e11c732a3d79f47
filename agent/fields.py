"""One row for each quantity of a channel: its name, unit, validity, register and metric.

A field's name is that of the attribute in the channel's state (`agent.values`), of the column in
the store, and of the register, wherever it has those.
"""

from enum import Flag, StrEnum, auto
from typing import Any, NamedTuple

from agent.values import Quality, Reason, Snapshot

USABLE = (Quality.GOOD, Quality.HELD)  # a number of any other quality is only the last one known

# By role: the store's table, and the snapshot's list of such channels.
TABLES = {"scale": "estimates", "pressure": "pressure", "signal": "signals", "som": "som"}
GROUPS = {"scale": "scales", "pressure": "pressures", "signal": "signals", "som": "soms"}

# Units that depend on the configuration: the channel's own, and that of its speed or load.
OWN, INPUT, PER_INPUT = "{own}", "{input}", "kg/h per {input}"

# Why a flow is not good, as it would follow "because".
REASONS = {
    Reason.NONE: "",
    Reason.SILENT: "the scale does not answer",
    Reason.FAULT: "the scale reports a fault",
    Reason.RESCALED: "the scale's decimal point or unit has changed",
    Reason.LATE: "the latest reading is overdue",
    Reason.TEST: "a loop check sends a test value",
    Reason.FROZEN: "the reading is frozen",
    Reason.IMPLAUSIBLE: "the weight is one that the hopper cannot have",
    Reason.REFILL: "the hopper is being refilled",
    Reason.DISTURBED: "something has disturbed the weight",
    Reason.GAP: "the readings have had a gap",
    Reason.WARMING: "there are too few readings yet",
    Reason.SPEED: "the scale does not confirm the screw's speed",
    Reason.LIMIT: "the flow is more than the feeder can give",
    Reason.IMBALANCE: "the flow disagrees with the weight lost",
    Reason.CHANGING: "the flow is changing",
    Reason.NOISY: "the readings are too noisy",
}


class Valid(StrEnum):
    """Which quality must be usable for a value to count."""

    ALWAYS = ""  # or it is None while unknown
    CHANNEL = "quality"
    FEED_FACTOR = "feed_factor_quality"


class Use(Flag):
    """Where a stored quantity appears."""

    NONE = 0
    STORED = auto()  # it can be plotted and exported by name
    MINUTES = auto()  # it has minute averages
    MAIN = auto()  # in an export of all channels
    FULL = auto()  # in an export of its channel beside others
    WITH_INPUT = auto()  # the same, if the channel has a speed or a load
    PERIOD = auto()  # a test period has its mean
    WATCHED = auto()  # detectors and maps can take it


class Register(NamedTuple):
    """A float32 in a channel's block."""

    block: str
    offset: int
    meaning: str
    unknown: float = 0.0  # what it reads in place of None


class Metric(NamedTuple):
    name: str
    help: str
    factor: float = 1.0  # to Prometheus's base unit


class Field(NamedTuple):
    role: str
    name: str
    title: str  # for people
    unit: str
    valid: Valid = Valid.CHANNEL
    use: Use = Use.NONE
    register: Register | None = None
    metric: Metric | None = None

    def value(self, state: Any) -> float | None:
        """From a channel's state. None unless it can be trusted."""
        trusted = not self.valid or getattr(state, self.valid) in USABLE
        return getattr(state, self.name) if trusted else None

    def unit_for(self, own: str, of_input: str = "") -> str:
        """Given the channel's unit, and that of its speed or load."""
        if self.unit == PER_INPUT:
            of_input = of_input or "unit"
        return self.unit.format(own=own, input=of_input)


_G, _G_S = 1000.0, 1000 / 3600  # in 1 kg, and in 1 kg/h
_ALWAYS, _CHANNEL, _FACTOR = Valid
_KEPT = Use.STORED | Use.MINUTES
_MAIN = _KEPT | Use.MAIN | Use.FULL
_MEASURED = _MAIN | Use.PERIOD | Use.WATCHED
_OF_INPUT = _KEPT | Use.WITH_INPUT
_BAND = Use.STORED | Use.FULL | Use.WATCHED
_OF_HEALTHY = "1 is as in the healthy bed; -1 if unknown"

# Exports and periods list them in this order, so add new ones at the end of their role.
# fmt: off
FIELDS = (
    Field("scale", "reading_kg", "reading", "kg", _ALWAYS, _KEPT),
    Field("scale", "flow_kg_h", "flow", "kg/h", _CHANNEL, _MEASURED,
          Register("scales", 0, "Mass flow; positive when fuel leaves"),
          Metric("flow_grams_per_second", "Fuel mass flow", _G_S)),
    Field("scale", "flow_sd_kg_h", "flow's sd", "kg/h", _CHANNEL, Use.STORED,
          Register("scales", 2, "Its standard deviation"),
          Metric("flow_sd_grams_per_second", "The flow's standard deviation", _G_S)),
    Field("scale", "mass_kg", "mass", "kg", _CHANNEL, _MAIN | Use.WATCHED,
          Register("scales", 4, "Mass on the scale"),
          Metric("mass_grams", "Fuel in the hopper", _G)),
    Field("scale", "total_kg", "total", "kg", _ALWAYS, _MAIN,
          Register("scales", 6, "Total burned"),
          Metric("burned_grams_total", "Fuel burned since the total was reset", _G)),
    Field("scale", "time_to_empty_s", "empty in", "s", _CHANNEL, Use.NONE,
          Register("scales", 14, "-1 if unknown", -1),
          Metric("time_to_empty_seconds", "Until the hopper is empty, at this flow")),
    Field("scale", "noise_kg", "noise", "kg", _CHANNEL, Use.NONE,
          Register("scales", 16, "Standard deviation of the readings"),
          Metric("noise_grams", "Standard deviation of the scale's readings", _G)),
    Field("scale", "feed_factor", "feed factor", PER_INPUT, _FACTOR, _OF_INPUT | Use.PERIOD,
          Register("feeders", 0, "kg/h for one unit of speed; 0 if unknown"),
          Metric("feed_factor_grams_per_second", "Flow for one unit of speed", _G_S)),
    Field("scale", "feed_factor_sd", "feed factor's sd", PER_INPUT, _FACTOR, Use.STORED,
          Register("feeders", 2, "Its standard deviation"),
          Metric("feed_factor_sd_grams_per_second", "The feed factor's standard deviation", _G_S)),
    Field("scale", "speed", "speed", INPUT, _ALWAYS, _OF_INPUT | Use.PERIOD,
          Register("feeders", 4, "Of the screw, in its signal's unit; 0 if unknown"),
          Metric("screw_speed", "In the unit of its signal")),
    Field("scale", "response_s", "response time", "s", _CHANNEL, Use.NONE,
          Register("feeders", 8, "Time for the flow to follow a change; -1 if unknown", -1),
          Metric("flow_response_seconds", "Time to follow a change that no speed tells")),

    Field("pressure", "mean", "mean", OWN, _CHANNEL, _MEASURED,
          Register("pressures", 0, "Mean pressure, in the channel's unit"),
          Metric("pressure_pascals", "Mean of a pressure channel")),
    Field("pressure", "sd", "fluctuation", OWN, _CHANNEL, _MEASURED,
          Register("pressures", 2, "Standard deviation of the pressure"),
          Metric("pressure_sd_pascals", "Fluctuation of a pressure channel")),
    Field("pressure", "mean_hz", "frequency", "Hz", _CHANNEL, _MEASURED,
          Register("pressures", 12, "Mean frequency of the fluctuation"),
          Metric("pressure_mean_frequency_hertz", "Mean frequency of the fluctuation")),
    Field("pressure", "share_below_2_hz", "power below 2 Hz", "", _CHANNEL, _BAND),
    Field("pressure", "share_2_to_5_hz", "power from 2 to 5 Hz", "", _CHANNEL, _BAND),
    Field("pressure", "share_5_to_15_hz", "power from 5 to 15 Hz", "", _CHANNEL, _BAND),
    Field("pressure", "share_above_15_hz", "power above 15 Hz", "", _CHANNEL, _BAND),
    Field("pressure", "fluctuation_share", "fluctuation share", "", _CHANNEL,
          _OF_INPUT | Use.PERIOD,
          Register("pressures", 14, _OF_HEALTHY, -1),
          Metric("bed_fluctuation_ratio", "The fluctuation, where 1 is the healthy bed's")),
    Field("pressure", "frequency_share", "frequency share", "", _CHANNEL,
          _OF_INPUT | Use.PERIOD,
          Register("pressures", 16, _OF_HEALTHY, -1),
          Metric("bed_frequency_ratio", "The mean frequency, where 1 is the healthy bed's")),
    Field("pressure", "load", "load", INPUT, _ALWAYS, _OF_INPUT, None,
          Metric("bed_load", "In the unit of its signal")),
    Field("pressure", "reference_age_s", "reference's age", "s", _ALWAYS, Use.NONE, None,
          Metric("bed_reference_age_seconds", "Since the healthy bed was learned")),

    Field("signal", "value", "value", OWN, _CHANNEL, _MEASURED,
          Register("signals", 0, "In the signal's unit"),
          Metric("signal_value", "A signal, or the mean of a pressure in an unknown unit")),

    Field("som", "error", "error", "", _CHANNEL, _KEPT | Use.FULL,
          Register("soms", 0, "Quantization error")),
    Field("som", "threshold", "threshold", "", _ALWAYS, Use.NONE,
          Register("soms", 2, "The error above which a row is abnormal")),
    Field("som", "forecast", "forecast", "", _CHANNEL, Use.STORED | Use.FULL,
          Register("soms", 12, "Of the model's target"),
          Metric("som_forecast", "A map's forecast, in the unit of its target")),
    Field("som", "certainty", "certainty", "", _CHANNEL, Use.NONE,
          Register("soms", 14, "0 to 1")),
)
# fmt: on

FIELD = {field.name: field for field in FIELDS}


def fields_of(role: str, use: Use = Use.NONE) -> list[Field]:
    return [field for field in FIELDS if field.role == role and use in field.use]


def names_of(role: str, use: Use = Use.NONE) -> tuple[str, ...]:
    return tuple(field.name for field in fields_of(role, use))


def channel_states(snapshot: Snapshot) -> list[tuple[str, Any]]:
    """Each channel's role and state."""
    return [(role, state) for role, group in GROUPS.items() for state in getattr(snapshot, group)]
