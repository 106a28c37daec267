"""Speed control for a wheel whose controller cannot see its encoder."""

from typing import NamedTuple


class WheelSpeedParams(NamedTuple):
    """Gains of the PI loop.

    The values were chosen by judgement, and are checked by tests on emulated motors.
    """

    kp: float = 0.3
    """Speed added for each unit of speed error."""
    ki: float = 3.0
    """The same for each second that the error lasts (1/s)."""
    max_correction: float = 0.4
    """The most that is added, as a share of top speed: a dead encoder must not give full power."""


_P = WheelSpeedParams()


class WheelSpeedController:
    """Feed-forward of the wanted speed, plus a PI correction with a clamped integral."""

    def __init__(self) -> None:
        self._integral = 0.0

    def correct(self, wanted: float, measured: float, seconds: float, top_speed: float) -> float:
        """The speed to ask for. It never opposes the one that is wanted."""
        if not wanted:
            self._integral = 0.0
            return 0.0
        sign = 1 if wanted > 0 else -1
        error, limit = sign * (wanted - measured), _P.max_correction * top_speed
        self._integral = max(-limit, min(self._integral + _P.ki * error * seconds, limit))
        correction = min(self._integral + _P.kp * error, limit)
        return sign * max(0.0, min(abs(wanted) + correction, top_speed))
