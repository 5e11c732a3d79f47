"""What kind of rig is simulated.

The defaults are Bakker's (2009): a flow that rises with the level, one oscillation for each screw,
upward peaks when particles jam, and refills by hand that last 3 to 40 s and may pause. The flow
and the refill interval are those of that rig; amplitudes and screw speeds are our assumptions.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class HopperSettings:
    start_kg: float = 8.0
    refill_below_kg: float | None = 4.0  # None: nobody refills unasked
    refill_kg: tuple[float, float] = (3.0, 5.5)
    refill_s: tuple[float, float] = (3.0, 40.0)
    pause_chance: float = 0.25

    # The screw and its drive.
    flow_kg_h: float = 7.2  # at `start_kg` and `usual_speed`
    flow_wander: float = 0.02  # relative standard deviation
    level_effect: float = 0.12  # the share of the flow that is gone when nearly empty
    usual_speed: float = 40.0  # in % of the drive's range
    speed_effect: float = 0.0  # the feed factor falls by about this share at twice that speed
    drive_lag_s: float = 0.0  # the time constant with which the speed follows its command
    speed_noise: float = 0.0  # of the speed's reading; relative standard deviation
    lump_kg: float = 0.0  # the mean size of the lumps in which fuel leaves; 0 for a smooth stream
    lump_spread: float = 0.7  # relative standard deviation of their sizes and their spacing

    # The scale.
    feed_screw_hz: float = 0.19
    feed_screw_kg: float = 0.009
    mixer_hz: float = 0.071
    mixer_kg: float = 0.014
    neighbours: tuple[tuple[float, float], ...] = ()  # other lines' screws, as (Hz, kg)
    noise_kg: float = 0.004
    jams_per_minute: float = 0.8
    jam_kg: float = 0.22
    knock_share: float = 0.0  # the share of peaks that point down
    sway_kg: float = 0.0  # the standard deviation of a slow force, as through a bellows
    sway_s: float = 6.0  # its correlation time
    sway_hz: float = 0.0  # its resonance, if it has one
    burst_kg: float = 0.0  # the standard deviation of a vibrator's shake, while that runs
    burst_s: tuple[float, float] = (15.0, 60.0)  # for how long it runs and rests, on average
    stick_kg: float = 0.0  # the mean force at which a part that rubs on the hopper slips
    smoothing_s: float = 0.0  # the time constant of the transmitter's own filter
    span: float = 1.0  # what it shows for one kilogram
    resolution_kg: float = 0.001

    def scaled(self, factor: float) -> HopperSettings:
        """The same rig with every mass, and the flow, multiplied."""
        low_kg = self.refill_below_kg
        return replace(
            self,
            start_kg=self.start_kg * factor,
            refill_below_kg=None if low_kg is None else low_kg * factor,
            refill_kg=(self.refill_kg[0] * factor, self.refill_kg[1] * factor),
            flow_kg_h=self.flow_kg_h * factor,
            lump_kg=self.lump_kg * factor,
            feed_screw_kg=self.feed_screw_kg * factor,
            mixer_kg=self.mixer_kg * factor,
            neighbours=tuple((hz, kg * factor) for hz, kg in self.neighbours),
            noise_kg=self.noise_kg * factor,
            jam_kg=self.jam_kg * factor,
            sway_kg=self.sway_kg * factor,
            burst_kg=self.burst_kg * factor,
            stick_kg=self.stick_kg * factor,
            resolution_kg=self.resolution_kg * factor,
        )
