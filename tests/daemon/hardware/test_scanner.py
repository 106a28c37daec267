import math

import numpy as np
import pytest

from support.emulated import make_body
from waypost._common.errors import WaypostError
from waypost._common.footprint import Footprint
from waypost._common.geometry import Mount, Pose, Twist
from waypost.daemon._core.track import OdometryTrack
from waypost.daemon._hardware.deskew import ScanDeskewer
from waypost.drivers import Sweep, _hokuyo, _rplidar
from waypost.drivers._ld19 import Ld19Codec
from waypost.drivers._readings import Odometry
from waypost.ext._deskew import deskew
from waypost.sim._emulators.bench import EMULATORS

URG = _hokuyo.Geometry(5600, 1024, 44, 725, 384, 600)
LIDARS = {
    "rplidar": (_rplidar.RplidarCodec, _rplidar.SCAN),
    "ld19": (Ld19Codec, b""),
    "hokuyo": (lambda: _hokuyo.ScipCodec(URG), b"SCIP2.0\n" + URG.stream_request),
}


def mean_error(kind, mount, with_odometry):
    """Of the scans of a robot on a fast arc, against the truth at each one's stamp."""
    body = make_body(start=Pose(2.5, 2.0))
    world, device, codec = body.world, EMULATORS[kind](body), LIDARS[kind][0]()
    device.mount, device.upside_down = mount.planar, bool(mount.roll)
    device.hear(LIDARS[kind][1])
    scanner, track, wire, errors = (
        ScanDeskewer(kind, mount, (), Footprint(0.18)),
        OdometryTrack(),
        b"",
        [],
    )
    body.command(Twist(0.5, 1.5))
    for step in range(600):
        world.step(0.002)
        track.add(Odometry(world.time, body.pose, body.twist))
        wire += device.speak()
        if step % (3 if kind == "hokuyo" else 25) == 0:
            for sweep in codec.feed(wire, world.time):
                scan = scanner.scan(sweep, track if with_odometry else OdometryTrack())
                truth = world.cast(track.at(scan.stamp).compose(scan.mount), scan.angles, 12, body)
                assert (np.diff(scan.angles) >= 0).all()
                errors.append(np.nanmedian(abs(scan.ranges - truth)))
            wire = b""
    return np.mean(errors[-4:])


@pytest.mark.parametrize("kind", LIDARS)
@pytest.mark.parametrize("mount", [Mount(), Mount(x=0.1, y=-0.03, roll=math.pi, yaw=2.0)])
def test_scans_are_straightened_down_to_the_sensors_noise(kind, mount):
    assert mean_error(kind, mount, True) < 0.012


def test_they_are_bent_otherwise():
    assert mean_error("ld19", Mount(), False) > 0.04


def scan_of(ranges, mount, hidden=()):
    angles = np.radians(np.arange(0, -360, -90, dtype=np.float32) - 10)
    sweep = Sweep(1.0, -60.0, angles, np.array(ranges, np.float32), 12.0)
    return ScanDeskewer("lidar", mount, hidden, Footprint(0.2)).scan(sweep, OdometryTrack())


def test_the_robot_is_not_an_obstacle_to_itself():
    scan = scan_of([0.15, 1.0, 0.25, math.inf], Mount(x=0.1))
    assert scan.ranges == pytest.approx([1.0, 0.15, math.inf, math.nan], nan_ok=True)


def test_hidden_sectors_are_in_the_robots_frame_and_may_cross_its_back():
    scan = scan_of([1, 1, 1, math.inf], Mount(yaw=math.pi / 2), [(2.8, -2.8)])
    assert len(scan.points) == 3
    assert not np.isinf(scan.ranges).any()


def test_upside_down_by_pitch_is_upside_down_by_roll_and_turned_round():
    one, other = (scan_of([1, 2, 3, 4], m) for m in (Mount(pitch=3.1416), Mount(0, 0, 0, 3.1416)))
    assert one.points == pytest.approx(-other.points, abs=1e-3)


def test_a_mount_in_degrees_is_refused():
    with pytest.raises(WaypostError, match="radians"):
        ScanDeskewer("lidar", Mount(roll=180), (), Footprint(0.2))


def test_a_malformed_sweep_fails_in_its_driver_and_not_on_the_control_loop():
    with pytest.raises(ValueError, match="spin"):
        Sweep(1.0, 0.0, np.ones(3), np.ones(3), 12.0)


def test_the_kernel_checks_its_sizes():
    three, none = np.zeros(3, np.float32), np.zeros((0, 2), np.float32)
    with pytest.raises(ValueError, match="each angle"):
        deskew(three, three, 1, (0, 0, 0), (0, 0, 0), none, np.zeros((2, 2), np.float32))


def test_a_lidar_with_no_return_at_all_is_covered_rather_than_in_the_open():
    assert np.isnan(scan_of([math.inf] * 4, Mount()).ranges).all()
