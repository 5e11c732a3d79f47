"""What `auto` assumes about a rig, each with its reason.

Nothing here is in kilograms. Sizes are shares of the usual flow, or seconds' worth of it.
"""

# The feeder
DRIFT_SHARE = 0.015  # no screw is steadier: its filling varies this much ...
DRIFT_S = 300.0  # ... over this long
STEP_SHARE = 0.4  # an operator's usual change of load
FUEL_SHARE = 0.2  # and the usual change of fuel, which is all that a known speed leaves
SWING_SHARE, SWING_S = 0.25, 30.0  # a test programme may move the flow this much, this often
LEAP_SHARE = 3.0  # a rare one, as from a trickle to full load
HIGHEST_SHARE = 2.0  # a faster fall is more likely a hand than a flow, until it has lasted
LIKELY_SHARE = 1.25  # after an upset, a higher flow than this must last before it is believed
ESTABLISHED_S = 120.0  # of running, after which the flow seen counts as the usual one
USUAL_S = 3600.0  # test points last about this long, so a higher flow is remembered as long
LONGEST_FILLING_S = 36_000.0  # no hopper holds more fuel than for a long day
LEVEL_SHARE = 0.06  # a fuller hopper packs the screw, so a refill may raise the flow this much
SPEED_EXPONENT = 0.08  # a screw at double the speed fills some 5 % less, or as much more
BRIDGING_SHARES = (
    0.6,
    0.75,
)  # of the feed factor, for it to begin and end; fuels differ by a quarter
STOPPED_SHARE = 0.35  # of the usual factor: a stopped feeder's is surely below
EMPTY_S = 20.0  # a hopper with less than this much flow above zero is empty

# How rare each change is taken to be, as the time between two. Evidence soon outweighs these.
STEP_EVERY_S = 4e3  # until steps have been counted
LEAP_EVERY_S = 5e4
STOP_EVERY_S = 5e3  # until stops have been counted
LUMP_EVERY_S = 1e3
BURST_EVERY_S = 5e3
ROUGHER_EVERY_S = 2e4
COUNTED_S = 3e4  # steps and stops are counted over about a shift

# People
REFILL_S = 120.0  # nobody fetches a bucket for less than two minutes of flow
REFILL_SHARE = 0.01  # of the weight on the scale, in its place while no flow is known
POUR_S = 6.0  # a rise that has gone on this long is a pour
SLOWEST_POUR_S = 120.0  # a rise that takes longer to show is the scale's drift
PAUSE_S = 10.5  # calm for longer than this is no pause between two buckets
LEAN_S = 25.0  # a weight that stays for longer was put there
HANDLING_S = 45.0  # hands neither rest nor move evenly for this long
FED_S = 60.0  # a weight that has fallen evenly for this long is being fed, whatever else is said

# The scale
PEAK_S = 3.5  # a particle that jams the screw is crushed within this time
SLIP_EVERY_S = 300.0  # small jumps one way, closer than this, are the scale's own stick-slip
GAP_S = 15.0  # without a reading for longer, anything may have happened
SLOWEST_REFRESH_S = 65.0  # a gateway may repeat a weight for up to a minute
SLOWEST_SCREW_S = 90.0  # a turn; a slower swing is the flow's own
POINT_S = 0.19  # faster readings are averaged: no screw turns at over 2.5 Hz

# The speed
STANDING_SHARE = 0.02  # of the usual speed: an analogue output's error at zero
HIGHEST_SPEED_SHARE = 2.5  # of the highest seen: a faster one waits for the scale to agree
AFTERFLOW_S = 10.0  # of flow, at most, that falls out or shows late after the screw has stopped

# What `good` promises
PATIENCE_S = 20.0  # for the filter to end a doubt by itself, before the balance may
KNOWN_SHARE = 0.1  # the deviation of a first good flow
USABLE_SHARE = 0.25  # and of any later one
CHANGE_SHARE = 0.15  # a smaller change of flow is no news for the journal
