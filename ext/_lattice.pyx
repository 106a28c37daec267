"""A tag as a square lattice of cells seen in perspective: sampling it, and fitting it.

``corners`` are the lattice's top left, top right, bottom right and bottom left, in pixels.
"""

from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.string cimport memset

import numpy as np

cdef enum:
    UNKNOWNS = 9  # eight of a homography, and how far the ink has spread
    MOST_CELLS = 177  # along a side of the largest QR code

ctypedef const unsigned char[:, ::1] Picture

ctypedef struct Point:
    double x, y

ctypedef struct Warp:  # from the unit square to the picture
    double a, b, c, d, e, f, g, h

ctypedef struct Fit:
    double rows[UNKNOWNS][UNKNOWNS + 1]  # the normal equations
    double squares, weight
    int edges


cdef Warp _warp(const double *p) noexcept nogil:
    """The homography to four corners (x, y, x, y and so on), by Heckbert's closed form."""
    cdef double sx = p[0] - p[2] + p[4] - p[6], sy = p[1] - p[3] + p[5] - p[7]
    cdef double x1 = p[2] - p[4], y1 = p[3] - p[5], x2 = p[6] - p[4], y2 = p[7] - p[5]
    cdef double g = (sx * y2 - x2 * sy) / (x1 * y2 - x2 * y1)
    cdef double h = (x1 * sy - sx * y1) / (x1 * y2 - x2 * y1)
    return Warp(p[2] - p[0] + g * p[2], p[6] - p[0] + h * p[6], p[0],
                p[3] - p[1] + g * p[3], p[7] - p[1] + h * p[7], p[1], g, h)


cdef inline Point _project(const Warp *w, double u, double v) noexcept nogil:
    cdef double scale = 1 / (w.g * u + w.h * v + 1)
    return Point((w.a * u + w.b * v + w.c) * scale, (w.d * u + w.e * v + w.f) * scale)


cdef inline double _grey(Picture image, double x, double y) noexcept nogil:
    """The grey level by bilinear interpolation. Any position, even NaN, is clamped."""
    cdef double right = image.shape[1] - 1.001, bottom = image.shape[0] - 1.001
    x = (x if x < right else right) if x > 0 else 0
    y = (y if y < bottom else bottom) if y > 0 else 0
    cdef Py_ssize_t column = <Py_ssize_t>x, row = <Py_ssize_t>y
    cdef const unsigned char *upper = &image[row, column]
    cdef const unsigned char *lower = &image[row + 1, column]
    x, y = x - column, y - row
    return ((1 - y) * (upper[0] + x * (upper[1] - upper[0]))
            + y * (lower[0] + x * (lower[1] - lower[0])))


cdef _check(Picture image, const double[:, ::1] corners, int cells):
    if image.shape[0] < 2 or image.shape[1] < 2:
        raise ValueError("the picture must be at least 2 x 2")
    if corners.shape[0] != 4 or corners.shape[1] != 2 or not 0 < cells <= MOST_CELLS:
        raise ValueError("there must be 4 x 2 corners, and 1 to 177 cells a side")


def sample(Picture image not None, const double[:, ::1] corners not None, int cells,
           unsigned char margin=0):
    """The grey at each cell's centre, with ``margin`` more cells on every side."""
    _check(image, corners, cells)
    table = np.empty((cells + 2 * margin, cells + 2 * margin))
    cdef double[:, ::1] out = table
    cdef Warp warp = _warp(&corners[0, 0])
    cdef Point p
    cdef int row, column
    with nogil:
        for row in range(out.shape[0]):
            for column in range(out.shape[1]):
                p = _project(&warp, (column - margin + 0.5) / cells, (row - margin + 0.5) / cells)
                out[row, column] = _grey(image, p.x, p.y)
    return table


