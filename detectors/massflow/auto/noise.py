"""How noisy the weighings are: the display's step, and the noise's size and memory."""

import math

ROUNDING = 1e-10  # differences below this share of the reading are floating-point dust
COARSEST_SHARE = 0.02  # a larger step is more likely a tare, until it has been seen twice
LONGEST_RUN = 20.0  # points on one step of the display; beyond this the hopper is standing

SLOW_POINTS = 80  # knows the variance to 16 %
FAST_POINTS = 8  # notices within seconds that a screw has started or stopped
QUIETER = 0.1  # the two differ by this much only when the noise has changed
MOST_SURPRISE = 12.0
MEMORY_POINTS = 200
MOST_MEMORY = 0.8
REJECTED_POINTS = 20
MOST_REJECTED = 0.35  # more than jams explain: the gate is too narrow


class Display:
    """Learns the step of the scale's display from the smallest change it has shown."""

    def __init__(self) -> None:
        self.step_kg = 0.0
        self.largest_kg = 0.0
        self._smallest_kg = math.inf
        self._last_kg: float | None = None
        self._last_change_kg = 0.0
        self._changes = 0
        self._usual_changes = 1.0

    def see(self, reading_kg: float) -> None:
        last_kg, self._last_kg = self._last_kg, reading_kg
        if abs(reading_kg) > self.largest_kg:
            self.largest_kg = abs(reading_kg)
        dust_kg = ROUNDING * self.largest_kg
        if last_kg is None or (change_kg := abs(reading_kg - last_kg)) <= dust_kg:
            return
        self._changes += 1
        bend_kg, self._last_change_kg = abs(change_kg - self._last_change_kg), change_kg
        step_kg = bend_kg if dust_kg < bend_kg < change_kg else change_kg
        if step_kg <= self._smallest_kg + dust_kg:
            again = step_kg >= self._smallest_kg - dust_kg
            self._smallest_kg = step_kg
            if again or step_kg < COARSEST_SHARE * self.largest_kg:
                self.step_kg = step_kg

    @property
    def least_kg(self) -> float:
        """The smallest difference that means anything; never zero."""
        return self.step_kg or ROUNDING * self.largest_kg or ROUNDING

    def rounding_kg2(self, points: int) -> float:
        """The variance to allow for rounding in the mean of the points since the last call.

        Means that sit on one step of the display share one error, so together they weigh as one.
        """
        gain = max(min(self._usual_changes, 1.0) / 4, 1 / LONGEST_RUN)
        self._usual_changes += gain * (min(self._changes, points) - self._usual_changes)
        self._changes = 0
        return self.least_kg**2 / 12 / max(self._usual_changes, 1 / LONGEST_RUN)


class Variance:
    """A running variance that is steady, yet follows a sudden change within a few points."""

    def __init__(self, kg2: float, points: int) -> None:
        self.kg2 = self._fast_kg2 = kg2
        self._points = points
        self._rejected_share = 0.0

    def learn(self, square_kg2: float) -> None:
        if self._points < SLOW_POINTS:
            self._points += 1
        self._rejected_share *= 1 - 1 / REJECTED_POINTS
        self._fast_kg2 = fast = self._fast_kg2 + (square_kg2 - self._fast_kg2) / FAST_POINTS
        self.kg2 += (square_kg2 - self.kg2) / self._points
        if fast < QUIETER * self.kg2:
            self.kg2 = fast / QUIETER

    def relearn(self) -> None:
        """Count the past for little from here on."""
        self._points = min(self._points, 2 * FAST_POINTS)

    def reject(self, points: int) -> None:
        """Points were dropped as peaks. Too many of those mean that the noise has grown."""
        for _ in range(points):
            self._rejected_share += (1 - self._rejected_share) / REJECTED_POINTS
            if self._rejected_share > MOST_REJECTED:
                self.raise_to(1.5 * self.kg2)

    def raise_to(self, kg2: float) -> None:
        if kg2 > self.kg2:
            self.kg2 = self._fast_kg2 = kg2
            self.relearn()


class Noise:
    """First-order autoregressive noise, which a transmitter's own filter makes of white noise."""

    def __init__(self, variance_kg2: float, points: int) -> None:
        self.fresh = Variance(variance_kg2, points)  # of the part that is new in each point
        self.memory = 0.0  # the share of one point's noise that is left in the next
        self.rounding_kg2 = 0.0  # the least that the fresh part is taken to be

    @property
    def variance_kg2(self) -> float:
        return self.fresh.kg2 / (1 - self.memory**2)

    def learn(self, surprise: float, product_kg2: float) -> None:
        """Take a squared, standardised miss, and the miss times the noise before it."""
        floored_kg2 = max(self.fresh.kg2, self.rounding_kg2)
        self.fresh.learn(min(surprise, MOST_SURPRISE) * floored_kg2)
        correlation = product_kg2 * (1 - self.memory**2) / floored_kg2
        memory = self.memory + min(correlation, 2.0) / MEMORY_POINTS
        self.memory = min(max(memory, 0.0), MOST_MEMORY)
