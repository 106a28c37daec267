from types import SimpleNamespace

import numpy as np
import pytest

from support.studio import FAMILY, WALL, Studio, facing_wall
from waypost.daemon._vision.detector import TagDetector
from waypost.daemon._vision.prints import marker_print, qr_print
from waypost.drivers._readings import Frame
from waypost.sim._camera import VGA
from waypost.sim._nodes import VirtualWorkers


@pytest.fixture
def robot():
    robot = SimpleNamespace(now=0.0, events=[], localization=SimpleNamespace(overridden=False))
    robot.ports = SimpleNamespace(workers=VirtualWorkers(), clock=lambda: robot.now)
    robot.detector = TagDetector(robot.ports, robot.localization, lambda *e: robot.events.append(e))
    return robot


def blank(stamp, camera="camera"):
    return Frame(stamp, np.zeros((32, 32), np.uint8), VGA, source=camera)


def test_each_watcher_gets_what_it_asked_for_and_not_on_the_loop(robot):
    studio, detector, codes, markers = Studio(), robot.detector, [], []
    studio.scenery.hang([marker_print(3, 0.06), qr_print("x", 0.06, right=0.09)], WALL)
    detector.subscribe(codes.append)
    detector.subscribe(markers.append, codes=False, family=FAMILY)
    detector.subscribe(pytest.fail, camera="rear")
    detector.on_reading(studio.look(facing_wall(0.5))[0])
    assert not codes
    robot.ports.workers.work()
    assert [each.text for each in codes[0].sightings] == ["x"]
    assert [each.id for each in markers[0].sightings] == [3]


def test_frames_are_dropped_while_busy_or_once_stale(robot):
    detector, views = robot.detector, []
    detector.subscribe(views.append, rate=100)
    for frame in (blank(0.0), blank(0.1), blank(0.1, "rear"), blank(0.2)):
        detector.on_reading(frame)
    robot.ports.workers.work()
    robot.now = 5.0
    detector.on_reading(blank(0.3))
    robot.ports.workers.work()
    assert [(v.frame.stamp, v.frame.source) for v in views] == [(0.0, "camera"), (0.1, "rear")]


@pytest.mark.parametrize(("rate", "expected"), [(0, 0), (4, 40), (8, 80), (30, 150)])
def test_the_rate_is_kept(robot, rate, expected):
    detector, views = robot.detector, []
    detector.subscribe(views.append, rate=rate)
    for step in range(150):
        robot.now = step / 15
        detector.on_reading(blank(robot.now))
        robot.ports.workers.work()
    assert len(views) == expected


def test_a_closed_watch_hears_no_more(robot):
    detector = robot.detector
    watch = detector.subscribe(pytest.fail)
    detector.on_reading(blank(0))
    watch.close()
    robot.ports.workers.work()
    assert not detector.wants(10)


def test_unreadable_frames_are_reported_once(robot):
    detector = robot.detector
    detector.subscribe(pytest.fail)
    for stamp in range(3):
        detector.on_reading(Frame(stamp, np.zeros((32, 32)), VGA))
        robot.ports.workers.work()
    assert [kind for kind, *_ in robot.events] == ["camera"]


def test_while_another_robot_localises_frames_are_read_only_for_the_ride(robot):
    detector, views = robot.detector, []
    detector.subscribe(pytest.fail)
    robot.localization.overridden = True
    assert not detector.wants(0.0)
    detector.subscribe(views.append, while_riding=True)
    detector.on_reading(blank(0.0))
    robot.ports.workers.work()
    assert len(views) == 1
