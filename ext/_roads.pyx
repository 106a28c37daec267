"""The steps of a particle filter on roads, done in place.

Particles are the columns of a float32 array whose rows are x, y, z, speed scale, yaw bias, the
distance kept to the left of the centre line, and weight.
"""

from libc.math cimport copysignf, cosf, fabsf, isfinite, powf, sinf, sqrtf, INFINITY
from libc.stdint cimport int32_t, uint32_t, uint64_t

import numpy as np


cdef extern from "loops/sampling.h" nogil:
    uint32_t wp_next_key(uint64_t *state)
    float wp_uniform(uint32_t counter)
    float wp_normal(uint32_t counter)
    float wp_wrap(float angle)
    void wp_sincos(float angle, float *sine, float *cosine)
    void wp_resample(const float *weights, int n, double total, float offset, int32_t *picks,
                     int count)


cdef enum:
    # The rows of the particles.
    X, Y, Z, SCALE, BIAS, SIDE, WEIGHT, ROWS

cdef enum:
    # The columns of the roads, as in RoadModel.table.
    ROAD_X, ROAD_Y, ROAD_Z, ROAD_COSINE, ROAD_SINE, ROAD_SLOPE, ROAD_HALF, ROAD_COLUMNS

# Costs are squared errors in standard deviations. A road that costs more than this is ignored.
cdef float FARTHEST = 64
# The cap on the cost of slope and height, which are too unreliable in maps to rule a road out.
cdef float MOST_FOR_TERRAIN = 3
# That cost for a road without heights: about what it is for the right road with them.
cdef float FOR_NO_TERRAIN = 0.3


cdef int _count(const float[:, ::1] particles) except -1:
    if particles.shape[0] != ROWS or not 0 < particles.shape[1] <= 1 << 24:
        raise ValueError(f"particles must have {ROWS} rows, and at least one column")
    return particles.shape[1]


def move(float[:, ::1] particles, step, noise, float side_kept, uint64_t seed):
    """Move each particle by ``step`` (x, y, z), corrected by its own speed scale and yaw bias.

    ``noise`` holds standard deviations: along, across, scale, bias and side. ``side_kept`` is the
    share of a particle's distance from the centre line that it keeps.
    """
    cdef int i, n = _count(particles)
    cdef float dx, dy, dz, along, across, scale, bias, side, sine, cosine, x, y, ahead, left
    cdef uint32_t keys[5]
    dx, dy, dz = step
    along, across, scale, bias, side = noise
    if not isfinite(dx + dy + dz + along + across + scale + bias + side + side_kept):
        raise ValueError("the step and its noise must be finite")
    cdef float length = sqrtf(dx * dx + dy * dy)
    cdef float ux = dx / length if length else 1, uy = dy / length if length else 0
    with nogil:
        for i in range(5):
            keys[i] = wp_next_key(&seed)
        for i in range(n):
            particles[SCALE, i] += scale * wp_normal(keys[0] + i)
            particles[BIAS, i] = wp_wrap(particles[BIAS, i] + bias * wp_normal(keys[1] + i))
            particles[SIDE, i] = side_kept * particles[SIDE, i] + side * wp_normal(keys[2] + i)
            ahead = length * particles[SCALE, i] + along * wp_normal(keys[3] + i)
            left = across * wp_normal(keys[4] + i)
            x, y = ahead * ux - left * uy, ahead * uy + left * ux
            wp_sincos(particles[BIAS, i], &sine, &cosine)
            particles[X, i] += cosine * x - sine * y
            particles[Y, i] += sine * x + cosine * y
            particles[Z, i] += dz * particles[SCALE, i]


