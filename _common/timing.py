"""Limits on how often something may happen."""

import math


class TokenBucket:
    """A token bucket: ``rate`` a second in the long run, and at most ``burst`` at once."""

    def __init__(self, rate: float, burst: float = 1) -> None:
        self._rate, self._burst = rate, burst
        self._left, self._last = burst, -math.inf

    def take(self, now: float) -> bool:
        self._left = min(self._burst, self._left + (now - self._last) * self._rate)
        self._last = now
        if self._left < 1 - 1e-9:
            return False
        self._left -= 1
        return True
