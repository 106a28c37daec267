"""Hands each configured feature the parts that it uses. One that is off is not even imported."""

from functools import cache
from typing import TYPE_CHECKING

from ..._protocol import topics
from .._config.hitchhiking import HitchhikingSettings
from .._core.hub_link import HubLink
from .._features.recording.feature import Recording
from .._features.watch.feature import Watching
from .robot import Robot

if TYPE_CHECKING:
    from .._vision.detector import TagDetector


def add_features(robot: Robot) -> None:
    """They are ticked in this order, and closed in the reverse."""
    config, ports, name, add = robot.config, robot.ports, robot.id, robot.features.add
    commands, localization, maps = robot.commands, robot.localization, robot.maps
    navigator, track, report = robot.navigator, robot.track, robot.report

    @cache
    def detector() -> "TagDetector":
        from .._vision.detector import TagDetector

        return add("tag detector", TagDetector(ports, localization, report))

    @cache
    def hub() -> HubLink:
        return add("hub link", HubLink(ports, topics.robot_address(name)))

    recording = Recording(config, ports, commands, localization, maps, track, robot.gate, report)
    add("recording", recording)
    camera = (detector(), config.landmarks.camera) if config.landmarks else None
    add("watch", Watching(ports, name, commands, navigator, maps, camera))
    if config.landmarks:
        from .._features.landmarks.feature import Landmarks

        landmarks = Landmarks(
            config.landmarks, ports, detector(), localization, maps, track, report
        )
        add("landmarks", landmarks)
    if config.igps:
        from .._features.igps.feature import Igps

        add("igps", Igps(config.igps, ports, name, localization, track, report))
    if config.roads:
        from .._features.roads.feature import Roads

        add("roads", Roads(config.roads, ports, hub(), commands, localization, track, report))
    if settings := config.portals:
        from .._features.portals.feature import Portals
        from .._features.portals.repository import MapRepository
        from .._features.portals.submaps import SubmapManager

        observer = None
        if settings.read_tags:
            from .._features.portals.observer import PortalObserver

            observer = PortalObserver(settings, config.mqtt, detector(), localization, navigator)
        repository = MapRepository(
            settings, config.robot.state_dir, ports, hub(), robot.tasks, report
        )
        submaps = SubmapManager(
            settings,
            repository,
            observer,
            navigator,
            maps,
            localization,
            robot.persisted,
            robot.tasks,
        )
        add("portals", Portals(submaps, commands, robot.motion, robot.clock().boot))
    if config.hitchhiking:
        _add_hitchhiking(
            robot, config.hitchhiking, detector() if config.hitchhiking.take_rides else None
        )


def _add_hitchhiking(
    robot: Robot, settings: HitchhikingSettings, detector: "TagDetector | None"
) -> None:
    from .._core.peers import PeerLink
    from .._features.hitchhiking.feature import Hitchhiking
    from .._features.traffic.feature import Traffic
    from .._navigation.trail import Trail

    ports, add, navigator, motion = robot.ports, robot.features.add, robot.navigator, robot.motion
    link, trail = add("peer link", PeerLink(ports, robot.id)), add("trail", Trail(navigator))
    rides = Hitchhiking(
        settings, ports, link, robot.commands, motion, navigator, trail, robot.localization
    )
    add("hitchhiking", rides)
    if detector:
        rides.take_rides(detector, robot.maps, robot.tasks)
    if settings.right_of_way:
        add("traffic", Traffic(link, motion, navigator, trail, rides.leader))
