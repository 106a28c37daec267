"""Whole-map passes for localisation: the surfaces of walls, and a scan tried at every place."""

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

import numpy as np

cdef enum:
    # The values of a map's cells, as in _maps/grid.py.
    FREE = 0
    OCCUPIED = 1
    TILE = 32  # Cells of a row that are correlated at once: two vectors of 16 bytes.


cdef inline bint _faces_floor(const uint8_t[:, ::1] cells, Py_ssize_t row,
                              Py_ssize_t column) noexcept nogil:
    if not (0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]):
        return False
    return cells[row, column] == OCCUPIED and (
        (row > 0 and cells[row - 1, column] == FREE)
        or (column > 0 and cells[row, column - 1] == FREE)
        or (row + 1 < cells.shape[0] and cells[row + 1, column] == FREE)
        or (column + 1 < cells.shape[1] and cells[row, column + 1] == FREE))


cdef inline bint _is_surface(const uint8_t[:, ::1] cells, Py_ssize_t row,
                             Py_ssize_t column) noexcept nogil:
    """Whether a beam could end on this occupied cell, rather than on one in front of it."""
    return _faces_floor(cells, row, column) or not (
        _faces_floor(cells, row - 1, column) or _faces_floor(cells, row + 1, column)
        or _faces_floor(cells, row, column - 1) or _faces_floor(cells, row, column + 1))


def surfaces(const uint8_t[:, ::1] cells, int margin):
    """1 for each cell of a wall's surface, on a grid larger by ``margin`` on every side."""
    if margin < 0:
        raise ValueError("the margin must not be negative")
    result = np.zeros((cells.shape[0] + 2 * margin, cells.shape[1] + 2 * margin), np.uint8)
    cdef uint8_t[:, ::1] out = result
    cdef Py_ssize_t row, column
    with nogil:
        for row in range(cells.shape[0]):
            for column in range(cells.shape[1]):
                if cells[row, column] == OCCUPIED and _is_surface(cells, row, column):
                    out[row + margin, column + margin] = 1
    return result


def correlate(const uint8_t[:, ::1] cost, const uint8_t[:, ::1] floor,
              const int32_t[:, :, ::1] ends):
    """The least total cost at each floor cell (255 elsewhere), and which heading gave it.

    ``ends[heading, beam]`` is a (column, row) offset. ``cost`` is ``floor`` with an equal margin
    on every side, wide enough for them. A total must fit a byte, and a row be whole tiles of 32.
    """
    cdef Py_ssize_t margin = (cost.shape[0] - floor.shape[0]) // 2
    if (cost.shape[1] != floor.shape[1] + 2 * margin or floor.shape[1] % TILE or ends.shape[2] != 2
            or ends.shape[0] > 256 or np.abs(ends).max() > margin):
        raise ValueError("the grids and offsets do not fit each other")
    totals = np.full((floor.shape[0], floor.shape[1]), 255, np.uint8)
    headings = np.zeros_like(totals)
    cdef uint8_t[:, ::1] least = totals, chosen = headings
    cdef Py_ssize_t[:, ::1] offsets = np.asarray(ends).astype(np.intp) @ (1, cost.shape[1])
    cdef Py_ssize_t row, tile, heading, i
    cdef uint8_t total[TILE]
    cdef uint8_t best[TILE]
    cdef uint8_t which[TILE]
    cdef uint8_t any_floor
    cdef const uint8_t *here
    with nogil:
        for row in range(floor.shape[0]):
            for tile in range(floor.shape[1] // TILE):
                any_floor = 0
                for i in range(TILE):
                    any_floor |= floor[row, tile * TILE + i]
                if not any_floor:
                    continue
                memset(best, 255, TILE)
                memset(which, 0, TILE)
                here = &cost[row + margin, tile * TILE + margin]
                for heading in range(offsets.shape[0]):
                    _add_up(here, &offsets[heading, 0], offsets.shape[1], total)
                    for i in range(TILE):
                        which[i] = <uint8_t>heading if total[i] < best[i] else which[i]
                        best[i] = min(best[i], total[i])
                for i in range(TILE):
                    if floor[row, tile * TILE + i]:
                        least[row, tile * TILE + i] = best[i]
                        chosen[row, tile * TILE + i] = which[i]
    return totals, headings


cdef extern from * nogil:
    """
    typedef uint8_t wp_bytes __attribute__((vector_size(16), aligned(1), may_alias));
    static inline void _add_up(const uint8_t *here, const Py_ssize_t *offsets, Py_ssize_t count,
                               uint8_t *total) {
        wp_bytes left = {0}, right = {0};
        for (Py_ssize_t i = 0; i < count; i++) {
            left += *(const wp_bytes *)(here + offsets[i]);
            right += *(const wp_bytes *)(here + offsets[i] + 16);
        }
        *(wp_bytes *)total = left;
        *(wp_bytes *)(total + 16) = right;
    }
    """
    void _add_up(const uint8_t *here, const Py_ssize_t *offsets, Py_ssize_t count, uint8_t *total)
