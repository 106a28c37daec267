"""A robot is driven 13.1 km without GPS, and keeps its place by the roads and by pictures."""

import math
import random
from collections import Counter

import cv2
import numpy as np

from ..._common.geometry import Mount, Pose
from ..._common.ports import Ports
from ..._maps.geodesy import separation
from ..._protocol import topics
from ..._protocol.road_store import ReferencePicture
from ...daemon._app.daemon import Daemon
from ...daemon._config.config import Config
from ...daemon._config.roads import RoadSettings
from ...daemon._config.robot import RobotSettings
from ...daemon._core.evidence import FixKind, Verdict
from ...daemon._features.roads.feature import Roads
from ...drivers._readings import Frame, Lens
from ...hub._config import HubConfig, HubSettings
from ...hub._database import IN_MEMORY
from ...hub._hub import Hub
from ...hub._roads import service
from ...hub._roads.road import Road, cut, key_of
from .._checks import ScenarioReport
from .._network import Faults, VirtualNetwork
from .._outdoor import Country, Vehicle
from .._outdoor_views import Facade, photograph
from .._site import Script, Site

SPEED, LENGTH, LIVE_LENGTH = 1.2, 13_100.0, 300.0
"""The speed (m/s), the drive's length (m), and its length on a real broker, where time is real."""
OUTAGE, DELAY = 60.0, 1.5
"""Seconds for which the network is down half way, and by which a fix from a picture is late."""
_TICK = 0.25
"""Seconds in a step: longer than usual, so that a drive of three hours simulates in a minute."""
_MEAN_ERROR = 0.5
"""The largest mean error (m) over the whole drive."""
_FINAL_ERROR = 3.0
"""The largest error (m) at the end, a quarter of the GPS fix's. Only this is asked of a short
drive, whose mean is mostly that fix's error."""
_ON_ROAD = 0.5
"""The least share of the drive for which the robot must match its path to a road."""
_FIRST_PLACE, _PLACE_SPACING, _LOOKS = 40, 200, 50
"""The distance (m) to the first pictured place and between places, and the number of different
facades, after which they repeat."""
_SPIN_AT, _SPIN_METRES, _SPIN_SECONDS = 2100.0, 6.0, 10
"""Where (m) the wheels spin once, the false distance that odometry gains, and how long it takes."""
_LENS, _MOUNT = Lens(320, 240, 260, 260, 159.5, 119.5), Mount(0.2, 0, 1.0, 0, -0.2, math.pi / 2)
"""The robot's camera (px; m, rad), which looks left and a little up, at the facades."""
_SURVEY_LENS = Lens(400, 300, 300, 300, 199.5, 149.5)
"""The camera (px) that took the reference pictures, which differs from the robot's on purpose."""


