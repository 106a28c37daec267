"""A disc among remembered obstacle points: what it would hit, and which way is clearest.

``rows`` is N x 4: x, y, the time at which the point expires, and the number of the sensor that saw
it. Poses are in the same frame as the rows.
"""

from libc.math cimport INFINITY, M_PI, acos, atan2, cos, fabs, floor, isfinite, sin, sqrt
from libc.stdlib cimport free, malloc

cdef enum:
    SECTORS = 720  # Directions in a full turn, by which points are compared with a scan.
    HEADINGS = 12  # Headings that are tried on either side of the wanted one.
    SAMPLES = 5  # Points along each heading's line at which the clearance is measured.
    ANYBODY = -1  # See ANY_SENSOR.

ANY_SENSOR = ANYBODY
"""In place of a sensor's number: whichever sensor sees through the point removes it."""

# In place of a sector's range: no beam covers it, or its beams could not tell.
cdef double UNWATCHED = -2, UNSURE = -1
# Metres by which a beam may end short of a point and still count as seeing it again.
cdef double SAME_SURFACE = 0.05


cdef _check(const double[:, ::1] rows):
    if rows.shape[1] != 4:
        raise ValueError("a row has four numbers")


cdef inline int _sector(double angle) noexcept nogil:
    cdef double turns = angle / (2 * M_PI)
    return <int>((turns - floor(turns)) * SECTORS) % SECTORS


