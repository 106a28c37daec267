"""Finding what may be a tag in a picture of 0 and 255. Pixel (0, 0) has its centre at (0, 0)."""

from libc.math cimport fabs, hypot
from libc.stdlib cimport free, malloc
from libc.string cimport memchr

import numpy as np

cdef enum:
    MOST = 1024  # shapes reported from one picture, which sizes the result

ctypedef const unsigned char[:, ::1] Picture

ctypedef struct Run:  # of black pixels in a row
    int row, start, end
    int parent  # towards the first run of its blob
    int following  # in its blob, or -1
    int last  # of the blob, kept in its first run

ctypedef struct Point:
    double x, y


cdef inline int _next(const unsigned char *row, int start, int width, int value) noexcept nogil:
    cdef const unsigned char *found = <const unsigned char *>memchr(row + start, value,
                                                                    width - start)
    return <int>(found - row) if found else width


cdef inline bint _is_finder(const int *runs) noexcept nogil:
    """Whether five runs are 1:1:3:1:1. Pairs are compared, so spreading ink does no harm."""
    cdef double module = (runs[0] + runs[4] + 2.0 * (runs[1] + runs[2] + runs[3])) / 12
    cdef double slack = 0.5 * module + 0.6
    return (module >= 1 and runs[2] > runs[0] and runs[2] > runs[4]
            and fabs(runs[0] + runs[1] - 2 * module) < slack
            and fabs(runs[3] + runs[4] - 2 * module) < slack
            and fabs(runs[1] + runs[2] - 4 * module) < 1.3 * slack
            and fabs(runs[2] + runs[3] - 4 * module) < 1.3 * slack)


cdef int _cross(Picture binary, int x, int y, int dx, int dy, int longest,
                double *shift) noexcept nogil:
    """The width in steps of a finder pattern through (x, y) along (dx, dy), or 0 if there is none.

    ``shift`` is set to the steps from (x, y) to its middle.
    """
    cdef int runs[5]
    cdef int reach[2]
    cdef int side, sign, ring, length, column, row
    runs[2] = -1
    for side in range(2):
        sign, column, row, reach[side] = 2 * side - 1, x, y, 0
        for ring in range(3):
            length = 0
            while (0 <= column < binary.shape[1] and 0 <= row < binary.shape[0]
                   and (binary[row, column] != 0) == (ring == 1)):
                column, row, length = column + sign * dx, row + sign * dy, length + 1
                if length > longest:
                    return 0
            if not length:
                return 0
            runs[2 + sign * ring] = length + (0 if ring else runs[2])
            reach[side] += length
    shift[0] = (reach[1] - reach[0]) / 2.0
    return reach[0] + reach[1] - 1 if _is_finder(runs) else 0


cdef int _confirm(Picture binary, int x, int y, int span, double[:, ::1] found,
                  int count) noexcept nogil:
    """Add the pattern whose row through (x, y) looks right, if it is one and is new."""
    cdef double down = 0, right = 0, unused = 0
    cdef int i, tall, wide
    for i in range(count - 1, max(count - 64, -1), -1):
        if fabs(found[i, 0] - x) < 2 * found[i, 2] and fabs(found[i, 1] - y) < 3 * found[i, 2]:
            return count
    tall = _cross(binary, x, y, 0, 1, 2 * span, &down)
    if 3 * tall < span:
        return count
    down += y
    y = <int>(down + 0.5)
    wide = _cross(binary, x, y, 1, 0, span, &right)
    right += x
    x = <int>(right + 0.5)
    if not wide or not (_cross(binary, x, y, 1, 1, span + tall, &unused)
                        or _cross(binary, x, y, 1, -1, span + tall, &unused)):
        return count
    found[count, 0], found[count, 1], found[count, 2] = right, down, (wide + tall) / 14.0
    return count + 1


def finders(Picture binary not None):
    """The finder patterns of QR codes, as rows of x, y and a module's width."""
    table = np.empty((MOST, 3))
    cdef double[:, ::1] found = table
    cdef int runs[5]
    cdef int width = binary.shape[1], count = 0, x, y, start, end, span
    cdef const unsigned char *row
    with nogil:
        for y in range(binary.shape[0] if width else 0):
            row, x, runs[2], runs[3], runs[4] = &binary[y, 0], 0, 0, 0, 0
            while count < MOST:
                start = _next(row, x, width, 0)
                if start == width:
                    break
                end = _next(row, start, width, 255)
                runs[0], runs[1], runs[2] = runs[2], runs[3], runs[4]
                runs[3], runs[4], x = start - x, end - start, end
                if runs[0] and _is_finder(runs):
                    span = runs[0] + runs[1] + runs[2] + runs[3] + runs[4]
                    count = _confirm(binary, start - runs[3] - 1 - runs[2] // 2, y, span, found,
                                     count)
    return table[:count]


cdef inline int _root(Run *runs, int i) noexcept nogil:
    while runs[i].parent != i:
        runs[i].parent = runs[runs[i].parent].parent
        i = runs[i].parent
    return i


