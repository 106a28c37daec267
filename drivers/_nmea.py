"""Satellite receivers that speak NMEA 0183."""

import math
import re
import time
from functools import reduce
from operator import xor
from typing import Annotated

from msgspec import Meta

from .._common.health import Health
from ._driver import DeviceError
from ._readings import GpsFix
from ._serial import Baud, SerialDriver, SerialSettings

_LONGEST = 160
"""Bytes kept of an unfinished sentence: about twice the standard's 82, which some exceed."""
_SENTENCE = re.compile(rb"\$([A-Z]{2}(?:GGA|RMC|GST),[ -#%-)+-~]{0,140})\*([0-9A-Fa-f]{2})")
_DECIMAL = re.compile(r"-?\d{1,6}(\.\d*)?")
_RANGE_ERROR = {"1": 3.0, "2": 1.5, "3": 3.0, "4": 0.03, "5": 0.4, "9": 1.5}
"""Metres for each unit of HDOP, by the quality of fix. The other qualities are not measurements."""
_USUAL_HDOP = 2.0
"""The HDOP assumed when a sentence gives none: a mediocre view of the sky."""
_EPOCHS = 3
"""Epochs without a GGA after which RMC is used, and without a GST after which its error lapses."""
_NO_FIX = Health(False, "It has no fix.", "Give its antenna a view of the sky, and some minutes.")


class NmeaSettings(SerialSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "nmea"``."""

    baud: Baud = 9600
    latency: Annotated[float, Meta(ge=0, le=2)] = 0.1
    """Seconds from a measurement to the arrival of its sentence."""


class NmeaCodec:
    """Decodes sentences into one fix an epoch: from GGA or, if none is sent, from RMC."""

    def __init__(self) -> None:
        self.pending = b""
        self.heard = -math.inf
        """The stamp of the last sentence about position, with a fix in it or not."""
        self._without_gga = 0
        self._deviation, self._deviation_age = 0.0, _EPOCHS
        self._epoch = ""

    def feed(self, data: bytes, stamp: float) -> list[GpsFix]:
        data, end, fixes = self.pending + data, 0, []
        for sentence in _SENTENCE.finditer(data):
            end = sentence.end()
            if reduce(xor, sentence[1]) == int(sentence[2], 16):
                self.heard = stamp
                fields = sentence[1].decode().split(",") + [""] * 12
                if (fix := self._decode(fields, stamp)) and fields[1] != self._epoch:
                    self._epoch = fields[1] or "unknown"
                    self._deviation_age += 1
                    fixes.append(fix)
        self.pending = data[end:][-_LONGEST:]
        return fixes

    def _decode(self, fields: list[str], stamp: float) -> GpsFix | None:
        kind = fields[0][2:]
        if kind == "GST":
            if deviation := max(_number(fields[6]) or 0, _number(fields[7]) or 0, 0):
                self._deviation, self._deviation_age = deviation, 0
        elif kind == "GGA":
            self._without_gga = 0
            if error := _RANGE_ERROR.get(fields[6]):
                hdop = abs(_number(fields[8]) or _USUAL_HDOP)
                return self._fix(stamp, fields[2:6], _number(fields[9]), error * hdop)
        else:
            self._without_gga += 1
            measured = fields[2] == "A" and fields[12] not in ("E", "M", "N", "S")
            if measured and self._without_gga >= _EPOCHS:
                return self._fix(stamp, fields[3:7], None, _RANGE_ERROR["1"] * _USUAL_HDOP)
        return None

    def _fix(
        self, stamp: float, position: list[str], altitude: float | None, accuracy: float
    ) -> GpsFix | None:
        latitude = _degrees(position[0], {"N": 1, "S": -1}.get(position[1]), 90)
        longitude = _degrees(position[2], {"E": 1, "W": -1}.get(position[3]), 180)
        if latitude is None or longitude is None or latitude == longitude == 0:
            return None
        if self._deviation_age < _EPOCHS:
            accuracy = self._deviation
        return GpsFix(stamp, latitude, longitude, altitude, accuracy)


def _number(text: str) -> float | None:
    return float(text) if _DECIMAL.fullmatch(text) else None


def _degrees(text: str, sign: int | None, limit: int) -> float | None:
    if sign is None or (number := _number(text)) is None:
        return None
    whole, minutes = divmod(number, 100)
    degrees = whole + minutes / 60
    return sign * degrees if minutes < 60 and 0 <= degrees <= limit else None


class Nmea(SerialDriver[NmeaSettings]):
    """Reads a receiver's stream. One that talks but has no fix gets a warning, and stays open."""

    Settings = NmeaSettings
    kind = "an NMEA 0183 receiver"
    gives = (GpsFix,)
    patience = 3.0

    def begin(self) -> None:
        self._codec = NmeaCodec()

    def read(self) -> list[GpsFix]:
        data = self.receive()
        fixes = self._codec.feed(data, self.port.heard - self.settings.latency) if data else []
        if fixes:
            self.warning = None
        return fixes

    def silence(self) -> DeviceError | None:
        if time.monotonic() > self._codec.heard + self.settings.latency + self.patience:
            return super().silence()
        self.warning = _NO_FIX
        return None


DRIVER = Nmea
