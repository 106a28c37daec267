"""WGS 84: degrees of latitude and longitude, Earth-centred (ECEF) and east-north-up coordinates.

Every function takes numbers or arrays alike.
"""

import math
from typing import Any, TypeAlias

import numpy as np

Values: TypeAlias = Any
"""A float, or an array of them."""

_A = 6378137.0
"""The semi-major axis (m) of the WGS 84 ellipsoid."""
_B = _A * (1 - 1 / 298.257223563)
"""Its semi-minor axis (m), from the flattening that WGS 84 defines."""
_E2 = 1 - (_B / _A) ** 2
"""Its first eccentricity, squared."""
_SECOND_E2 = (_A / _B) ** 2 - 1
"""Its second eccentricity, squared."""


def to_ecef(latitude: Values, longitude: Values, height: Values) -> tuple[Values, Values, Values]:
    phi, lam = np.radians(latitude), np.radians(longitude)
    sine = np.sin(phi)
    normal = _A / np.sqrt(1 - _E2 * sine**2)
    out = (normal + height) * np.cos(phi)
    return out * np.cos(lam), out * np.sin(lam), (normal * (1 - _E2) + height) * sine


def from_ecef(x: Values, y: Values, z: Values) -> tuple[Values, Values, Values]:
    """Bowring's formula, with a height that also holds at the poles and the equator."""
    out = np.hypot(x, y)
    u = np.arctan2(z * _A, out * _B)
    phi = np.arctan2(z + _SECOND_E2 * _B * np.sin(u) ** 3, out - _E2 * _A * np.cos(u) ** 3)
    sine = np.sin(phi)
    height = out * np.cos(phi) + z * sine - _A * np.sqrt(1 - _E2 * sine**2)
    return np.degrees(phi), np.degrees(np.arctan2(y, x)), height


def metres_per_degree(latitude: Values) -> tuple[Values, Values]:
    """Metres in a degree of longitude, and in a degree of latitude, at this latitude."""
    phi = np.radians(latitude)
    squash = 1 - _E2 * np.sin(phi) ** 2
    normal = np.radians(_A) / np.sqrt(squash)
    return normal * np.cos(phi), normal * (1 - _E2) / squash


def wrap_degrees(angle: Values) -> Values:
    return angle - 360 * np.round(angle / 360)


def separation(lat_a: Values, lon_a: Values, lat_b: Values, lon_b: Values) -> Values:
    """Metres in a straight line between points on the ellipsoid."""
    a, b = to_ecef(lat_a, lon_a, 0.0), to_ecef(lat_b, lon_b, 0.0)
    return np.sqrt(sum((p - q) ** 2 for p, q in zip(a, b, strict=True)))


class Enu:
    """A local frame whose axes point east, north and up from an origin on Earth."""

    def __init__(self, latitude: float, longitude: float, height: float = 0.0) -> None:
        self.latitude, self.longitude, self.height = latitude, longitude, height
        self._origin = [float(value) for value in to_ecef(latitude, longitude, height)]
        sp, cp = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
        sl, cl = math.sin(math.radians(longitude)), math.cos(math.radians(longitude))
        self._axes = ((-sl, cl, 0.0), (-sp * cl, -sp * sl, cp), (cp * cl, cp * sl, sp))
        squash = 1 - _E2 * sp**2
        self._radii = (_A / squash**0.5 + height, _A * (1 - _E2) / squash**1.5 + height)

    def to_local(
        self, latitude: Values, longitude: Values, height: Values
    ) -> tuple[Values, Values, Values]:
        point = to_ecef(latitude, longitude, height)
        x, y, z = (value - origin for value, origin in zip(point, self._origin, strict=True))
        east, north, up = (a * x + b * y + c * z for a, b, c in self._axes)
        return east, north, up

    def to_geodetic(self, east: Values, north: Values, up: Values) -> tuple[Values, Values, Values]:
        rows = zip(self._origin, *self._axes, strict=True)
        return from_ecef(*(origin + a * east + b * north + c * up for origin, a, b, c in rows))

    def flatten(self, latitude: Values, longitude: Values) -> tuple[Values, Values]:
        """East and north on the level of the origin, so that unknown heights do not matter."""
        return self.to_local(latitude, longitude, self.height)[:2]

    def lift(self, east: Values, north: Values) -> tuple[Values, Values]:
        """The inverse of ``flatten``."""
        drop = (east**2 / self._radii[0] + north**2 / self._radii[1]) / 2
        return self.to_geodetic(east, north, -drop)[:2]

    def convergence(self, longitude: Values) -> Values:
        """What to add to a heading from true east at that longitude, for one in this frame."""
        return np.radians(wrap_degrees(longitude - self.longitude)) * self._axes[2][2]
