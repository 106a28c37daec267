"""The lengths of the shortest 8-connected paths from one cell to many.

With only two lengths of step, Dijkstra's open list is two first-in-first-out queues, each sorted
by construction. A cell then needs one byte of state, and joins each queue at most once.
"""

from libc.math cimport M_SQRT2
from libc.stdint cimport int32_t, uint8_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memmove

import numpy as np

cdef enum:
    # The flags of a cell's state.
    BY_SIDE = 1  # It has been queued by a step to a side.
    BY_CORNER = 2  # It has been queued by a diagonal step.
    CLOSED = 4  # Its length is final.
    TARGET = 8

ctypedef struct Step:
    double length
    int32_t x, y

ctypedef struct Fifo:
    Step *steps
    Py_ssize_t head, tail, capacity


cdef bint _append(Fifo *fifo, Step step) noexcept nogil:
    cdef Step *grown
    if fifo.tail == fifo.capacity:
        if 2 * fifo.head > fifo.capacity:
            memmove(fifo.steps, fifo.steps + fifo.head, (fifo.tail - fifo.head) * sizeof(Step))
            fifo.head, fifo.tail = 0, fifo.tail - fifo.head
        else:
            grown = <Step *>realloc(fifo.steps, (2 * fifo.capacity + 1024) * sizeof(Step))
            if grown == NULL:
                return False
            fifo.steps, fifo.capacity = grown, 2 * fifo.capacity + 1024
    fifo.steps[fifo.tail] = step
    fifo.tail += 1
    return True


cdef bint _spread(const uint8_t[:, ::1] cells, const uint8_t[::1] passable, uint8_t *states,
                  Fifo *fifos, const int32_t[:, ::1] targets, double[::1] found) noexcept nogil:
    """False if memory ran out."""
    cdef Py_ssize_t height = cells.shape[0], width = cells.shape[1], left = targets.shape[0], i
    cdef int x, y, corner
    cdef uint8_t *state
    cdef Fifo *first
    cdef Step step
    while left:
        first = NULL
        for i in range(2):
            if fifos[i].head < fifos[i].tail and (
                first == NULL or fifos[i].steps[fifos[i].head].length < first.steps[first.head].length
            ):
                first = &fifos[i]
        if first == NULL:
            break
        step = first.steps[first.head]
        first.head += 1
        state = &states[step.y * width + step.x]
        if state[0] & CLOSED:
            continue
        state[0] |= CLOSED
        if state[0] & TARGET:
            for i in range(targets.shape[0]):
                if targets[i, 0] == step.x and targets[i, 1] == step.y:
                    found[i] = step.length
                    left -= 1
        for y in range(max(step.y - 1, 0), min(step.y + 2, height)):
            for x in range(max(step.x - 1, 0), min(step.x + 2, width)):
                corner = x != step.x and y != step.y
                state = &states[y * width + x]
                if state[0] & (CLOSED | BY_SIDE | corner * BY_CORNER) or not passable[cells[y, x]]:
                    continue
                if corner and not (passable[cells[step.y, x]] or passable[cells[y, step.x]]):
                    continue
                state[0] |= BY_CORNER if corner else BY_SIDE
                if not _append(&fifos[corner], Step(step.length + (M_SQRT2 if corner else 1), x, y)):
                    return False
    return True


def lengths(const uint8_t[:, ::1] cells, const uint8_t[::1] passable, start,
            const int32_t[:, ::1] targets):
    """The length in cells of the path to each target, or infinity if there is none.

    Cells are given as (column, row). One can be entered if ``passable[its byte]`` is not 0.
    """
    cdef Py_ssize_t height = cells.shape[0], width = cells.shape[1], i
    cdef bint finished
    if passable.shape[0] != 256 or targets.shape[1] != 2:
        raise ValueError("there must be 256 entries in passable, and N x 2 targets")
    for x, y in (start, *np.asarray(targets).tolist()):
        if not (0 <= x < width and 0 <= y < height):
            raise ValueError("a cell is off the grid")
    cdef Step origin = Step(0, start[0], start[1])
    result = np.full(targets.shape[0], np.inf)
    cdef double[::1] found = result
    cdef Fifo[2] fifos
    fifos[0] = fifos[1] = Fifo(NULL, 0, 0, 0)
    cdef uint8_t *states = <uint8_t *>calloc(width * height, 1)
    with nogil:
        finished = states != NULL and _append(&fifos[0], origin)
        if finished:
            for i in range(targets.shape[0]):
                states[targets[i, 1] * width + targets[i, 0]] = TARGET
            finished = _spread(cells, passable, states, fifos, targets, found)
        free(states)
        free(fifos[0].steps)
        free(fifos[1].steps)
    if not finished:
        raise MemoryError
    return result
