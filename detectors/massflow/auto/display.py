"""Learns the step of the scale's display from the smallest change that it has shown."""

import math

DUST = 1e-10  # differences below this share of the reading come from floating point
FINEST = 1e-7  # no scale resolves more than a 24-bit converter
COARSEST = 0.05  # a larger step is more likely a tare, until it has been seen twice running
LONGEST_RUN = 20.0  # batches on one step of the display; beyond this the hopper is standing


class Display:
    def __init__(self) -> None:
        self.step_kg = 0.0  # 0 until it is known
        self.least_kg = DUST  # the smallest difference that means anything; never 0
        self._smallest_kg = math.inf
        self._last_kg: float | None = None
        self._last_change_kg = 0.0
        self._changes = 0
        self._usual_changes = 1.0

    def see(self, reading_kg: float) -> None:
        last_kg, self._last_kg = self._last_kg, reading_kg
        if last_kg is None:
            self.least_kg = FINEST * abs(reading_kg) or DUST
            return
        change_kg, dust_kg = reading_kg - last_kg, DUST * abs(last_kg)
        if -dust_kg <= change_kg <= dust_kg:
            return
        self._changes += 1
        # On a fast fall no change is as small as a step, but two changes differ by one.
        step_kg, bend_kg = abs(change_kg), abs(change_kg - self._last_change_kg)
        self._last_change_kg = change_kg
        if dust_kg < bend_kg < step_kg:
            step_kg = bend_kg
        if step_kg < self._smallest_kg - dust_kg or not self.step_kg:
            self._smallest_kg = min(step_kg, self._smallest_kg)
            size_kg = min(abs(reading_kg), abs(last_kg))
            if bend_kg <= dust_kg or self.step_kg or step_kg < COARSEST * size_kg:
                self.step_kg = self._smallest_kg
                self.least_kg = max(self.step_kg, FINEST * size_kg)

    def rounding_kg2(self, points: int) -> float:
        """The variance to allow for rounding in the mean of the points since the last call.

        Means that sit on one step of the display share one error, so together they weigh as one.
        """
        gain = max(min(self._usual_changes, 1.0) / 4, 1 / LONGEST_RUN)
        self._usual_changes += gain * (min(self._changes, points) - self._usual_changes)
        self._changes = 0
        return self.least_kg**2 / 12 / max(self._usual_changes, 1 / LONGEST_RUN)
