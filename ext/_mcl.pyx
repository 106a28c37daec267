"""Monte Carlo localisation on a likelihood field. Nothing is allocated after construction."""

from libc.math cimport cos, fabs, isfinite, remainder, sin, M_PI
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

import numpy as np


cdef extern from "loops/mcl.h" nogil:
    enum: WP_LANES
    const char *WP_VECTOR_NAME

    ctypedef struct wp_field:
        const uint8_t *cost
        int32_t width, height
        float cosine, sine

    ctypedef struct wp_step:
        float x, y, yaw, x_noise, y_noise, yaw_noise, reversed, stalled, wild, wild_scale
        uint32_t keys[4]

    bint wp_has_vector()
    uint32_t wp_next_key(uint64_t *state)
    uint32_t wp_hash(uint32_t x)
    float wp_uniform(uint32_t counter)
    float wp_normal(uint32_t counter)
    float wp_wrap(float angle)
    float wp_decay(float x)
    double wp_kld_count(int bins, double error)
    void wp_resample(const float *weights, int n, double total, float offset, int32_t *picks,
                     int count)
    void wp_move(bint vector, wp_step step, int n, float *x, float *y, float *yaw)
    void wp_weigh(bint vector, wp_field field, int n, const float *x, const float *y,
                  const float *yaw, int beams, const float *ends, float gain, float *work,
                  int32_t *cost, float *weight)


cdef enum:
    MAX_BEAMS = 4096  # The most that one update weighs by, which sizes a buffer.
    # A bin's key is its column and row (13 bits each, wrapping round) and its heading (5 bits).
    SIDE = 8191
    HEADINGS = 32

# Particles are counted, for KLD sampling, and clustered in bins of 0.2 m by 0.2 m by 11°.
cdef float BINS_PER_METRE = 5
# The Kullback-Leibler divergence allowed between the particles and the true distribution.
cdef double KLD_ERROR = 0.03

VECTOR = WP_VECTOR_NAME.decode() if wp_has_vector() else "portable"
"""The vector instructions that this processor runs the loops with."""


cdef inline int32_t _key(int32_t column, int32_t row, int32_t heading) noexcept nogil:
    return (column & SIDE) << 18 | (row & SIDE) << 5 | heading & (HEADINGS - 1)


