"""A* over a grid of bytes. ``weights[byte]`` is a cell's cost, or 0 if it is blocked.

Costs are whole numbers, so the open list is a ring of buckets (Dial's queue) rather than a heap.
Every open cell's estimate lies within one turn of the ring, so a cell needs only two bytes: its
bucket while it is open, then the direction it was entered from.
"""

from libc.math cimport hypot
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport abs, calloc, free, realloc

import numpy as np

cdef enum:
    STRAIGHT = 12  # The length of a step to a side, in the search's whole units.
    DIAGONAL = 17  # That of a diagonal step: 17 / 12 is within 0.2 % of the root of two.
    RING = 16384  # Buckets. More than a step can add to an estimate: 2 * 255 * DIAGONAL.
    OPEN = 0x8000  # The flag in a cell's state while it is in the open list.
    MAX_SIDE = 65535  # Cells. An entry holds its coordinates in 16 bits.
    LONGEST_SHORTCUT = 80  # Cells of path that one straight line may replace. It bounds the work.

cdef extern from *:
    """
    static const int DX[8] = {1, -1, 0, 0, 1, -1, 1, -1}, DY[8] = {0, 0, 1, -1, 1, 1, -1, -1};
    /* Unless this is inlined, the search takes half as long again. */
    struct Front;
    struct Queue;
    static inline int reach(const struct Front *, struct Queue *, int)
        __attribute__((always_inline));
    """
    const int[8] DX, DY

cdef struct Entry:
    uint32_t following
    uint16_t x, y
    uint8_t direction

cdef struct Front "Front":
    const uint8_t *cells
    const uint8_t *weights
    uint16_t *states
    Py_ssize_t width, here
    int goal_x, goal_y, cheapest, x, y, left
    uint32_t bucket

cdef struct Queue "Queue":
    uint32_t *heads  # Entry 0 stands for none.
    Entry *entries
    uint32_t capacity, used, spare, waiting


cdef inline bint _push(Queue *queue, uint32_t bucket, int x, int y, int direction) noexcept nogil:
    cdef uint32_t slot = queue.spare
    cdef Entry *grown
    if slot:
        queue.spare = queue.entries[slot].following
    else:
        if queue.used >= queue.capacity:
            queue.capacity = 2 * queue.capacity + 4096
            grown = <Entry *>realloc(queue.entries, queue.capacity * sizeof(Entry))
            if grown == NULL:
                return False
            queue.entries = grown
        slot = queue.used
        queue.used += 1
    queue.entries[slot] = Entry(queue.heads[bucket], x, y, direction)
    queue.heads[bucket] = slot
    queue.waiting += 1
    return True


cdef inline int _octile(int dx, int dy) noexcept nogil:
    dx, dy = abs(dx), abs(dy)
    return STRAIGHT * max(dx, dy) + (DIAGONAL - STRAIGHT) * min(dx, dy)


cdef inline bint _reach "reach"(const Front *front, Queue *queue, int k) noexcept nogil:
    """Open the neighbour in direction k, if this is the best way to it yet. False if no memory."""
    cdef int x = front.x + DX[k], y = front.y + DY[k]
    cdef Py_ssize_t there = front.here + DY[k] * front.width + DX[k]
    cdef uint32_t state = front.states[there], rise
    if 0 < state < OPEN:
        return True
    rise = front.weights[front.cells[there]] * (STRAIGHT if k < 4 else DIAGONAL)
    if not rise:
        return True
    rise += front.cheapest * (_octile(front.goal_x - x, front.goal_y - y) - front.left)
    if state and (state - front.bucket) % RING <= rise:
        return True
    if k >= 4 and not (
        front.weights[front.cells[front.here + DX[k]]] or front.weights[front.cells[there - DX[k]]]
    ):
        return True  # Both cells beside the step are blocked: a diagonal wall.
    front.states[there] = OPEN | (front.bucket + rise) % RING
    return _push(queue, (front.bucket + rise) % RING, x, y, k)


cdef int _search(const uint8_t *cells, const uint8_t *weights, int width, int height, int x, int y,
                 int goal_x, int goal_y, uint16_t *states, Queue *queue) noexcept nogil:
    """1 if the goal was reached, 0 if it cannot be, -1 if memory ran out."""
    cdef Front front = Front(cells, weights, states, width, 0, goal_x, goal_y, 255, x, y, 0, 0)
    cdef int k
    cdef uint32_t bucket = 0, slot
    cdef Py_ssize_t here
    cdef bint fits = True
    cdef Entry entry
    for k in range(256):
        if weights[k]:
            front.cheapest = min(front.cheapest, weights[k])
    if not _push(queue, 0, x, y, 0):
        return -1
    while queue.waiting:
        while not queue.heads[bucket]:
            bucket = (bucket + 1) % RING
        slot = queue.heads[bucket]
        entry = queue.entries[slot]
        queue.heads[bucket] = entry.following
        queue.entries[slot].following = queue.spare
        queue.spare = slot
        queue.waiting -= 1
        x, y = entry.x, entry.y
        here = <Py_ssize_t>y * width + x
        if 0 < states[here] < OPEN:
            continue
        states[here] = 1 + entry.direction
        if x == goal_x and y == goal_y:
            return 1
        front.x, front.y, front.here, front.bucket = x, y, here, bucket
        front.left = _octile(goal_x - x, goal_y - y)
        if 0 < x < width - 1 and 0 < y < height - 1:
            # Spelt out, so that each direction is a constant and has its own branch history.
            fits = (
                _reach(&front, queue, 0) and _reach(&front, queue, 1) and _reach(&front, queue, 2)
                and _reach(&front, queue, 3) and _reach(&front, queue, 4)
                and _reach(&front, queue, 5) and _reach(&front, queue, 6)
                and _reach(&front, queue, 7)
            )
        else:
            for k in range(8):
                if 0 <= x + DX[k] < width and 0 <= y + DY[k] < height:
                    fits = fits and _reach(&front, queue, k)
        if not fits:
            return -1
    return 0