def forget(double[:, ::1] rows, int sensor, double x, double y, double yaw,
           const float[::1] angles, const float[::1] ranges, double now, double blind,
           double reach, double doubt):
    """Clear points by a scan from this pose. Moves the rest to the front, and returns their count.

    Expired points are removed. So is a point of this sensor within ``reach`` that the scan sees
    again or sees past. If the beam towards it has no valid range, the point expires within
    ``doubt`` seconds, unless it is nearer than ``blind`` metres.
    """
    cdef double[SECTORS] view
    cdef Py_ssize_t beams = angles.shape[0], i, kept = 0
    cdef int k, first, spread, sector
    cdef double seen, dx, dy, distance, half = 0
    _check(rows)
    if ranges.shape[0] != beams or not isfinite(x + y + yaw):
        raise ValueError("there must be one range for each angle, and a finite pose")
    with nogil:
        for k in range(SECTORS):
            view[k] = UNWATCHED
        if beams > 1:
            half = fabs(angles[beams // 2] - angles[beams // 2 - 1]) / 2
        half = half if half < 0.05 else 0.05
        spread = <int>(half * SECTORS / M_PI + 1.5)
        for i in range(beams):
            if not isfinite(angles[i]):
                continue
            seen = ranges[i] if ranges[i] > 0 else UNSURE
            first = _sector(angles[i] - half)
            for k in range(spread):
                sector = (first + k) % SECTORS
                if view[sector] < 0 or 0 < seen < view[sector]:
                    view[sector] = seen
        for i in range(rows.shape[0]):
            if rows[i, 2] < now:
                continue
            dx, dy = rows[i, 0] - x, rows[i, 1] - y
            distance = sqrt(dx * dx + dy * dy)
            if distance < reach and (rows[i, 3] == sensor or rows[i, 3] == ANYBODY):
                seen = view[_sector(atan2(dy, dx) - yaw)]
                if seen > 0 and seen > distance - SAME_SURFACE:
                    continue
                if seen == UNSURE and distance > blind:
                    rows[i, 2] = min(rows[i, 2], now + doubt)
            for k in range(4):
                rows[kept, k] = rows[i, k]
            kept += 1
    return kept


cdef inline double _straight(double ahead, double aside, double radius) noexcept nogil:
    if ahead <= 0 or fabs(aside) >= radius:
        return INFINITY
    return max(ahead - sqrt(radius * radius - aside * aside), 0)


def free_distance(const double[:, ::1] rows, double x, double y, double yaw, double curvature,
                  double radius):
    """How far a disc can go along an arc before it touches a point.

    A point that it already touches stops it only if it would come nearer.
    """
    cdef double c = cos(yaw), s = sin(yaw), nearest = INFINITY
    cdef double dx, dy, ahead, aside, squared, orbit, arm = 0, turn, cosine
    cdef Py_ssize_t i
    _check(rows)
    with nogil:
        if fabs(curvature) > 1e-3:
            arm = 1 / fabs(curvature)
        for i in range(rows.shape[0]):
            dx, dy = rows[i, 0] - x, rows[i, 1] - y
            ahead, aside = c * dx + s * dy, c * dy - s * dx
            squared = dx * dx + dy * dy
            if not arm or squared <= radius * radius:
                nearest = min(nearest, _straight(ahead, aside, radius))
                continue
            # The point as seen from the centre of the turn, mirrored to make that a left turn.
            aside = arm - (aside if curvature > 0 else -aside)
            orbit = sqrt(ahead * ahead + aside * aside)
            if fabs(orbit - arm) >= radius:
                continue
            turn = atan2(ahead, aside)
            cosine = (orbit * orbit + arm * arm - radius * radius) / (2 * orbit * arm)
            turn += (2 * M_PI if turn < 0 else 0) - acos(max(min(cosine, 1), -1))
            nearest = min(nearest, max(turn, 0) * arm)
    return nearest


def nearest_ahead(const double[:, ::1] rows, double x, double y, double yaw):
    """The distance to the nearest point in the half plane ahead."""
    cdef double c = cos(yaw), s = sin(yaw), nearest = INFINITY, dx, dy
    cdef Py_ssize_t i
    _check(rows)
    with nogil:
        for i in range(rows.shape[0]):
            dx, dy = rows[i, 0] - x, rows[i, 1] - y
            if c * dx + s * dy > 0:
                nearest = min(nearest, dx * dx + dy * dy)
    return sqrt(nearest)


def first_near(const double[:, ::1] rows, const double[:, ::1] path, double radius):
    """The index of the first point of ``path`` that is within ``radius`` of a row, or -1."""
    cdef Py_ssize_t i, j, first = path.shape[0]
    cdef double dx, dy
    _check(rows)
    if path.shape[1] != 2:
        raise ValueError("a path is N x 2")
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(first):
                dx, dy = rows[i, 0] - path[j, 0], rows[i, 1] - path[j, 1]
                if dx * dx + dy * dy < radius * radius:
                    first = j
                    break
    return first if first < path.shape[0] else -1


cdef double _crowding(const double *near, Py_ssize_t count, double heading, double length,
                      double radius, double comfort, double run) noexcept nogil:
    """The mean squared intrusion into ``comfort`` along a line, with a penalty if the disc would
    touch a point within ``run``."""
    cdef double c = cos(heading), s = sin(heading), ahead, aside, gap, total = 0, blocked = 0
    cdef double[SAMPLES] nearest
    cdef Py_ssize_t i
    cdef int k
    for k in range(SAMPLES):
        nearest[k] = (radius + comfort) ** 2
    for i in range(count):
        ahead, aside = c * near[2 * i] + s * near[2 * i + 1], c * near[2 * i + 1] - s * near[2 * i]
        if _straight(ahead, aside, radius) < run:
            blocked = comfort * comfort
        for k in range(SAMPLES):
            gap = ahead - length * (k + 1) / <double>SAMPLES
            nearest[k] = min(nearest[k], gap * gap + aside * aside)
    for k in range(SAMPLES):
        total += (radius + comfort - sqrt(nearest[k])) ** 2
    return total / <double>SAMPLES + blocked


def clearest_turn(const double[:, ::1] rows, double x, double y, double heading, double length,
                  double spread, double radius, double comfort, double run, double stiffness):
    """The change of heading, within ``spread``, that best keeps a line ``comfort`` clear of points.

    The disc should be able to go ``run`` along it. Moving the line's end aside costs
    ``stiffness`` times as much as the same intrusion.
    """
    cdef double[2 * HEADINGS + 1] costs
    cdef double reach = length + radius + comfort, step = spread / <double>HEADINGS
    cdef double dx, dy, bend, turn = 0
    cdef Py_ssize_t i, count = 0
    cdef int k, best = HEADINGS
    _check(rows)
    cdef double *near = <double *>malloc((2 * rows.shape[0] + 1) * sizeof(double))
    if near == NULL:
        raise MemoryError
    with nogil:
        for i in range(rows.shape[0]):
            dx, dy = rows[i, 0] - x, rows[i, 1] - y
            if dx * dx + dy * dy < reach * reach:
                near[2 * count], near[2 * count + 1] = dx, dy
                count += 1
        if _crowding(near, count, heading, length, radius, comfort, run) > 1e-9:
            for k in range(2 * HEADINGS + 1):
                turn = (k - HEADINGS) * step
                costs[k] = stiffness * (turn * length) ** 2 + _crowding(
                    near, count, heading + turn, length, radius, comfort, run
                )
            for k in range(2 * HEADINGS + 1):
                if costs[k] < costs[best]:
                    best = k
            turn = (best - HEADINGS) * step
            if 0 < best < 2 * HEADINGS:
                bend = costs[best - 1] - 2 * costs[best] + costs[best + 1]
                if bend > 0:
                    turn += step * (costs[best - 1] - costs[best + 1]) / (2 * bend)
    free(near)
    return turn
