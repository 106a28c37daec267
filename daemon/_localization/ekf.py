"""An extended Kalman filter that remembers its recent past, so that evidence may come late."""

from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter

from ..._common.geometry import Pose
from .gaussian import Gaussian, Measurement

SPAN = 5.0
"""How late (s) evidence may be."""
_MOST_ENTRIES = 600

_stamp = attrgetter("stamp")


@dataclass(slots=True)
class _EkfStep:
    stamp: float
    odometry: Pose
    belief: Gaussian
    noise: float
    measurement: Measurement | None = None
    fresh: bool = False
    """The belief owes nothing to the entries before it."""


class DelayedEkf:
    def __init__(self, stamp: float, odometry: Pose, belief: Gaussian, noise: float) -> None:
        self._noise = noise
        self._entries = [_EkfStep(stamp, odometry, belief, noise, fresh=True)]

    @property
    def start(self) -> float:
        return self._entries[0].stamp

    @property
    def odometry(self) -> Pose:
        """At the latest entry."""
        return self._entries[-1].odometry

    def at(self, stamp: float, odometry: Pose, distrust: float = 1.0) -> Gaussian:
        """The belief at that time. ``distrust`` scales the noise of the last stretch."""
        entry = self._before(stamp)
        return entry.belief.moved(entry.odometry.to(odometry), self._noise * distrust)

    def pose_at(self, stamp: float, odometry: Pose) -> Pose:
        entry = self._before(stamp)
        return entry.belief.pose.compose(entry.odometry.to(odometry))

    def add(self, stamp: float, odometry: Pose, measurement: Measurement | None = None) -> None:
        """Apply a measurement as of its time, and redo all that came after it."""
        belief = self.at(stamp, odometry)
        if measurement:
            belief = measurement.update(belief)
        self.record(stamp, odometry, belief, measurement)

    def record(
        self,
        stamp: float,
        odometry: Pose,
        belief: Gaussian,
        measurement: Measurement | None = None,
        distrust: float = 1.0,
        fresh: bool = False,
    ) -> None:
        """Like ``add``, for a caller who has worked out the resulting belief."""
        entries = self._entries
        entry = _EkfStep(stamp, odometry, belief, self._noise * distrust, measurement, fresh)
        place = bisect_right(entries, stamp, key=_stamp)
        if place == 0:
            # Captured just before the start: the start stays first, so nothing can undo this.
            entry.stamp, place = self.start, bisect_right(entries, self.start, key=_stamp)
        entries.insert(place, entry)
        for later in entries[place + 1 :]:
            if later.fresh:
                break
            prior = entry.belief.moved(entry.odometry.to(later.odometry), later.noise)
            later.belief = later.measurement.update(prior) if later.measurement else prior
            entry = later
        expired = bisect_right(entries, entries[-1].stamp - SPAN, key=_stamp) - 1
        del entries[: max(expired, len(entries) - _MOST_ENTRIES, 0)]

    def _before(self, stamp: float) -> _EkfStep:
        return self._entries[max(bisect_right(self._entries, stamp, key=_stamp) - 1, 0)]