cdef Py_ssize_t _trace(const uint16_t *states, int width, int start_x, int start_y, int x, int y,
                       int32_t *end) noexcept nogil:
    """Count the cells from the goal back to the start, and write them before ``end`` if given."""
    cdef Py_ssize_t count = 0
    cdef int direction
    while True:
        count += 1
        if end:
            end[-2 * count], end[1 - 2 * count] = x, y
        if x == start_x and y == start_y:
            return count
        direction = states[<Py_ssize_t>y * width + x] - 1
        x, y = x - DX[direction], y - DY[direction]


cdef _check(const uint8_t[:, ::1] cells, const uint8_t[::1] weights, int64_t x, int64_t y):
    if weights.shape[0] != 256 or max(cells.shape[0], cells.shape[1]) > MAX_SIDE:
        raise ValueError("there must be 256 weights, and at most 65,535 cells a side")
    if not (0 <= x < cells.shape[1] and 0 <= y < cells.shape[0]):
        raise ValueError("a cell is off the grid")


def search(const uint8_t[:, ::1] cells, const uint8_t[::1] weights, start, goal):
    """The cheapest 8-connected path as N x 2 (column, row), or None.

    A step costs its length times the weight of the cell that it enters.
    """
    cdef int x = start[0], y = start[1], goal_x = goal[0], goal_y = goal[1], found
    cdef int width = cells.shape[1], height = cells.shape[0]
    cdef int32_t[:, ::1] steps
    _check(cells, weights, x, y)
    _check(cells, weights, goal_x, goal_y)
    if not weights[cells[goal_y, goal_x]]:
        return None
    # Untouched pages of a large calloc cost nothing, so a short search stays small.
    cdef uint16_t *states = <uint16_t *>calloc(<size_t>width * height, sizeof(uint16_t))
    cdef Queue queue = Queue(<uint32_t *>calloc(RING, sizeof(uint32_t)), NULL, 0, 1, 0, 0)
    try:
        if states == NULL or queue.heads == NULL:
            raise MemoryError
        with nogil:
            found = _search(
                &cells[0, 0], &weights[0], width, height, x, y, goal_x, goal_y, states, &queue
            )
        if found < 0:
            raise MemoryError
        if not found:
            return None
        path = np.empty((_trace(states, width, x, y, goal_x, goal_y, NULL), 2), np.int32)
        steps = path
        _trace(states, width, x, y, goal_x, goal_y, &steps[0, 0] + 2 * steps.shape[0])
        return path
    finally:
        free(states)
        free(queue.heads)
        free(queue.entries)


cdef double _line_cost(const uint8_t[:, ::1] cells, const uint8_t[::1] weights, int x, int y,
                       int dx, int dy) noexcept nogil:
    """The cost of a straight line, or a negative number if it meets a blocked cell."""
    cdef int samples = 2 * max(abs(dx), abs(dy), 1), i, weight, total = 0
    cdef double step_x = <double>dx / samples, step_y = <double>dy / samples
    for i in range(1, samples + 1):
        weight = weights[cells[<int>(y + 0.5 + i * step_y), <int>(x + 0.5 + i * step_x)]]
        if not weight:
            return -1
        total += weight
    return total * hypot(dx, dy) / samples


def straighten(const uint8_t[:, ::1] cells, const uint8_t[::1] weights, const int32_t[:, ::1] path):
    """The corners of a path after each stretch is replaced by a straight line of no more cost."""
    cdef Py_ssize_t count = path.shape[0], anchor = 0, reached, i
    cdef double along, direct
    if path.shape[1] != 2 or not count:
        raise ValueError("a path is N x 2")
    for i in range(count):
        _check(cells, weights, path[i, 0], path[i, 1])
    kept = np.zeros(count, np.uint8)
    cdef uint8_t[::1] keep = kept
    with nogil:
        keep[0] = True
        while anchor < count - 1:
            along, reached = 0, anchor + 1
            for i in range(anchor + 1, min(anchor + LONGEST_SHORTCUT, count)):
                along += weights[cells[path[i, 1], path[i, 0]]] * hypot(
                    path[i, 0] - path[i - 1, 0], path[i, 1] - path[i - 1, 1]
                )
                direct = _line_cost(
                    cells, weights, path[anchor, 0], path[anchor, 1],
                    path[i, 0] - path[anchor, 0], path[i, 1] - path[anchor, 1],
                )
                if 0 <= direct <= along + 1e-6:
                    reached = i
                elif i > reached + 8:
                    break
            anchor = reached
            keep[anchor] = True
    return np.asarray(path)[kept.view(bool)]