cdef int _label(Picture binary, Run *runs, int capacity) noexcept nogil:
    """Cut the black pixels into runs, and chain those of each blob from the top down."""
    cdef int width = binary.shape[1], count = 0, above = 0, row_start, x, y, i, a, b
    for y in range(binary.shape[0]):
        row_start, x = count, _next(&binary[y, 0], 0, width, 0)
        while x < width and count < capacity:
            runs[count] = Run(y, x, _next(&binary[y, 0], x, width, 255), count, -1, count)
            while above < row_start and runs[above].end <= x:
                above += 1
            i = above
            while i < row_start and runs[i].start < runs[count].end:
                a, b = _root(runs, i), _root(runs, count)
                runs[max(a, b)].parent = min(a, b)
                i += 1
            x = _next(&binary[y, 0], runs[count].end, width, 0)
            count += 1
        above = row_start
    for i in range(count):
        a = _root(runs, i)
        if a != i:
            runs[runs[a].last].following = i
            runs[a].last = i
    return count


cdef inline double _turn(Point a, Point b, Point c) noexcept nogil:
    """Twice the area of a triangle; positive if it runs clockwise in the picture."""
    return (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x)


cdef Point _farthest(const Point *outline, int count, Point a, Point b) noexcept nogil:
    """The point that makes the largest clockwise triangle between a and b."""
    cdef Point best = a
    cdef double most = 0, area
    cdef int i
    for i in range(count):
        area = _turn(a, outline[i], b)
        if area > most:
            most, best = area, outline[i]
    return best


cdef Point _remotest(const Point *outline, int count, Point a) noexcept nogil:
    cdef Point best = a
    cdef double most = 0, square
    cdef int i
    for i in range(count):
        square = (outline[i].x - a.x) ** 2 + (outline[i].y - a.y) ** 2
        if square > most:
            most, best = square, outline[i]
    return best


cdef bint _fit(const Point *outline, int count, double shortest, Point *quad) noexcept nogil:
    """The largest quadrilateral on the rows' ends, and whether the outline keeps close to it."""
    cdef Point a, b
    cdef double area, filled = 0, side, perimeter = 0
    cdef int i, turn
    a = Point((outline[0].x + outline[count - 1].x) / 2, (outline[0].y + outline[count - 1].y) / 2)
    quad[0] = _remotest(outline, count, a)
    quad[2] = _remotest(outline, count, quad[0])
    quad[0] = _remotest(outline, count, quad[2])
    for turn in range(8):
        i = (2 * turn + 1 - turn // 2 % 2) % 4  # one diagonal, then the other
        quad[i] = _farthest(outline, count, quad[(i + 3) % 4], quad[(i + 1) % 4])
    for i in range(4):
        a, b = quad[i], quad[(i + 1) % 4]
        side = hypot(b.x - a.x, b.y - a.y)
        perimeter += side
        if side < shortest or _turn(a, _farthest(outline, count, a, b), b) > side * (
                1.5 + 0.08 * side):
            return False
    for i in range(0, count, 2):
        filled += outline[i + 1].x - outline[i].x
    area = (_turn(quad[0], quad[1], quad[2]) + _turn(quad[2], quad[3], quad[0])) / 2
    return filled > 0.85 * area and 40 * area > perimeter * perimeter


def quads(Picture binary not None, double shortest):
    """Black blobs with four straight sides, each at least ``shortest``: N x 4 x 2, clockwise."""
    table = np.empty((MOST, 4, 2))
    cdef double[:, :, ::1] found = table
    cdef int height = binary.shape[0], width = binary.shape[1], count = 0, total, first, i, ends
    # A picture with more runs than this is noise; its last rows are then not searched.
    cdef int capacity = min(binary.shape[0] * binary.shape[1] // 6 + 64, 1 << 22)
    cdef Run *runs = <Run *>malloc(capacity * sizeof(Run))
    cdef Point *outline = <Point *>malloc((2 * height + 2) * sizeof(Point))
    cdef bint allocated = runs != NULL and outline != NULL
    cdef Point quad[4]
    with nogil:
        total = _label(binary, runs, capacity) if allocated and width else 0
        for first in range(total):
            if (runs[first].parent != first or count == MOST
                    or runs[runs[first].last].row - runs[first].row + 1 < shortest):
                continue
            i, ends = first, 0
            while i >= 0:
                if not ends or outline[ends - 1].y != runs[i].row:
                    outline[ends] = Point(runs[i].start - 0.5, runs[i].row)
                    ends += 2
                outline[ends - 1] = Point(runs[i].end - 0.5, runs[i].row)
                i = runs[i].following
            if _fit(outline, ends, shortest, quad):
                for i in range(4):
                    found[count, i, 0], found[count, i, 1] = quad[i].x, quad[i].y
                count += 1
        free(runs)
        free(outline)
    if not allocated:
        raise MemoryError
    return table[:count]
