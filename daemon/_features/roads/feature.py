"""The robot's side of outdoor localisation. The filter itself runs beside the control loop."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ...._protocol.roads import SetPosition, SetRoute
from ...._protocol.robot import PoseMessage, Status
from ....drivers._readings import Attitude, Frame, GpsFix, Odometry, Reading
from ..._app.robot import Robot
from ..._config.roads import RoadSettings, Start
from ..._core.evidence import Verdict
from ..._core.feature import Feature
from ..._core.hub_link import HubLink
from .cache import RoadCache
from .estimator import LEG, PlaceFix, RoadBelief, RoadPosition, begin
from .place_query import PlaceQuery
from .reckoning import Mark
from .senses import CompassOdometry
from .tracker import DelayedFilter

_LANE = "roads"
_WORST_GPS = 50.0
_NO_START = "Waiting for a GPS fix, or for `set_position`."


class Roads(Feature):
    def __init__(self, robot: Robot) -> None:
        settings = robot.config.roads or RoadSettings()
        self._robot, self._settings = robot, settings
        self._odometry_path = CompassOdometry()
        self._cache = RoadCache(robot.shared(HubLink), robot.ports.clock, settings.radius)
        self.place_query = PlaceQuery(robot.shared(HubLink), robot.ports, self._on_fix)
        self.verdicts: Counter[Verdict] = Counter()
        self.belief: RoadBelief | None = None
        self._tracker: DelayedFilter | None = None
        self._start = settings.start
        self._told: dict[str, object] = {}
        self._indoor_pose, self._indoor_status = robot.pose_source, robot.status_source
        robot.pose_source, robot.status_source = self._pose_message, self._status
        robot.handle(SetPosition, self._set_position)
        robot.handle(SetRoute, lambda command: self._cache.load_route(command.points))

    @property
    def position(self) -> RoadPosition | None:
        mark = self._odometry_path.path.latest
        return self.belief.at(mark) if self.belief and mark else None

    @property
    def wants_picture(self) -> bool:
        belief, mark = self.belief, self._odometry_path.path.latest
        if not (self._settings.pictures and belief and mark):
            return False
        distance = self._cache.nearest_place(belief.at(mark))
        return self.place_query.wants(mark, belief.summary.spread, distance)

    def on_reading(self, reading: Reading) -> None:
        if isinstance(reading, Odometry):
            if mark := self._odometry_path.add_odometry(reading):
                self._on_mark(mark)
        elif isinstance(reading, Attitude):
            self._odometry_path.add_attitude(reading, self._robot.track.at(reading.stamp))
        elif isinstance(reading, GpsFix):
            self._on_gps(reading)
        elif isinstance(reading, Frame) and self._settings.camera in (None, reading.source):
            mark = self._odometry_path.path.at(reading.stamp)
            if mark and self.belief and self.wants_picture:
                self.place_query.send(reading, mark, self.belief)

    def tick(self) -> None:
        if position := self.position:
            self._cache.follow(position)
        self._tell("roads", self._cache.problem)
        self._tell("places", self.place_query.problem)

    def state(self) -> dict[str, Any]:
        belief = self.belief
        if belief is None:
            problem = "Waiting for odometry." if self._start else _NO_START
            return {"roads": {"mode": "waiting", "origin": None, "problem": problem}}
        mode = "off_road" if belief.misfit else "on_road"
        return {
            "roads": {
                "mode": mode if belief.trail else "dead_reckoning",
                "origin": (belief.frame.latitude, belief.frame.longitude),
                "problem": self._cache.problem or self.place_query.problem,
            }
        }

    def close(self) -> None:
        self._tracker = None

    def _on_mark(self, mark: Mark) -> None:
        belief, tracker = self.belief, self._tracker
        if belief and self._odometry_path.compass and not belief.compass and not self._start:
            # The compass has come up late, and yaw is now counted from elsewhere.
            here, accuracy = belief.at(mark), belief.summary.spread / math.sqrt(2)
            latitude, longitude = here.degrees
            self._start = Start(latitude, longitude, here.height, None, accuracy)
        if self._start:
            start, self._start = self._start, None
            seed = self._robot.ports.seed
            self.belief = begin(self._settings, start, mark, self._odometry_path.compass, seed)
            self._tracker = DelayedFilter(self.belief)
        elif belief and tracker and mark.distance(belief.mark) >= LEG:
            # While the filter is behind, the leg just grows longer.
            models, behind = self._cache.models, self._robot.ports.workers.busy(_LANE)
            if not behind:
                self._run(tracker, lambda: tracker.drive(mark, models))

    def _on_gps(self, fix: GpsFix) -> None:
        """Satellites only start the filter: where it is needed most, they mislead."""
        needed = self.belief is None or self.belief.status == Status.LOST
        usable = abs(fix.latitude) <= 90 and abs(fix.longitude) <= 180
        if needed and usable and not self._start and fix.accuracy <= _WORST_GPS:
            if self.belief and 3 * fix.accuracy > self.belief.summary.spread + self.belief.misfit:
                return
            self._start = Start(fix.latitude, fix.longitude, fix.altitude, None, fix.accuracy)

    def _on_fix(self, fix: PlaceFix) -> None:
        tracker, now = self._tracker, self._odometry_path.path.latest
        if tracker and now:
            if not self._settings.delay_compensation:
                fix = fix._replace(mark=now)
            if refined := self.place_query.refine(fix):
                self._run(tracker, lambda: tracker.apply(refined))

    def _set_position(self, to: SetPosition) -> None:
        self._start = Start(to.latitude, to.longitude, to.height, to.yaw, to.accuracy)

    def _run(self, tracker: DelayedFilter, step: Callable[[], Verdict | None]) -> None:
        def work() -> tuple[Verdict | None, RoadBelief, Status]:
            # Asking for the status here keeps the particles' sums off the control loop.
            return step(), tracker.belief, tracker.belief.status

        def done(job: Future[tuple[Verdict | None, RoadBelief, Status]]) -> None:
            if tracker is not self._tracker or self.belief is None:
                return
            before, (verdict, self.belief, status) = self.belief, job.result()
            event = self._robot.event
            if verdict:
                self.verdicts[verdict] += 1
            if verdict == Verdict.REJECTED:
                event("places", "A picture matched a place too far away, and was dropped.")
            if self.belief.resets > before.resets:
                event("relocalized", "The robot was elsewhere than it thought, and has moved.")
            if status == Status.LOST and before.status != status:
                event("lost", "The robot no longer knows where on the roads it is.", "alarm")
            elif status == Status.TRACKING and before.status != status:
                event("localized", "The robot has found its place on the roads.")

        self._robot.ports.workers.submit(_LANE, work, done)

    def _tell(self, kind: str, problem: str | None) -> None:
        """Once for each spell of trouble."""
        if problem and not self._told.get(kind):
            self._robot.event(kind, problem, "warning")
        self._told[kind] = problem

    def _status(self) -> Status:
        return self.belief.status if self.belief else self._indoor_status()

    def _pose_message(self) -> PoseMessage | None:
        if (position := self.position) is None:
            return self._indoor_pose()
        x, y, yaw = (round(value, 4) for value in position.pose)
        latitude, longitude = position.degrees
        return PoseMessage(
            x,
            y,
            yaw,
            None,
            position.covariance.round(8).ravel().tolist(),
            round(self._robot.ports.wall_clock(), 3),
            latitude=round(latitude, 8),
            longitude=round(longitude, 8),
            height=None if position.height is None else round(position.height, 3),
        )


def create(robot: Robot) -> Feature:
    return Roads(robot)