def play(
    site: Site,
    length: float | None = None,
    pictures: bool = True,
    resetting: bool = True,
    delay_compensation: bool = True,
) -> Script[ScenarioReport]:
    """On a real broker it drives only the start of the route, and injects no network faults."""
    virtual = isinstance(site.network, VirtualNetwork)
    length = length or (LENGTH if virtual else LIVE_LENGTH)
    site.tick, country = _TICK, Country()
    places = range(_FIRST_PLACE, int(length), _PLACE_SPACING) if pictures else ()
    landmarks = [Facade(country.at(along)[0], n % _LOOKS) for n, along in enumerate(places)]

    site.say("The hub imports the roads, and a picture of a place every 200 m.")
    hub_config = HubConfig(hub=HubSettings(database=IN_MEMORY))
    hub = site.add_service("hub", lambda ports: Hub(hub_config, ports)).service
    _survey(hub.part(service.RoadService), country, length, landmarks, site.seed)

    settings = RoadSettings(resetting=resetting, delay_compensation=delay_compensation)
    config = Config(robot=RobotSettings(id="rover"), roads=settings)
    vehicle = Vehicle(country, site.seed)

    def boot(ports: Ports) -> Daemon:
        vehicle.clock = ports.clock
        return Daemon(config, ports, vehicle)

    node = site.add_service("rover", boot, (topics.ONLINE.at(robot="rover"), b"false"))
    robot, verdicts = node.service.robot, Counter[Verdict]()
    roads = robot.features[Roads]
    robot.localization.subscribe(
        lambda fix, verdict: verdicts.update([verdict] if fix.kind is FixKind.MEASUREMENT else [])
    )

    def camera(now: float) -> Frame | None:
        if not roads.wants_picture:
            return None
        x, y, yaw = vehicle.pose.compose(_MOUNT.planar)
        nearest = min(landmarks, key=lambda landmark: landmark.pose.distance(vehicle.pose))
        image = photograph(nearest, Mount(x, y, _MOUNT.z, 0, _MOUNT.pitch, yaw), _LENS, 1, int(now))
        return Frame(now, image, _LENS, _MOUNT)

    vehicle.camera = camera
    if virtual:
        # A fix also waits for a tick at each end, which brings its whole delay to DELAY.
        site.virtual.faults = Faults(
            delay=DELAY - 1.5 * _TICK, topics=topics.HUB_ASK.at(asker=topics.robot_address("+"))
        )
    site.say("Its only GPS fix is 12 m out. Somebody drives it; it has to know where it is.")
    yield from site.until(lambda: roads.localizer.position, 10)
    vehicle.speed = SPEED
    errors, origins, cut_off = [], set(), length / 2 - OUTAGE * SPEED / 2
    report, modes = ScenarioReport(), Counter[str]()
    while vehicle.along < length and node.alive:
        spinning = _SPIN_AT <= vehicle.along < _SPIN_AT + _SPIN_SECONDS * SPEED
        vehicle.spin = _SPIN_METRES / _SPIN_SECONDS * spinning
        if virtual:
            link = next(link for link in site.virtual.links if link is node.link)
            link.up = not cut_off <= vehicle.along < cut_off + OUTAGE * SPEED
        yield from site.sleep(1)
        report.running("rover", node)
        modes[shown.mode if (shown := robot.describe().roads) else ""] += 1
        report.require("localized", roads.localizer.position, "The robot had no position.")
        if position := roads.localizer.position:
            level = float(separation(*position.degrees, *vehicle.degrees))
            errors.append(math.hypot(level, (position.height or 0) - vehicle.height))
            origins.add(position.frame)
    report.running("rover", node)
    mean, final = (float(np.mean(errors)), errors[-1]) if errors else (None, None)
    fixes = verdicts[Verdict.APPLIED] + verdicts[Verdict.RESET]
    unmatched = f"The robot was on a road for {modes['on_road']} of {modes.total()} s."
    report.require("roads_used", modes["on_road"] > _ON_ROAD * modes.total(), unmatched)
    if pictures:
        report.require("pictures_used", fixes, "No picture gave a fix.")
    report.at_most("accuracy", "The error at the end", final, _FINAL_ERROR, "m")
    if length >= LENGTH:
        report.at_most("accuracy", "The mean error", mean, _MEAN_ERROR, "m")
    report.figures = {
        "mean_error_m": mean,
        "p95_error_m": float(np.percentile(errors, 95)) if errors else None,
        "final_error_m": final,
        "driven_m": vehicle.along,
        "pictures": roads.place_query.sent,
        "fixes": fixes,
        "resets": roads.localizer.belief.resets if roads.localizer.belief else 0,
        "origin_moves": max(len(origins) - 1, 0),
    }
    return report


def _survey(
    hub: service.RoadService, country: Country, length: float, landmarks: list[Facade], seed: int
) -> None:
    """Give the hub the roads, and pictures taken with a hand-held camera in a different light."""
    hub.store.put([Road(key_of(x), x.name, cut(x)) for x in country.roads(length)], "country")
    noise = random.Random(seed).gauss
    for number, landmark in enumerate(landmarks):
        x, y, yaw = landmark.pose.compose(Pose(0, 0, math.pi / 2 + noise(0, 0.08)))
        camera = Mount(x, y, 1.3, noise(0, 0.03), noise(-0.2, 0.04), yaw)
        image = photograph(landmark, camera, _SURVEY_LENS, noise(0.8, 0.1), number)
        latitude, longitude = country.frame.lift(x + noise(0, 0.1), y + noise(0, 0.1))
        picture = ReferencePicture(
            f"{number}.jpg", "survey", (float(latitude), float(longitude)), 0.2
        )
        hub.gallery.put(picture, cv2.imencode(".jpg", image)[1].tobytes())