cdef class ParticleFilter:
    """A particle filter with KLD sampling, over (x, y, yaw) in the map's frame. Not thread-safe."""

    cdef readonly int count
    cdef int least, most, bins
    cdef bint vector
    cdef uint64_t random
    cdef uint32_t mask
    cdef double origin_x, origin_y
    cdef wp_field field
    cdef const uint8_t[:, ::1] cost
    # Positions are kept relative to the grid's corner, where float32 is fine enough.
    cdef float[::1] x, y, yaw, weight, work, ends, bin_weight
    cdef int32_t[::1] scratch, table, bin_key, bin_slot, bin_cluster, queue

    def __init__(self, const uint8_t[:, ::1] cost, origin, double resolution, int least, int most,
                 uint64_t seed, bint vector=True):
        """The cost grid's last row is padding, and is never looked up."""
        if not 1 <= least <= most <= 1 << 22:
            raise ValueError("the particle counts must be in order, from 1 to 4 million")
        if cost.shape[0] < 2 or cost.shape[1] < 4 or cost.shape[0] * cost.shape[1] >= 1 << 31:
            raise ValueError("the grid is too small or too large")
        if not resolution > 0:
            raise ValueError("the resolution must be positive")
        self.cost, self.least, self.most, self.random = cost, least, most, seed
        self.vector = vector and wp_has_vector()
        self.origin_x, self.origin_y, turn = origin
        self.field = wp_field(&cost[0, 0], cost.shape[1], cost.shape[0] - 1,
                              cos(turn) / resolution, sin(turn) / resolution)
        size = most + WP_LANES
        self.x, self.y, self.yaw, self.weight, self.bin_weight = np.zeros((5, size), np.float32)
        self.work, self.ends = np.zeros(4 * size, np.float32), np.zeros(2 * MAX_BEAMS, np.float32)
        self.scratch, self.bin_key, self.bin_slot, self.bin_cluster, self.queue = np.zeros(
            (5, size), np.int32)
        self.mask = (2 << size.bit_length()) - 1
        self.table = np.full(self.mask + 1, -1, np.int32)

    def particles(self):
        """A copy: x, y, yaw and weight for each."""
        table = np.column_stack([self.x, self.y, self.yaw, self.weight])[:self.count]
        return table + (self.origin_x, self.origin_y, 0, 0)

    def scatter(self, pose, const double[:, ::1] root, double share=1):
        """Draw this share of the particles anew, from a Gaussian with covariance root @ root.T."""
        cdef double x = pose[0] - self.origin_x, y = pose[1] - self.origin_y, yaw = pose[2]
        cdef float a, b, c, mean = 0
        cdef int i, k, drawn
        cdef uint32_t key = wp_next_key(&self.random)
        if root.shape[0] != 3 or root.shape[1] != 3 or not isfinite(x + y + yaw) or not share > 0:
            raise ValueError("a finite pose, a 3 x 3 matrix and a positive share are needed")
        with nogil:
            if share >= 1 or not self.count:
                self.count, drawn, mean = self.most, self.most, 1
            else:
                drawn = <int>(share * self.count)
                for i in range(self.count):
                    mean += self.weight[i] / self.count
            for k in range(drawn):
                i = <int>(<long long>k * self.count // drawn)
                a, b, c = wp_normal(key + 3 * k), wp_normal(key + 3 * k + 1), wp_normal(key + 3 * k + 2)
                self.x[i] = x + root[0, 0] * a + root[0, 1] * b + root[0, 2] * c
                self.y[i] = y + root[1, 0] * a + root[1, 1] * b + root[1, 2] * c
                self.yaw[i] = wp_wrap(yaw + root[2, 0] * a + root[2, 1] * b + root[2, 2] * c)
                self.weight[i] = mean

    def move(self, step, noise, double faults=0, double wild_scale=1):
        """Take a step in the robot's frame, with these standard deviations.

        To survive faults of odometry, a share ``faults`` of the particles takes the step
        backwards, an equal share stays still, and three times that share takes it with its noise
        multiplied by ``wild_scale``.
        """
        cdef wp_step s
        cdef int i
        s.x, s.y, s.yaw = step
        s.x_noise, s.y_noise, s.yaw_noise = noise
        if not fabs(s.x) + fabs(s.y) + fabs(s.yaw) + s.x_noise + s.y_noise + s.yaw_noise < 1e30:
            raise ValueError("the step and its noise must be finite")
        s.reversed, s.stalled, s.wild, s.wild_scale = faults, 2 * faults, 5 * faults, wild_scale
        with nogil:
            for i in range(4):
                s.keys[i] = wp_next_key(&self.random)
            wp_move(self.vector, s, self.count, &self.x[0], &self.y[0], &self.yaw[0])

    def weigh(self, const float[:, ::1] beams, int limit, double gain):
        """Weigh by exp(-gain * mean cost) of up to ``limit`` beams, whose rows start with x, y."""
        cdef int j, used = min(beams.shape[0], limit, MAX_BEAMS)
        cdef Py_ssize_t row
        if beams.shape[1] < 2 or not 0 <= gain < 1e6:
            raise ValueError("a beam needs an x and a y, and the gain must not be negative")
        if used < 1:
            return
        with nogil:
            for j in range(used):
                row = (2 * j + 1) * beams.shape[0] // (2 * used)
                self.ends[2 * j], self.ends[2 * j + 1] = beams[row, 0], beams[row, 1]
            wp_weigh(self.vector, self.field, self.count, &self.x[0], &self.y[0], &self.yaw[0],
                     used, &self.ends[0], gain / used, &self.work[0], &self.scratch[0],
                     &self.weight[0])

    def weigh_pose(self, pose, const double[:, ::1] information):
        """Weigh by a Gaussian measurement of the pose, with a floor in case it is wrong."""
        cdef double x = pose[0] - self.origin_x, y = pose[1] - self.origin_y, yaw = pose[2], square
        cdef double error[3]
        cdef int i, j, k
        if information.shape[0] != 3 or information.shape[1] != 3:
            raise ValueError("the information matrix must be 3 x 3")
        with nogil:
            for i in range(self.count):
                error[0], error[1] = self.x[i] - x, self.y[i] - y
                error[2], square = wp_wrap(self.yaw[i] - yaw), 0
                for j in range(3):
                    for k in range(3):
                        square += error[j] * information[j, k] * error[k]
                self.weight[i] *= wp_decay(fabs(square) / 2) + 1e-3

    def settle(self, double[:, ::1] covariance):
        """End an update: find the heaviest cluster, then resample if the weights are uneven.

        Returns the cluster's mean x, y and yaw and its share of the weight, and fills in its
        covariance.
        """
        cdef double mean[3]
        cdef double share, effective
        cdef int wanted
        if covariance.shape[0] != 3 or covariance.shape[1] != 3 or not self.count:
            raise ValueError("particles and a 3 x 3 matrix are needed")
        with nogil:
            effective = self._normalise()
            self._fill_bins()
            share = self._moments(self._heaviest_cluster(), mean, &covariance[0, 0])
            wanted = <int>min(max(wp_kld_count(self.bins, KLD_ERROR), self.least), self.most)
            if effective < 0.5 * self.count or not 0.5 * self.count < wanted < 1.5 * self.count:
                self._resample(wanted)
        return mean[0] + self.origin_x, mean[1] + self.origin_y, mean[2], share

    cdef double _normalise(self) noexcept nogil:
        """Scale the weights to a mean of 1, and return the effective number of particles."""
        cdef float *weight = &self.weight[0]
        cdef double total = 0, squares = 0
        cdef float scale
        cdef int i, n = self.count
        for i in range(n):
            total += weight[i]
            squares += <double>weight[i] * weight[i]
        if not total > 1e-30:
            for i in range(n):
                weight[i] = 1
            return n
        scale = n / total
        for i in range(n):
            weight[i] *= scale
        return total * total / squares

    cdef inline uint32_t _slot(self, int32_t key) noexcept nogil:
        """Where in the hash table a key is, or would go."""
        cdef uint32_t slot = wp_hash(key) & self.mask
        while self.table[slot] >= 0 and self.bin_key[self.table[slot]] != key:
            slot = (slot + 1) & self.mask
        return slot

    cdef void _fill_bins(self) noexcept nogil:
        """Bin the particles of more than negligible weight.

        ``queue`` then lists those particles, and ``scratch`` holds the bin of each.
        """
        cdef const float *x = &self.x[0]
        cdef const float *y = &self.y[0]
        cdef const float *yaw = &self.yaw[0]
        cdef const float *weight = &self.weight[0]
        cdef int32_t *keys = &self.scratch[0]
        cdef int32_t *heavy = &self.queue[0]
        cdef int i, k, found, kept = 0, n = self.count
        cdef float offset = 1 << 16, per_radian = HEADINGS / (2 * M_PI), per_metre = BINS_PER_METRE
        cdef uint32_t slot
        for i in range(self.bins):
            self.table[self.bin_slot[i]] = -1
        self.bins = 0
        for i in range(n):
            keys[i] = _key(<int32_t>(x[i] * per_metre + offset), <int32_t>(y[i] * per_metre + offset),
                           <int32_t>(yaw[i] * per_radian + offset))
        for i in range(n):
            heavy[kept] = i
            kept += weight[i] > <float>0.02
        heavy[kept] = -1
        for k in range(kept):
            i = heavy[k]
            slot = self._slot(keys[i])
            found = self.table[slot]
            if found < 0:
                found = self.table[slot] = self.bins
                self.bin_key[found], self.bin_slot[found] = keys[i], slot
                self.bin_weight[found], self.bin_cluster[found] = 0, -1
                self.bins += 1
            self.bin_weight[found] += weight[i]
            keys[i] = found

    cdef int _heaviest_cluster(self) noexcept nogil:
        """Join bins that touch. A cluster is named after its first bin."""
        cdef int32_t *pending = <int32_t *>&self.work[0]
        cdef int first, waiting, near, other, best = 0
        cdef int32_t key
        cdef double total, most = -1
        for first in range(self.bins):
            if self.bin_cluster[first] >= 0:
                continue
            self.bin_cluster[first], pending[0], waiting, total = first, first, 1, 0
            while waiting:
                waiting -= 1
                key = self.bin_key[pending[waiting]]
                total += self.bin_weight[pending[waiting]]
                for near in range(27):
                    other = self.table[self._slot(_key(
                        (key >> 18) + near % 3 - 1, (key >> 5) + near // 3 % 3 - 1, key + near // 9 - 1))]
                    if other >= 0 and self.bin_cluster[other] < 0:
                        self.bin_cluster[other], pending[waiting] = first, other
                        waiting += 1
            if total > most:
                best, most = first, total
        return best

    cdef double _moments(self, int cluster, double *mean, double *covariance) noexcept nogil:
        cdef double total = 0, w, dx, dy, da, x = 0, y = 0, a = 0
        cdef double xx = 0, xy = 0, xa = 0, yy = 0, ya = 0, aa = 0
        cdef int i, k = 0, anchor = -1
        while self.queue[k] >= 0:
            i = self.queue[k]
            k += 1
            if self.bin_cluster[self.scratch[i]] != cluster:
                continue
            if anchor < 0:
                anchor = i
            w, dx, dy = self.weight[i], self.x[i] - self.x[anchor], self.y[i] - self.y[anchor]
            da = self.yaw[i] - self.yaw[anchor]
            if fabs(da) > M_PI:
                da = wp_wrap(da)
            total, x, y, a = total + w, x + w * dx, y + w * dy, a + w * da
            xx, xy, xa = xx + w * dx * dx, xy + w * dx * dy, xa + w * dx * da
            yy, ya, aa = yy + w * dy * dy, ya + w * dy * da, aa + w * da * da
        x, y, a = x / total, y / total, a / total
        mean[0], mean[1] = self.x[anchor] + x, self.y[anchor] + y
        mean[2] = remainder(self.yaw[anchor] + a, 2 * M_PI)
        covariance[0], covariance[4] = xx / total - x * x, yy / total - y * y
        covariance[8] = aa / total - a * a
        covariance[1] = covariance[3] = xy / total - x * y
        covariance[2] = covariance[6] = xa / total - x * a
        covariance[5] = covariance[7] = ya / total - y * a
        return total / self.count

    cdef void _resample(self, int wanted) noexcept nogil:
        cdef int32_t *picks = &self.scratch[0]
        cdef float *spare = &self.work[0]
        cdef float *fields[3]
        cdef int i, k
        fields[0], fields[1], fields[2] = &self.x[0], &self.y[0], &self.yaw[0]
        wp_resample(&self.weight[0], self.count, self.count, wp_uniform(wp_next_key(&self.random)),
                    picks, wanted)
        for k in range(3):
            for i in range(wanted):
                spare[i] = fields[k][picks[i]]
            memcpy(fields[k], spare, wanted * sizeof(float))
        spare = &self.weight[0]
        for i in range(wanted):
            spare[i] = 1
        self.count = wanted
