"""Sensors on a simulated body, on virtual time."""

import contextlib
import errno
import json
import math
import time
from types import SimpleNamespace

import cv2
import gpiod
import numpy as np
import smbus2

from waypost._common.geometry import Pose, Twist
from waypost.drivers import Lens, _gpio_encoder
from waypost.drivers._registry import create_driver
from waypost.sim._body import BodySpec
from waypost.sim._chips import As5600Chip, Bno055Chip, I2cBusEmulator, Mpu6050Chip
from waypost.sim._floorplan import Floorplan
from waypost.sim._pins import EncoderPins
from waypost.sim._world import World

from .data import data


def depth_frame(name):
    """A real Kinect's depth in metres, and its lens."""
    about = json.loads(data("rgbd", "expected.json").read_text())[name]
    raw = cv2.imread(str(data("rgbd", about["depth"])), cv2.IMREAD_UNCHANGED)
    return (raw / about["depth_units_per_metre"]).astype(np.float32), Lens(**about["camera"])


def wire_pins(monkeypatch, folder, body):
    """A Pi 5's header, with the left wheel on pin 17. Returns the list of requests made."""
    labels, requests = {"gpiochip0": "gpio-brcmstb@107d508500", "gpiochip4": "pinctrl-rp1"}, []
    for name in labels:
        (folder / name).touch()

    def chip(path):
        info = SimpleNamespace(label=labels[path.rpartition("/")[2]])
        return contextlib.nullcontext(SimpleNamespace(get_info=lambda: info))

    def request_lines(path, config, consumer, event_buffer_size):
        ((pins, settings),) = config.items()
        assert path.endswith("gpiochip4") and settings.edge_detection == gpiod.line.Edge.BOTH
        if 2 in pins:
            raise OSError(errno.EBUSY, "busy")
        wheel, per_metre = int(17 not in pins), 1320 / (math.pi * 0.07)
        requests.append(EncoderPins(body, wheel, per_metre, pins, event_buffer_size))
        return requests[-1]

    monkeypatch.setattr(_gpio_encoder, "DEVICES", folder)
    monkeypatch.setattr(gpiod, "Chip", chip)
    monkeypatch.setattr(gpiod, "request_lines", request_lines)
    return requests


def wire_sensors(monkeypatch, folder, body, encoder, imu):
    """Two encoders and an IMU on a body. Returns their tables, and the chips by bus and address."""
    chips = {(1, 0x68): Mpu6050Chip(body), (1, 0x28): Bno055Chip(body)}
    monkeypatch.setattr(smbus2, "SMBus", lambda: I2cBusEmulator(chips))
    wire_pins(monkeypatch, folder, body)
    tables = {"imu": {"driver": imu}}
    for wheel, side in enumerate(("left", "right")):
        chips[1 + wheel, 0x36] = As5600Chip(body, wheel, 0.07)
        pins = {"pins": [17 + wheel, 27 + wheel], "counts_per_turn": 1320}
        own = {"bus": 1 + wheel} if encoder == "as5600" else pins
        tables[side] = {"driver": encoder, "wheel": side, "wheel_diameter": 0.07, **own}
    return tables, chips


class Workbench:
    def __init__(self, monkeypatch):
        self.world = World(Floorplan(20, 20).grid, 0)
        self.body = self.world.add_body(Pose(10, 10, 0.5), BodySpec(scale_error=0, slip=0))
        self.chips = {}
        self._monkeypatch = monkeypatch
        monkeypatch.setattr(smbus2, "SMBus", lambda: I2cBusEmulator(self.chips))

    def open(self, **table):
        driver = create_driver("device", table)
        driver.pause = self.world.step
        clock = SimpleNamespace(monotonic=lambda: self.world.time)
        self._monkeypatch.setattr(f"{type(driver).__module__}.time", clock)
        driver.open()
        return driver

    def run(self, driver, seconds, v=0.0, w=0.0):
        self.body.command(Twist(v, w))
        samples = []
        for _ in range(round(seconds / driver.interval)):
            self.world.step(driver.interval)
            samples += driver.read()
        return samples


class Webcam:
    """Stands in for ``cv2.VideoCapture``: 30 frames a second, and one size whatever is asked."""

    def __init__(self, pictures):
        self.pictures, self.asked, self.released = iter(pictures), {}, False
        self.picture = next(self.pictures)
        self.stamp = time.monotonic() - 3
        self.decoded = 0

    def isOpened(self):
        return True

    def set(self, key, value):
        self.asked[key] = value

    def get(self, key):
        height, width = self.picture.shape[:2]
        return {0: self.stamp * 1000, 3: width, 4: height}[key]

    def grab(self):
        self.picture, self.stamp = next(self.pictures, None), self.stamp + 1 / 30
        return self.picture is not None

    def retrieve(self):
        self.decoded += 1
        return True, self.picture

    def release(self):
        self.released = True
