"""The road filter as a ``Localizer``. The filter itself runs beside the control loop."""

import math
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from ...._common.geometry import Pose
from ...._common.ports import Ports
from ...._protocol.robot import Status
from ..._config.roads import RoadSettings, Start
from ..._core.events import Report
from ..._core.evidence import Estimate, Fix, FixKind, Geodetic, Verdict
from .cache import RoadCache
from .estimator import LEG, PlaceFix, RoadBelief, RoadPosition, begin
from .reckoning import Mark
from .senses import CompassOdometry
from .tracker import DelayedFilter

_LANE = "roads"


def fix_at(
    stamp: float,
    at: Geodetic,
    accuracy: float,
    source: str,
    kind: FixKind,
    yaw: float | None = None,
) -> Fix:
    """The robot is at that point on the Earth, to within ``accuracy`` metres."""
    covariance = np.diag([accuracy**2, accuracy**2, math.inf if yaw is None else 0.0])
    return Fix(stamp, Pose(yaw=yaw or 0.0), covariance, source, at, kind)


class RoadLocalizer:
    """A reset starts the filter afresh, and a hint does so only if it is needed. A measurement is
    a recognised place, and must give the ``odometry`` of the reckoned path."""

    def __init__(
        self,
        settings: RoadSettings,
        ports: Ports,
        odometry: CompassOdometry,
        cache: RoadCache,
        report: Report,
    ) -> None:
        self._settings, self._ports, self._report = settings, ports, report
        self._odometry, self._cache = odometry, cache
        self.belief: RoadBelief | None = None
        self.start: Start | None = None
        """What the filter will start from, at the next odometry."""
        self._filter: DelayedFilter | None = None

    @property
    def status(self) -> Status | None:
        return self.belief.status if self.belief else None

    @property
    def position(self) -> RoadPosition | None:
        mark = self._odometry.path.latest
        return self.belief.at(mark) if self.belief and mark else None

    @property
    def estimate(self) -> Estimate | None:
        if (here := self.position) is None:
            return None
        on_earth = Geodetic(*here.degrees, here.height)
        return Estimate(self._ports.clock(), here.pose, here.covariance, geodetic=on_earth)

    def apply(self, fix: Fix, then: Callable[[Verdict], None]) -> None:
        at, accuracy, tracker = fix.frame, math.sqrt(fix.covariance[0, 0]), self._filter
        assert isinstance(at, Geodetic)
        if fix.kind is FixKind.RESET or (fix.kind is FixKind.HINT and self._needs(accuracy)):
            self.start = Start(
                *at, fix.pose.yaw if fix.covariance[2, 2] < math.inf else None, accuracy
            )
            then(Verdict.RESET)
        elif fix.kind is FixKind.MEASUREMENT and tracker and fix.odometry:
            x, y, yaw = fix.odometry
            place = PlaceFix(Mark(fix.stamp, x, y, 0.0, yaw, 0.0), *at[:2], accuracy, fix.source)
            self._run(tracker, lambda: tracker.apply(place), then)
        else:
            then(Verdict.UNUSABLE)

    def on_mark(self, mark: Mark) -> None:
        belief, tracker = self.belief, self._filter
        if belief and self._odometry.compass and not belief.compass and not self.start:
            # The compass has come up late, and yaw is now counted from elsewhere.
            here, accuracy = belief.at(mark), belief.summary.spread / math.sqrt(2)
            self.start = Start(*here.degrees, here.height, None, accuracy)
        if self.start:
            start, self.start = self.start, None
            self.belief = begin(
                self._settings, start, mark, self._odometry.compass, self._ports.seed
            )
            self._filter = DelayedFilter(self.belief)
        elif belief and tracker and mark.distance(belief.mark) >= LEG:
            models = self._cache.models
            if not self._ports.workers.busy(_LANE):  # While it is, the leg just grows longer.
                self._run(tracker, lambda: tracker.drive(mark, models), lambda _: None)

    def close(self) -> None:
        self._filter = None

    def _needs(self, accuracy: float) -> bool:
        """Whether the robot has no position, or is lost and would be better off with this one."""
        belief = self.belief
        if self.start or belief is None:
            return not self.start
        return (
            belief.status == Status.LOST
            and 3 * accuracy <= belief.summary.spread + belief.off_road_distance
        )

    def _run(
        self,
        tracker: DelayedFilter,
        step: Callable[[], Verdict | None],
        then: Callable[[Verdict], None],
    ) -> None:
        def work() -> tuple[Verdict | None, RoadBelief, Status]:
            # Asking for the status here keeps the particles' sums off the control loop.
            return step(), tracker.belief, tracker.belief.status

        def done(job: Future[tuple[Verdict | None, RoadBelief, Status]]) -> None:
            if tracker is not self._filter or self.belief is None:
                return
            before, (verdict, self.belief, status), report = self.belief, job.result(), self._report
            if verdict:
                then(verdict)
            if self.belief.resets > before.resets:
                report("relocalized", "The robot was elsewhere than it thought, and has moved.")
            if status == Status.LOST and before.status != status:
                report("lost", "The robot no longer knows where on the roads it is.", "alarm")
            elif status == Status.TRACKING and before.status != status:
                report("localized", "The robot has found its place on the roads.")

        self._ports.workers.submit(_LANE, work, done)
