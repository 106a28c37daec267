"""Matching a scan to the walls of a map, and judging how well it fits.

A beam is four float32 in the robot's frame: where it ended, and the unit normal of the surface
there, facing the sensor (or zeros where the scan shows no flat surface).
"""

from libc.math cimport M_PI, atan2, cos, fabs, remainder, sin, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

import numpy as np

# The least metres between the ends of two beams in a row. Closer ones add little but time.
cdef double SPACING = 0.05
# Metres to each side over which a surface's normal is taken, so that range noise barely turns it.
cdef double BASELINE = 0.12
# The residual of a beam that ends outside the map, where 1 is a miss inside it.
cdef double OFF_THE_MAP = 0.4
# The cosine of the angle (14°) within which two normals count as parallel.
cdef double PARALLEL = 0.97


cdef inline double _gap(const float[:, ::1] points, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef double dx = points[i, 0] - points[j, 0], dy = points[i, 1] - points[j, 1]
    return dx * dx + dy * dy


cdef void _straighten(float[:, ::1] beams) noexcept nogil:
    """In a corridor, make the walls' normals exactly parallel.

    Their noise would otherwise seem to say how far along the corridor the robot is.
    """
    cdef double x = 0, y = 0, cosines, sines, along, angle
    cdef Py_ssize_t i
    cdef int attempt, flat = 0, parallel = 0
    for attempt in range(2):  # The mean direction of all, then of those near it.
        cosines, sines, flat, parallel = 0, 0, 0, 0
        for i in range(beams.shape[0]):
            flat += beams[i, 2] != 0 or beams[i, 3] != 0
            if attempt == 0 or fabs(beams[i, 2] * x + beams[i, 3] * y) > PARALLEL:
                cosines += beams[i, 2] * beams[i, 2] - beams[i, 3] * beams[i, 3]
                sines += 2 * beams[i, 2] * beams[i, 3]
                parallel += 1
        angle = atan2(sines, cosines) / 2
        x, y = cos(angle), sin(angle)
    if parallel < 0.8 * flat:
        return
    for i in range(beams.shape[0]):
        along = beams[i, 2] * x + beams[i, 3] * y
        if fabs(along) > PARALLEL:
            along = 1 if along > 0 else -1
            beams[i, 2], beams[i, 3] = along * x, along * y


def beams_of(const float[:, ::1] points, double eye_x, double eye_y, double reach, int limit):
    """Up to ``limit`` beams, spread along the surfaces so that a near wall does not take all."""
    if points.shape[1] != 2 or limit < 1:
        raise ValueError("points must be N x 2, and the limit positive")
    cdef Py_ssize_t n = points.shape[0], i, k, before, after, kept = 0, used
    cdef Py_ssize_t[::1] picks = np.empty(n, np.intp)
    cdef double x, y, nx, ny, length
    with nogil:
        for i in range(n):
            x, y = points[i, 0] - eye_x, points[i, 1] - eye_y
            if x * x + y * y < reach * reach and (
                    not kept or _gap(points, i, picks[kept - 1]) >= SPACING * SPACING):
                picks[kept] = i
                kept += 1
    used = min(kept, limit)
    result = np.zeros((used, 4), np.float32)
    cdef float[:, ::1] out = result
    with nogil:
        for k in range(used):
            before = after = (2 * k + 1) * kept // (2 * used)
            i = picks[before]
            x, y = points[i, 0], points[i, 1]
            out[k, 0], out[k, 1] = x, y
            while before > 0 and _gap(points, i, picks[before]) < BASELINE * BASELINE:
                before -= 1
            while after < kept - 1 and _gap(points, i, picks[after]) < BASELINE * BASELINE:
                after += 1
            before, after = picks[before], picks[after]
            length = sqrt(_gap(points, before, after))
            if not length > BASELINE:
                continue
            nx = (points[before, 1] - points[after, 1]) / length
            ny = (points[after, 0] - points[before, 0]) / length
            if fabs(nx * (x - points[before, 0]) + ny * (y - points[before, 1])) < 0.04:
                if nx * (x - eye_x) + ny * (y - eye_y) > 0:
                    nx, ny = -nx, -ny
                out[k, 2], out[k, 3] = nx, ny
        _straighten(out)
    return result


cdef inline bint _solve(const double *m, const double *b, double *x) noexcept nogil:
    """Solve m x = b for a symmetric 3 x 3 matrix. False unless its determinant is positive."""
    cdef double c0 = m[4] * m[8] - m[5] * m[5], c1 = m[2] * m[5] - m[1] * m[8]
    cdef double c2 = m[1] * m[5] - m[2] * m[4], c4 = m[0] * m[8] - m[2] * m[2]
    cdef double c5 = m[1] * m[2] - m[0] * m[5], c8 = m[0] * m[4] - m[1] * m[1]
    cdef double determinant = m[0] * c0 + m[1] * c1 + m[2] * c2
    if not determinant > 0:
        return False
    x[0] = (c0 * b[0] + c1 * b[1] + c2 * b[2]) / determinant
    x[1] = (c1 * b[0] + c4 * b[1] + c5 * b[2]) / determinant
    x[2] = (c2 * b[0] + c5 * b[1] + c8 * b[2]) / determinant
    return True


cdef struct Sweep:
    const float *beams
    Py_ssize_t count
    double eye_x, eye_y


cdef Sweep _sweep(const float[:, ::1] beams, eye) except *:
    if beams.shape[1] != 4 or beams.shape[0] < 1:
        raise ValueError("beams must be N x 4, and there must be one")
    return Sweep(&beams[0, 0], beams.shape[0], eye[0], eye[1])


cdef class Matcher:
    """Aligns scans to a distance field. It holds only the map, so threads may share one."""

    cdef const uint8_t[:, ::1] distance
    cdef double x, y, cosine, sine, cell, unit, grain
    cdef int margin

    def __init__(self, const uint8_t[:, ::1] distance, origin, double resolution, double unit,
                 double grain, int margin):
        """``distance`` counts in ``unit`` metres, and reaches ``margin`` cells beyond the map.

        ``grain`` is the error (m) that the map's walls are taken to have.
        """
        if not (resolution > 0 and unit > 0 and grain > 0):
            raise ValueError("the resolution, unit and grain must be positive")
        self.distance, self.cell, self.unit, self.grain = distance, resolution, unit, grain
        self.margin = margin
        self.x, self.y, turn = origin
        self.cosine, self.sine = cos(turn), sin(turn)

    def align(self, const float[:, ::1] beams, eye, pose, const double[:, ::1] prior,
              double strength, double reach, double standoff, double[:, ::1] information):
        """The likeliest pose, given beams and a Gaussian prior (mean, information matrix).

        ``strength`` is the information in the whole scan (1/m²), ``reach`` how far off (m) the
        start may be, and ``standoff`` how far short (m) of a wall cell's centre beams are expected
        to end. Returns x, y, yaw, and the mean by which beams ended shorter than that. Fills in
        ``information`` with the scan's own information matrix.
        """
        cdef Sweep sweep = _sweep(beams, eye)
        cdef double found[3]
        cdef double excess
        if not prior.shape[0] == prior.shape[1] == information.shape[0] == information.shape[1] == 3:
            raise ValueError("the matrices must be 3 x 3")
        found[0], found[1], found[2] = pose
        with nogil:
            excess = self._align(sweep, found, &prior[0, 0], strength, reach, standoff, 12,
                                 &information[0, 0])
        return found[0], found[1], found[2], excess

    def judge(self, const float[:, ::1] beams, eye, pose):
        """The residual, and the share of beams that passed through a wall and ended on nothing.

        The residual is a mean over beams: 0 for one that ends on a wall, 1 for one that ends on
        nothing (an unmapped thing may have stopped it), and up to 1 more for passing through.
        One that leaves a cropped map by an opening says little, and counts 0.4.
        """
        cdef Sweep sweep = _sweep(beams, eye)
        cdef double at[3]
        cdef double residual, through
        at[0], at[1], at[2] = pose
        with nogil:
            residual = self._judge(sweep, at, &through)
        return residual, through

    def align_all(self, const float[:, ::1] beams, eye, double[:, ::1] poses, double slack,
                  double turn_slack, double strength, double reach, double standoff):
        """Align each pose in place, given the priors' standard deviations. Returns the residuals."""
        cdef Sweep sweep = _sweep(beams, eye)
        cdef double prior[9]
        cdef double information[9]
        cdef double through
        cdef Py_ssize_t i
        if poses.shape[1] != 3 or not (slack > 0 and turn_slack > 0):
            raise ValueError("poses must be N x 3, and the slack positive")
        result = np.empty(poses.shape[0])
        cdef double[::1] residuals = result
        with nogil:
            memset(prior, 0, sizeof(prior))
            prior[0] = prior[4] = 1 / (slack * slack)
            prior[8] = 1 / (turn_slack * turn_slack)
            for i in range(poses.shape[0]):
                self._align(sweep, &poses[i, 0], prior, strength, reach, standoff, 7, information)
                residuals[i] = self._judge(sweep, &poses[i, 0], &through)
        return result

    cdef inline void _on_grid(self, const double *pose, double *out) noexcept nogil:
        """Column, row, and the cosine and sine of the heading."""
        cdef double dx = pose[0] - self.x, dy = pose[1] - self.y, c = cos(pose[2]), s = sin(pose[2])
        out[0] = (self.cosine * dx + self.sine * dy) / self.cell
        out[1] = (self.cosine * dy - self.sine * dx) / self.cell
        out[2], out[3] = self.cosine * c + self.sine * s, self.cosine * s - self.sine * c

    cdef inline double _sample(self, double u, double v, double *du, double *dv) noexcept nogil:
        """The distance in metres between cell centres, and its slope along the grid's axes."""
        cdef Py_ssize_t column, row
        cdef double a, b, c, d, low, high
        u, v = u - 0.5, v - 0.5
        if not (0 <= u < self.distance.shape[1] - 1 and 0 <= v < self.distance.shape[0] - 1):
            du[0] = dv[0] = 0
            return 255 * self.unit
        column, row = <Py_ssize_t>u, <Py_ssize_t>v
        u, v = u - column, v - row
        a, b = self.distance[row, column], self.distance[row, column + 1]
        c, d = self.distance[row + 1, column], self.distance[row + 1, column + 1]
        low, high = a + u * (b - a), c + u * (d - c)
        du[0] = (b - a + v * (d - c - b + a)) * (self.unit / self.cell)
        dv[0] = (high - low) * (self.unit / self.cell)
        return (low + v * (high - low)) * self.unit

    cdef double _align(self, Sweep sweep, double *pose, const double *prior, double strength,
                       double reach, double standoff, int rounds, double *h) noexcept nogil:
        """Gauss-Newton on point-to-line errors, under a robust kernel that narrows each round."""
        cdef double start[3]
        cdef double at[4]
        cdef double slope[3]
        cdef double step[3]
        cdef double total[9]
        cdef double excess = 0, finest = 1.5 * self.grain, scale = max(reach, finest)
        cdef int i, j
        memcpy(start, pose, sizeof(start))
        for _ in range(rounds):
            self._on_grid(pose, at)
            excess = self._linearise(sweep, at, strength, scale, standoff, h, slope)
            for i in range(3):
                for j in range(3):
                    total[3 * i + j] = h[3 * i + j] + prior[3 * i + j]
                    slope[i] += prior[3 * i + j] * (pose[j] - start[j])
            if not _solve(total, slope, step):
                break
            for i in range(3):
                pose[i] -= step[i]
            if scale == finest and fabs(step[0]) + fabs(step[1]) + 3 * fabs(step[2]) < 1e-3:
                break
            scale = max(0.65 * scale, finest)
        pose[2] = remainder(pose[2], 2 * M_PI)
        return excess

    cdef double _linearise(self, Sweep sweep, const double *at, double strength, double scale,
                           double standoff, double *h, double *slope) noexcept nogil:
        cdef double c = at[2], s = at[3], per_cell = 1 / self.cell, per_scale = 1 / (scale * scale)
        cdef double bx, by, nu, nv, du, dv, d, w, error, jx, jy, ja, length
        cdef double xx = 0, xy = 0, xa = 0, yy = 0, ya = 0, aa = 0, gx = 0, gy = 0, ga = 0
        cdef double weights = 1e-9, errors = 0
        cdef const float *beam
        cdef Py_ssize_t i
        for i in range(sweep.count):
            beam = sweep.beams + 4 * i
            bx, by = c * beam[0] - s * beam[1], s * beam[0] + c * beam[1]
            d = self._sample(at[0] + bx * per_cell, at[1] + by * per_cell, &du, &dv)
            if d > 3 * scale or d > 250 * self.unit:
                continue
            w = 1 / (1 + d * d * per_scale)
            w *= w
            if beam[2] or beam[3]:
                nu, nv = c * beam[2] - s * beam[3], s * beam[2] + c * beam[3]
                error = d * (du * nu + dv * nv) - standoff
                weights, errors = weights + w, errors + w * error
            else:
                length = sqrt(du * du + dv * dv)
                if length < 0.3:
                    continue
                nu, nv, error, w = du / length, dv / length, max(d - standoff, 0), 0.5 * w
            jx, jy = self.cosine * nu - self.sine * nv, self.sine * nu + self.cosine * nv
            ja = nv * bx - nu * by
            xx, xy, xa = xx + w * jx * jx, xy + w * jx * jy, xa + w * jx * ja
            yy, ya, aa = yy + w * jy * jy, ya + w * jy * ja, aa + w * ja * ja
            gx, gy, ga = gx + w * error * jx, gy + w * error * jy, ga + w * error * ja
        w = strength / sweep.count
        h[0], h[4], h[8] = w * xx, w * yy, w * aa
        h[1] = h[3] = w * xy
        h[2] = h[6] = w * xa
        h[5] = h[7] = w * ya
        slope[0], slope[1], slope[2] = w * gx, w * gy, w * ga
        return errors / weights

    cdef double _judge(self, Sweep sweep, const double *pose, double *through) noexcept nogil:
        cdef double at[4]
        cdef double c, s, eye_u, eye_v, u, v, du, dv, d, miss, residual = 0, passed = 0
        cdef const float *beam
        cdef Py_ssize_t i
        self._on_grid(pose, at)
        c, s = at[2] / self.cell, at[3] / self.cell
        eye_u = at[0] + c * sweep.eye_x - s * sweep.eye_y
        eye_v = at[1] + s * sweep.eye_x + c * sweep.eye_y
        for i in range(sweep.count):
            beam = sweep.beams + 4 * i
            u, v = at[0] + c * beam[0] - s * beam[1], at[1] + s * beam[0] + c * beam[1]
            d = self._sample(u, v, &du, &dv) / (2 * self.grain)
            d = d * d * d * d
            miss = d / (1 + d)
            if self._passes_wall(eye_u, eye_v, u - eye_u, v - eye_v):
                residual += miss + 0.3 + 0.7 * miss
                passed += miss
            elif (self.margin <= u < self.distance.shape[1] - self.margin
                  and self.margin <= v < self.distance.shape[0] - self.margin):
                residual += miss
            else:
                residual += OFF_THE_MAP * miss
        through[0] = passed / sweep.count
        return residual / sweep.count

    cdef bint _passes_wall(self, double u, double v, double du, double dv) noexcept nogil:
        """Whether a ray enters a wall and comes out into the open. Grazing one does not count."""
        cdef double length = sqrt(du * du + dv * dv), travelled = 0, cells = self.unit / self.cell
        cdef double clear = 3 * self.grain / self.unit, x, y
        cdef bint entered = False
        cdef uint8_t d
        du, dv = du / length, dv / length
        while travelled < length:
            x, y = u + travelled * du, v + travelled * dv
            if not (0 <= x < self.distance.shape[1] and 0 <= y < self.distance.shape[0]):
                return entered
            d = self.distance[<Py_ssize_t>y, <Py_ssize_t>x]
            if d == 0:
                entered = True
            elif entered and d > clear:
                return True
            travelled += max(d * cells - 0.5, 0.7)
        return False
