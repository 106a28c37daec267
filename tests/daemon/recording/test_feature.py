import numpy as np
import pytest

from waypost._common.geometry import Pose
from waypost._maps.grid import SiteMap
from waypost._maps.rosmap import write_map
from waypost.daemon._features.recording.feature import Recording
from waypost.daemon._features.recording.reader import read
from waypost.drivers._readings import Frame, Lens, Odometry, Scan
from waypost.sim._floorplan import Floorplan
from waypost.sim._site import Site


@pytest.fixture
def site():
    with Site() as site:
        site.map = SiteMap("room", Floorplan(6, 4).grid)
        site.build(site.map.grid)
        yield site


def start(site, **settings):
    node = site.add_robot("r1", Pose(1.0, 1.0, 0.0), site.map, {"recording": settings})
    site.run(0.5)
    return node.service.robot


def said(site):
    return " ".join(event.text for event in site.operator.view("r1").events)


def test_a_drive_is_recorded_on_command_and_replays(site, tmp_path, waypost):
    start(site, folder=str(folder := tmp_path / "recordings"))
    assert site.operator.view("r1").state["recording"] is None and not folder.exists()
    assert site.play(site.command("r1", "record")).status == "done"
    assert site.play(site.command("r1", "goto", x=4.0, y=2.0)).status == "done"
    (path,) = folder.iterdir()
    assert site.operator.view("r1").state["recording"] == {"file": path.name}
    site.play(site.command("r1", "record", on=False))
    site.run(1)
    assert site.operator.view("r1").state["recording"] is None
    readings = list(read(path, pytest.fail))
    scans = sum(isinstance(one, Scan) for one in readings)
    assert scans > 30 and any(isinstance(one, Odometry) for one in readings)

    write_map(site.map.grid, room := tmp_path / "room.yaml")
    replay = ("replay", path, "--map", room, "--start", "1,1,0", "--out", tmp_path / "run.tum")
    for share in (1, 0.7):
        path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
        outcome = waypost(*replay)
        assert outcome.code == 0, outcome.err
        poses = np.loadtxt(tmp_path / "run.tum")
        if share == 1:
            assert len(poses) == scans
            assert poses[-1, 1:3] == pytest.approx(site.robots["r1"].body.pose[:2], abs=0.15)
    assert scans / 2 < len(poses) < scans


def test_pictures_are_thinned_and_closing_ends_the_file(site, tmp_path):
    robot = start(site, folder=str(tmp_path), enabled=True, pictures_per_second=2)
    for _ in range(100):
        site.step()
        robot.on_reading(
            Frame(robot.ports.clock(), np.zeros((8, 8), np.uint8), Lens(8, 8, 8, 8, 4, 4))
        )
    site.robots["r1"].stop()
    (path,) = tmp_path.iterdir()
    assert sum(isinstance(one, Frame) for one in read(path, pytest.fail)) in (10, 11)


def test_a_stalled_disk_costs_readings_and_not_memory(site, tmp_path, monkeypatch):
    robot = start(site, folder=str(tmp_path), enabled=True)
    monkeypatch.setattr(robot.ports.workers, "busy", lambda lane: lane == "recording")
    recording = robot.features[Recording]
    for _ in range(5000):
        recording.on_reading(Odometry(robot.ports.clock(), Pose()))
    site.run(1)
    assert said(site).count("too slow") == 1
    site.robots["r1"].stop()
    assert len(list(read(next(tmp_path.iterdir())))) <= 2050


def test_a_folder_that_cannot_be_written_stops_only_the_recording(site, tmp_path):
    (tmp_path / "file").touch()
    start(site, folder=str(tmp_path / "file" / "below"), enabled=True)
    site.run(2)
    assert "Recording has failed. Cannot write to" in said(site)
    assert site.operator.view("r1").state["recording"] is None
    assert site.play(site.command("r1", "goto", x=2.0, y=2.0)).status == "done"


def test_with_nowhere_to_write_the_command_is_rejected(site):
    start(site)
    order = site.play(site.command("r1", "record"))
    assert order.status == "rejected" and "recording.folder" in order.reason
