"""Learns how the feed factor depends on the speed: a faster screw fills less."""

import math

from detectors.massflow.auto import assumptions as rig

LEAST_SHARE = 0.3  # of the usual speed; a slower mean is more likely a start or a stop
FORGOTTEN_PER_S = rig.SPEED_EXPONENT**2 / rig.COUNTED_S  # since fuels differ


class SpeedEffect:
    """The factor goes as the speed to a small power, which a recursive prediction-error method
    learns (Ljung and Söderström 1983). Unlike a regression, it is not misled by a controller that
    sets the speed from the estimate.
    """

    def __init__(self) -> None:
        self.exponent, self.variance = 0.0, rig.SPEED_EXPONENT**2
        self._log_speed: float | None = None
        self._mass_kg = self._factor_kg_s = 0.0  # the filters' sensitivities to the exponent

    def restart(self) -> None:
        self._mass_kg = 0.0

    def predict(self, dt_s: float, travel_s: float, usual: float, factor_kg_s: float) -> float:
        """Returns the logarithm of the speed's change since the last update."""
        log_speed = math.log(max(travel_s / dt_s, LEAST_SHARE * usual))
        change = 0.0 if self._log_speed is None else log_speed - self._log_speed
        self._log_speed = log_speed
        self._factor_kg_s += change * factor_kg_s
        self._mass_kg -= self._factor_kg_s * travel_s
        self.variance = min(self.variance + FORGOTTEN_PER_S * dt_s, rig.SPEED_EXPONENT**2)
        return change

    def correct(self, innovation_kg: float, variance_kg2: float, gains: list[float]) -> None:
        """`gains` are the Kalman gains of the mass and the factor."""
        sensitivity_kg, most = self._mass_kg, 3 * rig.SPEED_EXPONENT
        self._mass_kg -= gains[0] * sensitivity_kg
        self._factor_kg_s -= gains[1] * sensitivity_kg
        variance_kg2 = max(variance_kg2, innovation_kg**2 / 9)  # a change of fuel teaches little
        gain = self.variance * sensitivity_kg / (variance_kg2 + self.variance * sensitivity_kg**2)
        self.exponent = min(max(self.exponent + gain * innovation_kg, -most), most)
        self.variance *= 1 - gain * sensitivity_kg
