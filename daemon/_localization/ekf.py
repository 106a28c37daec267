"""An extended Kalman filter that remembers its recent past, so that evidence may come late."""

from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter

from ..._common.geometry import Pose
from .gaussian import Gaussian, Measurement

MAX_DELAY = 5.0
"""How late (s) evidence may be. It covers a slow camera and a slow network together."""
_MAX_ENTRIES = 600
"""Bounds the work of applying late evidence. It allows 120 entries a second."""

_stamp = attrgetter("stamp")


@dataclass(slots=True)
class _EkfStep:
    """The belief at one time, with what is needed to compute it again."""

    stamp: float
    odometry: Pose
    belief: Gaussian
    noise: float
    measurement: Measurement | None = None
    restart: bool = False
    """The belief does not follow from the entries before it, so late evidence stops here."""


class DelayedEkf:
    """A pose filter that takes out-of-sequence measurements, by replaying what followed them."""

    def __init__(self, stamp: float, odometry: Pose, belief: Gaussian, noise: float) -> None:
        self._noise = noise
        self._entries = [_EkfStep(stamp, odometry, belief, noise, restart=True)]

    @property
    def start(self) -> float:
        """The time of the oldest entry."""
        return self._entries[0].stamp

    @property
    def odometry(self) -> Pose:
        """At the latest entry."""
        return self._entries[-1].odometry

    def at(self, stamp: float, odometry: Pose, inflation: float = 1.0) -> Gaussian:
        """The belief at that time. ``inflation`` scales odometry's noise since the entry before."""
        entry = self._before(stamp)
        return entry.belief.moved(entry.odometry.to(odometry), self._noise * inflation)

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
        inflation: float = 1.0,
        restart: bool = False,
    ) -> None:
        """Like ``add``, for a caller who has worked out the resulting belief."""
        entries = self._entries
        entry = _EkfStep(stamp, odometry, belief, self._noise * inflation, measurement, restart)
        place = bisect_right(entries, stamp, key=_stamp)
        if place == 0:
            # Older than the first entry. File it just after, or that entry would mask it.
            entry.stamp, place = self.start, bisect_right(entries, self.start, key=_stamp)
        entries.insert(place, entry)
        for later in entries[place + 1 :]:
            if later.restart:
                break
            prior = entry.belief.moved(entry.odometry.to(later.odometry), later.noise)
            later.belief = later.measurement.update(prior) if later.measurement else prior
            entry = later
        expired = bisect_right(entries, entries[-1].stamp - MAX_DELAY, key=_stamp) - 1
        del entries[: max(expired, len(entries) - _MAX_ENTRIES, 0)]

    def _before(self, stamp: float) -> _EkfStep:
        return self._entries[max(bisect_right(self._entries, stamp, key=_stamp) - 1, 0)]
