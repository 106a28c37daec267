"""Moves a lidar's rays to where they would be had all been measured at once."""

from libc.math cimport INFINITY, M_PI, NAN

cdef extern from "<math.h>" nogil:
    float atan2f(float, float)
    float cosf(float)
    float floorf(float)
    float sinf(float)
    float sqrtf(float)


cdef inline float _around(float angle) noexcept nogil:
    """The same angle, between 0 and a full turn."""
    return angle - <float>(2 * M_PI) * floorf(angle * <float>(0.5 / M_PI))


cdef inline bint _is_hidden(const float[:, ::1] sectors, float angle) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(sectors.shape[0]):
        if _around(angle - sectors[i, 0]) <= sectors[i, 1]:
            return True
    return False


def deskew(const float[::1] angles, const float[::1] ranges, float handedness,
           (float, float, float) earlier, (float, float, float) body,
           const float[:, ::1] hidden, float[:, ::1] out):
    """Fill ``out`` with angles (-pi to pi) and ranges, as seen from where the sweep ended.

    ``handedness`` is -1 for a sensor that is upside down, and all else is in its level frame:
    ``earlier`` is its pose at the first ray, ``body`` the robot's own disc (x, y, radius) and
    ``hidden`` sectors as start and width. Rays that end in the disc or lie in a sector become NaN.

    It keeps the GIL, since it takes only microseconds.
    """
    cdef Py_ssize_t i, count = angles.shape[0]
    cdef float angle, reach, share, x, y, c, s, along, across, span
    if not 0 < count == ranges.shape[0] == out.shape[1] or out.shape[0] != 2:
        raise ValueError("there must be a range and a result for each angle")
    if hidden.shape[1] != 2:
        raise ValueError("a sector is two numbers")
    span = angles[count - 1] - angles[0]
    for i in range(count):
        angle, reach = handedness * angles[i], ranges[i]
        share = (angles[count - 1] - angles[i]) / span if span else 0
        if _is_hidden(hidden, angle):
            reach = NAN
        angle += share * earlier[2]
        if 0 < reach < INFINITY:
            c, s = cosf(angle), sinf(angle)
            x, y = reach * c - body[0], reach * s - body[1]
            if x * x + y * y < body[2] * body[2]:
                reach = NAN
            elif earlier[0] or earlier[1]:
                along = reach + share * (earlier[0] * c + earlier[1] * s)
                across = share * (earlier[1] * c - earlier[0] * s)
                angle += atan2f(across, along)
                reach = sqrtf(along * along + across * across)
        out[0, i], out[1, i] = _around(angle + <float>M_PI) - <float>M_PI, reach
