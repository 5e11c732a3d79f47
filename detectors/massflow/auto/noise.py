"""The size of the noise, and its memory."""

SLOW_COUNT = 80  # knows a variance to 16 %
FAST_COUNT = 8
QUIETER = 0.1  # the fast mean falls this far below the slow one only if the noise has dropped
LEAST_OF_BEND, MOST_OF_BEND = 0.3, 1.15
MOST_SURPRISE = 12.0  # so that no one value moves the variance much
MEMORY_COUNT = 200
MOST_MEMORY = 0.8


class Variance:
    """A running mean of squares. It rises slowly, or a change of flow would pass for noise."""

    def __init__(self, kg2: float, count: int) -> None:
        self.kg2 = self._fast_kg2 = kg2
        self._count = count

    def learn(self, square_kg2: float) -> None:
        if self._count < SLOW_COUNT:
            self._count += 1
        self._fast_kg2 += (square_kg2 - self._fast_kg2) / FAST_COUNT
        self.kg2 += (square_kg2 - self.kg2) / self._count
        if self._fast_kg2 < QUIETER * self.kg2:
            self.kg2 = self._fast_kg2 / QUIETER

    def relearn(self) -> None:
        """Let the past count for little from here on."""
        self._count = min(self._count, 2 * FAST_COUNT)

    def raise_to(self, kg2: float) -> None:
        if kg2 > self.kg2:
            self.kg2 = self._fast_kg2 = kg2
            self.relearn()


class Noise:
    """First-order autoregressive noise, which a transmitter's own filter makes of white noise."""

    def __init__(self, variance_kg2: float, count: int, rounding_kg2: float) -> None:
        self.fresh = Variance(variance_kg2, count)  # of the part that is new in each value
        self.memory = 0.0  # the share of one value's noise that is left in the next
        self.rounding_kg2 = rounding_kg2
        self._bend = Variance(variance_kg2, min(count, 3))
        self._misses = (0.0, 0.0)

    @property
    def variance_kg2(self) -> float:
        return self.fresh.kg2 / (1 - self.memory**2)

    @property
    def floored_kg2(self) -> float:
        """The fresh part, which the display's rounding keeps from being less than its own."""
        return max(self.fresh.kg2, self.rounding_kg2)

    def raise_to(self, kg2: float) -> None:
        self.fresh.raise_to(kg2)
        self._bend.raise_to(kg2)

    def learn(self, surprise: float, miss_kg: float, before_kg: float) -> None:
        """Take a miss, squared and standardised and as it is, and the noise just before it."""
        floored_kg2 = self.floored_kg2
        self.fresh.learn(min(surprise, MOST_SURPRISE) * floored_kg2)
        # A filter that lags misses smoothly, which second differences hardly see.
        older, old = self._misses
        self._misses = old, miss_kg
        bend = self._bend
        bend.learn(
            min((miss_kg - 2 * old + older) ** 2 / 6, MOST_SURPRISE * max(bend.kg2, floored_kg2))
        )
        self.fresh.kg2 = min(max(self.fresh.kg2, LEAST_OF_BEND * bend.kg2), MOST_OF_BEND * bend.kg2)
        correlation = miss_kg * before_kg * (1 - self.memory**2) / floored_kg2
        memory = self.memory + min(correlation, 2.0) / MEMORY_COUNT
        self.memory = min(max(memory, 0.0), MOST_MEMORY)
