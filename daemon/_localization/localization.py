"""The one way in for evidence of position, and the one place to ask where the robot is."""

from collections.abc import Callable
from typing import Protocol

from ..._common.geometry import Pose
from ..._protocol.robot import Status
from ...drivers._readings import Scan
from .._core.evidence import Estimate, Fix, FixKind, Geodetic, Verdict
from .scan_localizer import ScanLocalizer


class Localizer(Protocol):
    """One way of knowing where the robot is."""

    @property
    def status(self) -> Status | None:
        """None while it has nothing to say, so that the next localiser is asked."""

    @property
    def estimate(self) -> Estimate | None: ...

    def apply(self, fix: Fix, then: Callable[[Verdict], None]) -> None: ...


class Localization:
    """Sends each fix to the localiser of its frame. Unless they say otherwise, the methods are
    about the map in use."""

    def __init__(self, on_map: ScanLocalizer) -> None:
        self.on_map = on_map
        self.outdoors: Localizer | None = None
        """Takes the fixes that are given in latitude and longitude."""
        self._override: Localizer | None = None
        self._listeners: list[Callable[[Fix, Verdict], None]] = []

    @property
    def overridden(self) -> bool:
        return self._override is not None

    def override(self, localizer: Localizer) -> Callable[[], None]:
        """Put another in the place of the map's localiser, which then gets no scans and no
        measurements. The robot does not navigate meanwhile. Returns what ends that."""
        if self._override:
            raise ValueError("the localiser is overridden already")

        def release() -> None:
            if self._override is localizer:
                self._override = None

        self.on_map.abandon_search()
        self._override = localizer
        return release

    @property
    def indoors(self) -> Localizer:
        """The one that knows best which map the robot is on, and where."""
        return self._override if self._override and self._override.status else self.on_map

    @property
    def reported(self) -> Localizer:
        """The one whose pose and status operators are shown."""
        outdoors = self.outdoors if self.indoors is self.on_map else None
        return outdoors if outdoors and outdoors.status else self.indoors

    @property
    def status(self) -> Status:
        return self.on_map.status

    @property
    def tracked(self) -> Estimate | None:
        """The estimate, if it is good to drive by."""
        sound = self.on_map.status is Status.TRACKING and not self._override
        return self.on_map.estimate if sound else None

    def pose_at(self, stamp: float) -> Pose | None:
        return None if self._override else self.on_map.pose_at(stamp)

    def apply(self, fix: Fix, then: Callable[[Verdict], None] = lambda _: None) -> None:
        """``then`` is told what became of the fix, at once or when a worker has weighed it."""

        def judged(verdict: Verdict) -> None:
            for listener in self._listeners:
                listener(fix, verdict)
            then(verdict)

        on_earth = isinstance(fix.frame, Geodetic)
        override = self._override if fix.kind is FixKind.MEASUREMENT else None
        if localizer := self.outdoors if on_earth else override or self.on_map:
            localizer.apply(fix, judged)
        else:
            judged(Verdict.UNUSABLE)

    def subscribe(self, listener: Callable[[Fix, Verdict], None]) -> None:
        """Hear what becomes of every fix."""
        self._listeners.append(listener)

    def on_scan(self, scan: Scan) -> None:
        if not self._override:
            self.on_map.on_scan(scan)

    def tick(self) -> None:
        self.on_map.tick(judge=not self._override)
