"""Speed control for a wheel whose controller cannot see its encoder."""

_PROPORTIONAL, _INTEGRAL = 0.3, 3.0
_AUTHORITY = 0.4
"""The most that is added, as a share of top speed: a dead encoder must not give full power."""


class WheelSpeedController:
    def __init__(self) -> None:
        self._trim = 0.0

    def correct(self, wanted: float, measured: float, seconds: float, top_speed: float) -> float:
        """The speed to ask for. It never opposes the one that is wanted."""
        if not wanted:
            self._trim = 0.0
            return 0.0
        sign = 1 if wanted > 0 else -1
        short, most = sign * (wanted - measured), _AUTHORITY * top_speed
        self._trim = max(-most, min(self._trim + _INTEGRAL * short * seconds, most))
        extra = min(self._trim + _PROPORTIONAL * short, most)
        return sign * max(0.0, min(abs(wanted) + extra, top_speed))
