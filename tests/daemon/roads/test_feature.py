import json
import math
from dataclasses import replace

import numpy as np
import pytest

from waypost._common.schema import convert
from waypost._maps.geodesy import separation
from waypost.daemon._app.daemon import Daemon
from waypost.daemon._config.config import Config
from waypost.drivers._readings import Attitude, GpsFix
from waypost.hub._config import HubConfig, HubSettings
from waypost.hub._hub import Hub
from waypost.hub._roads.road import Road, cut, key_of
from waypost.hub._roads.service import RoadService
from waypost.sim._outdoor import Country, Vehicle
from waypost.sim._scenarios import run_headless
from waypost.sim._site import Site

COUNTRY = Country()


class Trip:
    """A robot on a vehicle, as an operator sees it. ``tamper`` changes or drops its readings."""

    def __init__(self, site, roads=None, tamper=lambda reading: reading):
        self.site, site.tick = site, 0.25
        settings = HubConfig(hub=HubSettings(database=":memory:"))
        hub = site.add_service("hub", lambda ports: Hub(settings, ports)).service
        lines = COUNTRY.roads(1400)
        hub.part(RoadService).store.put([Road(key_of(x), "", cut(x)) for x in lines], "country")
        self.asked, operator = [], site.operator
        site.virtual.taps.append(self._tap)
        self.vehicle = vehicle = Vehicle(COUNTRY, 0, gps_error=2)
        config = convert({"robot": {"id": "rover"}, "roads": roads or {}}, Config, "test")

        def boot(ports):
            daemon, vehicle.clock = Daemon(config, ports, vehicle), ports.clock
            vehicle.start(lambda raw: (kept := tamper(raw)) and daemon.robot.on_reading(kept))
            return daemon

        self.node = site.add_service("rover", boot)
        self.robot = self.node.service.robot
        site.run(2)
        self.view = operator.view("rover")

    def _tap(self, _, message):
        if message.topic.endswith("roads-model"):
            self.asked.append((self.vehicle.along, json.loads(message.payload)["body"]["radius"]))

    def to(self, along):
        self.vehicle.speed = 5
        self.site.run(1000, until=lambda: self.vehicle.along >= along)
        self.vehicle.speed = 0
        self.site.run(2)
        return self

    def command(self, op, **fields):
        return self.site.play(self.site.command("rover", op, **fields))

    @property
    def error(self):
        pose = self.robot.localization.reported.estimate.geodetic
        return separation(pose.latitude, pose.longitude, *self.vehicle.degrees)

    @property
    def variance(self):
        return self.robot.localization.reported.estimate.covariance[:2, :2].trace()

    @property
    def mode(self):
        return self.robot.describe().roads.mode

    def told(self, kind):
        return [event.text for event in self.view.events if event.kind == kind]


@pytest.fixture
def site():
    with Site(0) as site:
        yield site


def without_gps(reading):
    return None if isinstance(reading, GpsFix) else reading


def test_it_starts_from_gps_asks_every_100_m_and_publishes_where_it_is(site):
    trip = Trip(site).to(480)
    pose = trip.view.pose
    assert separation(pose.latitude, pose.longitude, *trip.vehicle.degrees) < 2
    assert pose.height == pytest.approx(trip.vehicle.height, abs=0.5)
    assert pose.yaw == pytest.approx(trip.vehicle.pose.yaw, abs=0.08)
    assert (trip.view.state["localization"], trip.mode) == ("tracking", "on_road")
    distances, radii = zip(*trip.asked, strict=True)
    assert set(radii) == {200}
    assert len(distances) >= 4
    assert all(90 < gap < 135 for gap in np.diff(distances))


def test_it_waits_to_be_told_where_it_is(site):
    trip = Trip(site, tamper=without_gps)
    assert (trip.view.pose, trip.view.state["localization"]) == (None, "unknown")
    assert "set_position" in trip.view.state["roads"]["problem"]
    assert trip.command("set_position", latitude=146.5, longitude=6.5).status == "rejected"
    assert trip.command("set_position", latitude=46.5, longitude=6.5).status == "done"
    assert trip.to(220).error < 2.5


def test_out_of_network_and_model_it_reckons_and_then_recovers(site):
    trip = Trip(site).to(230)
    trip.node.link.up = False
    inside = trip.to(300).variance
    assert trip.mode == "on_road"
    assert trip.to(600).mode == "dead_reckoning"
    assert 4 * inside < trip.variance < trip.to(700).variance
    assert trip.error < 3 * math.sqrt(trip.variance)
    trip.node.link.up = True
    assert trip.to(850).error < 2
    assert trip.mode == "on_road"
    assert len(trip.told("roads")) == 1


def test_a_route_fetched_beforehand_needs_no_network(site):
    trip = Trip(site)
    points = [COUNTRY.frame.lift(*COUNTRY.at(along)[0][:2]) for along in range(0, 900, 20)]
    assert trip.command("set_route", points=np.array(points).tolist()).status == "done"
    assert "no road" in trip.command("set_route", points=[[1, 2]]).reason
    trip.node.link.up = False
    assert trip.to(800).error < 2
    assert trip.mode == "on_road"


@pytest.mark.parametrize(
    ("latitude", "longitude", "cause"), [(6.5, 46.5, "swapped"), (46.6, 6.5, "no road within 200")]
)
def test_a_start_far_from_any_road_is_explained(site, latitude, longitude, cause):
    trip = Trip(site, {"start": {"latitude": latitude, "longitude": longitude}}).to(60)
    (text,) = trip.told("roads")
    assert cause in text
    assert cause in trip.view.state["roads"]["problem"]


@pytest.mark.parametrize("compass_after", [30, math.inf])
def test_a_compass_may_come_late_or_never(site, compass_after):
    def tamper(reading):
        early = isinstance(reading, Attitude) and site.time < compass_after
        return replace(reading, yaw=0.0, absolute=False) if early else reading

    assert Trip(site, {"start": {"latitude": 46.5, "longitude": 6.5}}, tamper).to(480).error < 3


def test_the_start_of_the_scenario_with_pictures():
    result = run_headless("roads", length=280)
    assert result["success"]
    assert result["fixes"] >= 2
