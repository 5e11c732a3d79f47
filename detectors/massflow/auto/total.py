"""The fuel burned, by mass balance, so that errors of the flow do not add up in it."""

FORGET_S = 300.0


class Total:
    def __init__(self) -> None:
        self.kg = 0.0  # never falls
        self.balance_kg = 0.0  # goes up and down with the noise

    def book(self, lost_kg: float, dt_s: float, flowing: bool) -> None:
        """Count a loss of mass. While nothing flows it only waits, in case the flow has begun."""
        self.balance_kg += lost_kg
        if flowing:
            self.kg = max(self.kg, self.balance_kg)
        else:
            self.balance_kg += min(dt_s / FORGET_S, 0.1) * (self.kg - self.balance_kg)

    def show(self, since_kg: float) -> None:
        """Include what the flow says has burned since the last booking."""
        if since_kg > 0 and self.balance_kg + since_kg > self.kg:
            self.kg = self.balance_kg + since_kg

    def forget_gain(self) -> None:
        """The mass rose because fuel was added, which takes nothing from what was burned."""
        self.balance_kg = max(self.balance_kg, self.kg)