cdef void _measure(Picture image, const Warp *warp, double u, double v, bint upright,
                   double reach, double least, Fit *fit) noexcept nogil:
    """If an edge crosses the lattice's line at (u, v), add how far off the line it is.

    The mean grey across a step tells where the step is, whatever the blur.
    """
    cdef Point a = _project(warp, u - reach * upright, v - reach * (not upright))
    cdef Point b = _project(warp, u + reach * upright, v + reach * (not upright))
    cdef double first = _grey(image, a.x, a.y), last = _grey(image, b.x, b.y), inner = 0
    cdef double row[UNKNOWNS + 1]
    cdef double weight = (last - first) * (last - first), along = u if upright else v
    cdef int i, j
    if weight < least * least:
        return
    for i in range(1, 4):
        inner += _grey(image, a.x + (b.x - a.x) * i / 4, a.y + (b.y - a.y) * i / 4)
    memset(row, 0, sizeof(row))
    i = 0 if upright else 3
    row[i], row[i + 1], row[i + 2], row[6], row[7] = u, v, 1, -along * u, -along * v
    row[8] = 1 if last > first else -1
    row[9] = reach * (1.5 * (first + last) - inner) / (2 * (last - first))
    if fabs(row[9]) > reach:
        return
    for i in range(UNKNOWNS):
        if row[i]:
            for j in range(UNKNOWNS + 1):
                fit.rows[i][j] += weight * row[i] * row[j]
    fit.squares += weight * row[9] * row[9]
    fit.weight += weight
    fit.edges += 1


cdef void _solve(Fit *fit, double *step) noexcept nogil:
    """Solve the damped normal equations by Gauss-Jordan. ``squares`` becomes the residual."""
    cdef double ratio
    cdef double given[UNKNOWNS]
    cdef int i, j, k
    for i in range(UNKNOWNS):
        fit.rows[i][i] += 1e-6 * fit.weight
        given[i] = fit.rows[i][UNKNOWNS]
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            if j != i:
                ratio = fit.rows[j][i] / fit.rows[i][i]
                for k in range(i, UNKNOWNS + 1):
                    fit.rows[j][k] -= ratio * fit.rows[i][k]
    for i in range(UNKNOWNS):
        step[i] = fit.rows[i][UNKNOWNS] / fit.rows[i][i]
        fit.squares -= step[i] * given[i]


def align(Picture image not None, double[:, ::1] corners not None, int cells, double contrast,
          int rounds, int block=0):
    """Move ``corners`` until the lattice's lines lie on the picture's edges.

    They must start within half a cell. Steps smaller than ``contrast`` are not edges. With
    ``block``, only so many cells at each corner but the bottom right are used. Returns the
    standard error of a corner in pixels, or infinity if there are too few edges.
    """
    _check(image, corners, cells)
    cdef double *p = &corners[0, 0]
    cdef double side = hypot(p[4] - p[0], p[5] - p[1]) / sqrt(2), error = INFINITY
    cdef double shortest = min(hypot(p[2] - p[0], p[3] - p[1]), hypot(p[6] - p[0], p[7] - p[1]))
    cdef double step[UNKNOWNS]
    cdef double reach, u, v, scale, moved
    cdef int points = 3 * cells if cells < 12 and side > 5 * cells else (
        2 * cells if cells < 12 else cells)
    cdef int turn, line, k, i
    cdef bint far_line
    cdef Warp warp
    cdef Point corner
    cdef Fit fit
    with nogil:
        for turn in range(rounds):
            # In large cells, close in on the edge so that the five samples resolve it.
            reach = min(0.5 / cells, max(2.5 / side, 0.5 / cells / (1 + turn * turn)))
            warp = _warp(p)
            memset(&fit, 0, sizeof(fit))
            for line in range(cells + 1):
                far_line = line >= cells - block
                if block and block < line and not far_line:
                    continue
                for k in range(points):
                    u, v = <double>line / cells, (k + 0.5) / points
                    if not block or v * cells < block or (
                            v * cells > cells - block and not far_line):
                        _measure(image, &warp, u, v, True, reach, contrast, &fit)
                        _measure(image, &warp, v, u, False, reach, contrast, &fit)
            if fit.edges < 2 * UNKNOWNS:
                error = INFINITY
                break
            _solve(&fit, step)
            moved = 0
            for i in range(4):
                u, v = i == 1 or i == 2, i >= 2
                scale = 1 / (1 + step[6] * u + step[7] * v)
                corner = _project(&warp, (u + step[0] * u + step[1] * v + step[2]) * scale,
                                  (v + step[3] * u + step[4] * v + step[5]) * scale)
                moved = max(moved, hypot(corner.x - p[2 * i], corner.y - p[2 * i + 1]))
                p[2 * i], p[2 * i + 1] = corner.x, corner.y
            error = 6 * side * sqrt(max(fit.squares, 0) / fit.weight / fit.edges)
            # Cells of a pixel or two blur into each other, which shifts their edges.
            error = hypot(error, 2.5 * cells / (shortest * shortest))
            if moved < 0.02:
                break
    return error
