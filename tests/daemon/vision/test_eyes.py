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
    events = []
    ports = SimpleNamespace(workers=VirtualWorkers())
    return SimpleNamespace(now=0.0, ports=ports, events=events, event=lambda *e: events.append(e))


def blank(stamp, camera="camera"):
    return Frame(stamp, np.zeros((32, 32), np.uint8), VGA, source=camera)


def test_each_watcher_gets_what_it_asked_for_and_not_on_the_loop(robot):
    studio, eyes, codes, markers = Studio(), TagDetector(robot), [], []
    studio.scenery.hang([marker_print(3, 0.06), qr_print("x", 0.06, right=0.09)], WALL)
    eyes.watch(codes.append)
    eyes.watch(markers.append, codes=False, family=FAMILY)
    eyes.watch(pytest.fail, camera="rear")
    eyes.on_reading(studio.look(facing_wall(0.5))[0])
    assert not codes
    robot.ports.workers.work()
    assert [each.text for each in codes[0].sightings] == ["x"]
    assert [each.id for each in markers[0].sightings] == [3]


def test_frames_are_dropped_while_busy_or_once_stale(robot):
    eyes, views = TagDetector(robot), []
    eyes.watch(views.append, rate=100)
    for frame in (blank(0.0), blank(0.1), blank(0.1, "rear"), blank(0.2)):
        eyes.on_reading(frame)
    robot.ports.workers.work()
    robot.now = 5.0
    eyes.on_reading(blank(0.3))
    robot.ports.workers.work()
    assert [(v.frame.stamp, v.frame.source) for v in views] == [(0.0, "camera"), (0.1, "rear")]


@pytest.mark.parametrize(("rate", "expected"), [(0, 0), (4, 40), (8, 80), (30, 150)])
def test_the_rate_is_kept(robot, rate, expected):
    eyes, views = TagDetector(robot), []
    eyes.watch(views.append, rate=rate)
    for step in range(150):
        robot.now = step / 15
        eyes.on_reading(blank(robot.now))
        robot.ports.workers.work()
    assert len(views) == expected


def test_a_closed_watch_hears_no_more(robot):
    eyes = TagDetector(robot)
    watch = eyes.watch(pytest.fail)
    eyes.on_reading(blank(0))
    watch.close()
    robot.ports.workers.work()
    assert not eyes.wants(10)


def test_unreadable_frames_are_reported_once(robot):
    eyes = TagDetector(robot)
    eyes.watch(pytest.fail)
    for stamp in range(3):
        eyes.on_reading(Frame(stamp, np.zeros((32, 32)), VGA))
        robot.ports.workers.work()
    assert [kind for kind, *_ in robot.events] == ["camera"]