def weigh(float[:, ::1] particles, const float[:, ::1] roads, float heading, float slope,
          errors, float power, float floor, float settling):
    """Weigh each particle by the road that suits it best, in either direction of travel.

    ``errors`` holds standard deviations: distance, heading, slope and height. The likelihood is
    ``floor + (1 + cost / 4) ** -power``. Heights move by the share ``settling`` to the road's.
    Returns the mean likelihood, and the share of the weight that is on roads with heights.
    """
    cdef int i, j, n = _count(particles), near = 0
    cdef float distance_error, heading_error, slope_error, height_error
    distance_error, heading_error, slope_error, height_error = errors
    if roads.shape[1] != ROAD_COLUMNS:
        raise ValueError(f"roads must have {ROAD_COLUMNS} columns")
    if not (min(errors) > 0 and floor > 0 and power > 0 and isfinite(heading + slope)):
        raise ValueError("errors, power and floor must be positive, and angles finite")
    cdef float per_distance = 1 / (distance_error * distance_error)
    cdef float per_heading = 2 / (heading_error * heading_error)
    cdef float per_slope = 1 / (slope_error * slope_error)
    cdef float per_height = 1 / (height_error * height_error)
    cdef float[:, ::1] nearby = np.empty((roads.shape[0] + 1, ROAD_COLUMNS), np.float32)
    cdef float west = INFINITY, east = -INFINITY, south = INFINITY, north = -INFINITY
    cdef float reach, sine, cosine, dx, dy, past, off, facing, way, cost, best, height, error
    cdef const float *road
    cdef double before = 0, after = 0, with_heights = 0
    with nogil:
        for i in range(n):
            west, east = min(west, particles[X, i]), max(east, particles[X, i])
            south, north = min(south, particles[Y, i]), max(north, particles[Y, i])
        for j in range(roads.shape[0]):
            reach = roads[j, ROAD_HALF] + distance_error * sqrtf(FARTHEST)
            if (west - reach < roads[j, ROAD_X] < east + reach
                    and south - reach < roads[j, ROAD_Y] < north + reach):
                for i in range(ROAD_COLUMNS):
                    nearby[near, i] = roads[j, i]
                near += 1

        for i in range(n):
            wp_sincos(wp_wrap(heading + particles[BIAS, i]), &sine, &cosine)
            best, height = FARTHEST, INFINITY
            for j in range(near):
                road = &nearby[j, 0]
                dx, dy = particles[X, i] - road[ROAD_X], particles[Y, i] - road[ROAD_Y]
                past = fabsf(dx * road[ROAD_COSINE] + dy * road[ROAD_SINE]) - road[ROAD_HALF]
                past = 0.5 * (past + fabsf(past))
                if past * past * per_distance >= best:
                    continue
                facing = cosine * road[ROAD_COSINE] + sine * road[ROAD_SINE]
                way = copysignf(1, facing)
                off = way * (dy * road[ROAD_COSINE] - dx * road[ROAD_SINE]) - particles[SIDE, i]
                cost = (past * past + off * off) * per_distance + (1 - way * facing) * per_heading
                if cost >= best:
                    continue
                if isfinite(road[ROAD_Z] + road[ROAD_SLOPE]):
                    error = road[ROAD_Z] + road[ROAD_SLOPE] * (
                        dx * road[ROAD_COSINE] + dy * road[ROAD_SINE]) - particles[Z, i]
                    off = slope - way * road[ROAD_SLOPE]
                    cost += min(off * off * per_slope + error * error * per_height,
                                MOST_FOR_TERRAIN)
                else:
                    error = INFINITY
                    cost += FOR_NO_TERRAIN
                if cost < best:
                    best, height = cost, error
            before += particles[WEIGHT, i]
            particles[WEIGHT, i] *= floor + powf(1 + best / 4, -power)
            after += particles[WEIGHT, i]
            if isfinite(height):
                particles[Z, i] += settling * height
                with_heights += particles[WEIGHT, i]
        for i in range(n):
            particles[WEIGHT, i] /= after
    return after / before, with_heights / after


def resample(const float[:, ::1] particles, int count, uint64_t seed):
    """``count`` new particles of equal weight, drawn in proportion to the old weights."""
    cdef int i, row, n = _count(particles)
    cdef double total = 0
    for i in range(n):
        total += particles[WEIGHT, i] if particles[WEIGHT, i] >= 0 else INFINITY
    if not (0 < count <= 1 << 24 and 0 < total < INFINITY):
        raise ValueError("the count and the weights must be positive")
    drawn = np.empty((ROWS, count), np.float32)
    cdef float[:, ::1] out = drawn
    cdef int32_t[::1] picks = np.empty(count + 1, np.int32)
    with nogil:
        wp_resample(&particles[WEIGHT, 0], n, total, wp_uniform(wp_next_key(&seed)), &picks[0],
                    count)
        for row in range(WEIGHT):
            for i in range(count):
                out[row, i] = particles[row, picks[i]]
        for i in range(count):
            out[WEIGHT, i] = 1.0 / count
    return drawn
