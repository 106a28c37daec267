"""Outdoor localisation: turns satellites, operators and recognised places into fixes."""

from dataclasses import replace

from ...._common.geometry import Pose
from ...._common.ports import Ports
from ...._protocol.roads import SetPosition, SetRoute
from ...._protocol.robot import RoadsState, State
from ...._runtime.requests import Requester
from ....drivers._readings import Attitude, Frame, GpsFix, Odometry, Reading
from ..._config.roads import RoadSettings, Start
from ..._core.commands import Commands
from ..._core.events import Report
from ..._core.evidence import OPERATOR, FixKind, Geodetic, Verdict
from ..._core.feature import Feature
from ..._core.track import OdometryTrack
from ..._localization.localization import Localization
from .cache import RoadCache
from .estimator import PlaceFix
from .localizer import RoadLocalizer, fix_at
from .place_query import PlaceQuery
from .senses import CompassOdometry

_WORST_GPS = 50.0
"""Metres. From a vaguer start there are too many roads to choose from."""


class Roads(Feature):
    """Satellites only start the filter: where it is needed most, they mislead."""

    def __init__(
        self,
        settings: RoadSettings,
        ports: Ports,
        hub: Requester,
        commands: Commands,
        localization: Localization,
        track: OdometryTrack,
        report: Report,
    ) -> None:
        self._settings, self._clock, self._track, self._report = (
            settings,
            ports.clock,
            track,
            report,
        )
        self._localization, self._odometry = localization, CompassOdometry()
        self._cache = RoadCache(hub, ports.clock, settings.radius)
        self.place_query = PlaceQuery(hub, ports, self._on_place)
        self.localizer = RoadLocalizer(settings, ports, self._odometry, self._cache, report)
        localization.outdoors = self.localizer
        self._told: dict[str, str | None] = {}
        if settings.start:
            self._place(settings.start, "start")
        commands.register(SetPosition, lambda command: self._place(command, OPERATOR))
        commands.register(SetRoute, lambda command: self._cache.load_route(command.points))

    @property
    def wants_picture(self) -> bool:
        belief, mark = self.localizer.belief, self._odometry.path.latest
        if not (self._settings.pictures and belief and mark):
            return False
        distance = self._cache.nearest_place(belief.at(mark))
        return self.place_query.wants(mark, belief.summary.spread, distance)

    def on_reading(self, reading: Reading) -> None:
        if isinstance(reading, Odometry):
            if mark := self._odometry.add_odometry(reading):
                self.localizer.on_mark(mark)
        elif isinstance(reading, Attitude):
            self._odometry.add_attitude(reading, self._track.at(reading.stamp))
        elif isinstance(reading, GpsFix):
            at, accuracy = (
                Geodetic(reading.latitude, reading.longitude, reading.altitude),
                reading.accuracy,
            )
            if abs(at.latitude) <= 90 and abs(at.longitude) <= 180 and accuracy <= _WORST_GPS:
                self._localization.apply(fix_at(reading.stamp, at, accuracy, "GPS", FixKind.HINT))
        elif isinstance(reading, Frame) and self._settings.camera in (None, reading.source):
            mark, belief = self._odometry.path.at(reading.stamp), self.localizer.belief
            if mark and belief and self.wants_picture:
                self.place_query.send(reading, mark, belief)

    def tick(self) -> None:
        if position := self.localizer.position:
            self._cache.follow(position)
        for kind, problem in (("roads", self._cache.problem), ("places", self.place_query.problem)):
            if problem and not self._told.get(kind):  # Once for each spell of trouble.
                self._report(kind, problem, "warning")
            self._told[kind] = problem

    def describe(self, state: State) -> None:
        if belief := self.localizer.belief:
            origin = belief.frame.latitude, belief.frame.longitude
            state.roads = RoadsState(
                ("off_road" if belief.off_road_distance else "on_road")
                if belief.trail
                else "dead_reckoning",
                origin,
                self._cache.problem or self.place_query.problem,
            )
        else:
            lack = "odometry" if self.localizer.start else "a GPS fix, or for `set_position`"
            state.roads = RoadsState("waiting", None, f"Waiting for {lack}.")

    def close(self) -> None:
        self.localizer.close()

    def _place(self, to: Start | SetPosition, source: str) -> None:
        at = Geodetic(to.latitude, to.longitude, to.height)
        self._localization.apply(
            fix_at(self._clock(), at, to.accuracy, source, FixKind.RESET, to.yaw)
        )

    def _on_place(self, found: PlaceFix) -> None:
        def judged(verdict: Verdict) -> None:
            if verdict == Verdict.REJECTED:
                self._report("places", "A picture matched a place too far away, and was dropped.")

        if not self._settings.delay_compensation:
            found = found._replace(mark=self._odometry.path.latest or found.mark)
        if best := self.place_query.refine(found):
            mark, at = best.mark, Geodetic(best.latitude, best.longitude)
            fix = fix_at(mark.stamp, at, best.accuracy, best.source, FixKind.MEASUREMENT)
            self._localization.apply(replace(fix, odometry=Pose(mark.x, mark.y, mark.yaw)), judged)
