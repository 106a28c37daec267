"""Hokuyo's lidars that speak SCIP 2.0, such as the URG-04LX."""

import math
from typing import NamedTuple

import numpy as np

from ..ext._wire import scip_ranges
from ._counters import DeviceClock
from ._driver import DeviceError
from ._lidar import Lidar, SerialLidarSettings
from ._samples import Sweep

_LONGEST_SCAN = 16384
"""Bytes kept of an unfinished reply: more than a scan of 4096 steps at three bytes each."""
_SCAN_FOLLOWS = b"\n99b\n"


class Geometry(NamedTuple):
    """The reply to ``PP``: millimetres, steps, and turns a minute."""

    dmax: int
    ares: int
    amin: int
    amax: int
    afrt: int
    scan: int

    @property
    def stream_request(self) -> bytes:
        return b"MD%04d%04d01000\n" % (self.amin, self.amax)


def is_summed(text: bytes, check: bytes) -> bool:
    """Whether ``check`` is SCIP's checksum of ``text``."""
    return check == bytes([sum(text) % 64 + 0x30])


def parse_status(reply: bytes, request: bytes) -> bytes | None:
    """The two characters after a request's echo."""
    line = reply.partition(request)[2][:4]
    return line[:2] if line[3:] == b"\n" and is_summed(line[:2], line[2:3]) else None


def parse_geometry(reply: bytes) -> Geometry | None:
    values = {}
    for line in reply.partition(b"PP\n00P\n")[2].split(b"\n"):
        key, _, value = line[:-2].partition(b":")
        if is_summed(line[:-2], line[-1:]) and value.isdigit() and len(value) < 7:
            values[key.lower()] = int(value)
    found = Geometry._make(values.get(name.encode(), -1) for name in Geometry._fields)
    sound = min(found.dmax, found.ares, found.scan) > 0 and found.afrt >= 0
    return found if sound and 0 <= found.amin < found.amax < 4096 else None


class ScipCodec:
    """Decodes the stream of scans that follows an ``MD`` request."""

    def __init__(self, geometry: Geometry) -> None:
        self.pending = b""
        self.fault: int | None = None
        """The status with which the sensor has given up, if it has."""
        self._echo, self._max_range = geometry.stream_request[:-3], geometry.dmax / 1000
        steps = np.arange(geometry.amin, geometry.amax + 1) - geometry.afrt
        self._angles = (steps * math.tau / geometry.ares).astype(np.float32)
        self._spin = math.tau * geometry.scan / 60
        self._clock = DeviceClock(24)

    def feed(self, data: bytes, now: float) -> list[Sweep]:
        *replies, rest = (self.pending + data).split(b"\n\n")
        self.pending = rest[-_LONGEST_SCAN:]
        return [sweep for reply in replies if (sweep := self._decode(reply + b"\n", now))]

    def _decode(self, reply: bytes, now: float) -> Sweep | None:
        _, found, lines = reply.rpartition(_SCAN_FOLLOWS)
        if not found:
            status = parse_status(reply.partition(self._echo)[2], b"\n")
            if status and status.isdigit() and 50 <= int(status) <= 97:
                self.fault = int(status)
            return None
        ranges = scip_ranges(lines[6:]) if is_summed(lines[:4], lines[4:5]) else None
        if ranges is None or len(ranges) != len(self._angles):
            return None
        ticks = sum(digit - 0x30 << 18 - 6 * place for place, digit in enumerate(lines[:4]))
        # The time is that of step 0, but it is sent when the last step has been measured.
        stamp = self._clock.stamp(ticks, now)
        return Sweep(stamp, self._spin, self._angles, ranges, self._max_range)


class Hokuyo(Lidar[SerialLidarSettings]):
    """Asks the lidar for its geometry, and then for an endless stream of scans."""

    Settings = SerialLidarSettings
    kind = "a Hokuyo lidar"
    # Read on a thread. A scan arrives whole every other tick, so from the loop each would wait
    # equally long, and the clock could not tell that delay from the offset.
    interval = 0.007
    _geometry: Geometry
    _scip: ScipCodec

    def new_codec(self) -> ScipCodec:
        self._scip = ScipCodec(self._geometry)
        return self._scip

    def begin(self) -> None:
        # It may still be streaming, or have started in SCIP 1.1. The replies vary.
        for request in (b"\nQT\n", b"SCIP2.0\n"):
            self.port.write(request)
            self.pause(0.1)
        self._geometry = self.demand(b"PP\n", parse_geometry)
        self._command(b"BM\n", b"00", b"02")
        self._command(self._geometry.stream_request, b"00", b"99")

    def end(self) -> None:
        self.port.write(b"QT\n")

    def silence(self) -> DeviceError | None:
        if self._scip.fault:
            return DeviceError(f"It reports hardware fault {self._scip.fault}.", "Cycle its power.")
        return super().silence()

    def _command(self, request: bytes, *good: bytes) -> None:
        status = self.demand(request, lambda reply: parse_status(reply, request))
        if status not in good:
            raise DeviceError(
                f"It refuses {request[:2].decode()} with status {status.decode('latin-1')!r}.",
                "Give it a supply of 5 V and 1 A, and cycle its power.",
            )


DRIVER = Hokuyo
