/* The particle filter's inner loops. Arrays are padded to a multiple of WP_LANES particles. */
#ifndef WAYPOST_MCL_H
#define WAYPOST_MCL_H

#include "cpu.h"
#include "sampling.h"

/* Floats in the widest vector used, AVX2's. */
#define WP_LANES 8

/* Minus the log-likelihood of a beam ending in each cell. Whatever falls outside is given to
 * the last row or column, and three more bytes after the last cell must be readable. */
typedef struct {
    const uint8_t *cost;
    int32_t width, height;
    float cosine, sine; /* of the grid's rotation, divided by the cell size */
} wp_field;

/* A step of odometry in the robot's frame. Particles whose draw falls below `reversed` take it
 * backwards, then below `stalled` not at all, then below `wild` with `wild_scale` times the noise. */
typedef struct {
    float x, y, yaw, x_noise, y_noise, yaw_noise;
    float reversed, stalled, wild, wild_scale;
    uint32_t keys[4];
} wp_step;

WP_INLINE void move_all(wp_step step, int n, float *restrict x, float *restrict y,
                        float *restrict yaw) {
    for (int i = 0; i < n; i++) {
        float draw = wp_uniform(step.keys[3] + i), s, c;
        float reversed = (float)(draw < step.reversed), odd = (float)(draw < step.stalled);
        float noise = 1 + (step.wild_scale - 1) * ((float)(draw < step.wild) - odd);
        float share = 1 - odd - reversed;
        float ahead = share * step.x + noise * step.x_noise * wp_normal(step.keys[0] + i);
        float aside = share * step.y + noise * step.y_noise * wp_normal(step.keys[1] + i);
        float turn = (1 - odd + reversed) * step.yaw;
        wp_sincos(yaw[i], &s, &c);
        x[i] += c * ahead - s * aside;
        y[i] += s * ahead + c * aside;
        yaw[i] = wp_wrap(yaw[i] + turn + noise * step.yaw_noise * wp_normal(step.keys[2] + i));
    }
}

/* Poses on the grid, in cells: a beam (bx, by) ends at (u + c bx - s by, v + s bx + c by). */
WP_INLINE void place_all(wp_field field, int n, const float *restrict x, const float *restrict y,
                         const float *restrict yaw, float *restrict u, float *restrict v,
                         float *restrict c, float *restrict s) {
    for (int i = 0; i < n; i++) {
        float sine, cosine;
        wp_sincos(yaw[i], &sine, &cosine);
        u[i] = field.cosine * x[i] + field.sine * y[i];
        v[i] = field.cosine * y[i] - field.sine * x[i];
        c[i] = field.cosine * cosine + field.sine * sine;
        s[i] = field.cosine * sine - field.sine * cosine;
    }
}

WP_INLINE void decay_all(int n, const int32_t *restrict cost, float gain, float *restrict weight) {
    int32_t least = INT32_MAX;
    for (int i = 0; i < n; i++) least = cost[i] < least ? cost[i] : least;
    for (int i = 0; i < n; i++) weight[i] *= wp_decay(gain * (float)(cost[i] - least));
}

__attribute__((noinline)) static void
look_up_portable(wp_field field, int n, const float *u, const float *v, const float *c,
                 const float *s, int beams, const float *ends, int32_t *cost) {
    uint32_t right = field.width - 1, top = field.height - 1;
    for (int i = 0; i < n; i++) {
        int32_t sum = 0;
        for (int j = 0; j < beams; j++) {
            float bx = ends[2 * j], by = ends[2 * j + 1];
            uint32_t column = (uint32_t)(int32_t)(u[i] + c[i] * bx - s[i] * by);
            uint32_t row = (uint32_t)(int32_t)(v[i] + s[i] * bx + c[i] * by);
            sum += field.cost[(row < top ? row : top) * field.width + (column < right ? column : right)];
        }
        cost[i] = sum;
    }
}

/* The vector loops work out the cells for a batch of beams and then read them one by one. NEON
 * has no gather instruction, and on most x86 processors plain loads beat the one in AVX2. */
enum { BATCH = 64 }; /* beams: few enough for their cells to stay in the L1 cache */

WP_INLINE void add_up(const uint8_t *cost, const uint32_t *cells, int count, int stride,
                      int32_t *sums) {
    int32_t a = 0, b = 0, c = 0, d = 0;
    for (int j = 0; j < count; j++, cells += stride) {
        a += cost[cells[0]], b += cost[cells[1]], c += cost[cells[2]], d += cost[cells[3]];
        /* Keeps the sums in integer registers, where the loads leave their bytes. */
        __asm__("" : "+r"(a), "+r"(b), "+r"(c), "+r"(d));
    }
    sums[0] += a, sums[1] += b, sums[2] += c, sums[3] += d;
}

#if WP_AVX2
WP_VECTOR __attribute__((noinline)) static void
look_up_vector(wp_field field, int n, const float *u, const float *v, const float *c,
               const float *s, int beams, const float *ends, int32_t *cost) {
    const __m256i right = _mm256_set1_epi32(field.width - 1), top = _mm256_set1_epi32(field.height - 1);
    const __m256i width = _mm256_set1_epi32(field.width);
    uint32_t cells[8 * BATCH] __attribute__((aligned(32)));
    for (int i = 0; i < n; i += 8) {
        __m256 pu = _mm256_loadu_ps(u + i), pv = _mm256_loadu_ps(v + i);
        __m256 pc = _mm256_loadu_ps(c + i), ps = _mm256_loadu_ps(s + i);
        memset(cost + i, 0, 8 * sizeof *cost);
        for (int first = 0; first < beams; first += BATCH) {
            int count = beams - first < BATCH ? beams - first : BATCH;
            for (int j = 0; j < count; j++) {
                const float *end = ends + 2 * (first + j);
                __m256 bx = _mm256_set1_ps(end[0]), by = _mm256_set1_ps(end[1]);
                __m256i column = _mm256_cvttps_epi32(_mm256_fnmadd_ps(ps, by, _mm256_fmadd_ps(pc, bx, pu)));
                __m256i row = _mm256_cvttps_epi32(_mm256_fmadd_ps(pc, by, _mm256_fmadd_ps(ps, bx, pv)));
                _mm256_store_si256((__m256i *)(cells + 8 * j),
                                   _mm256_add_epi32(_mm256_mullo_epi32(_mm256_min_epu32(row, top), width),
                                                    _mm256_min_epu32(column, right)));
            }
            add_up(field.cost, cells, count, 8, cost + i);
            add_up(field.cost, cells + 4, count, 8, cost + i + 4);
        }
    }
}

#elif WP_NEON
WP_VECTOR __attribute__((noinline)) static void
look_up_vector(wp_field field, int n, const float *u, const float *v, const float *c,
               const float *s, int beams, const float *ends, int32_t *cost) {
    const uint32x4_t right = vdupq_n_u32(field.width - 1), top = vdupq_n_u32(field.height - 1);
    const uint32x4_t width = vdupq_n_u32(field.width);
    uint32_t cells[4 * BATCH];
    for (int i = 0; i < n; i += 4) {
        float32x4_t pu = vld1q_f32(u + i), pv = vld1q_f32(v + i);
        float32x4_t pc = vld1q_f32(c + i), ps = vld1q_f32(s + i);
        memset(cost + i, 0, 4 * sizeof *cost);
        for (int first = 0; first < beams; first += BATCH) {
            int count = beams - first < BATCH ? beams - first : BATCH;
            for (int j = 0; j < count; j++) {
                const float *end = ends + 2 * (first + j);
                float32x4_t bx = vld1q_dup_f32(end), by = vld1q_dup_f32(end + 1);
                int32x4_t column = vcvtq_s32_f32(vmlsq_f32(vmlaq_f32(pu, pc, bx), ps, by));
                int32x4_t row = vcvtq_s32_f32(vmlaq_f32(vmlaq_f32(pv, ps, bx), pc, by));
                vst1q_u32(cells + 4 * j, vmlaq_u32(vminq_u32(vreinterpretq_u32_s32(column), right),
                                                   vminq_u32(vreinterpretq_u32_s32(row), top), width));
            }
            add_up(field.cost, cells, count, 4, cost + i);
        }
    }
}

#else
#define WP_VECTOR
#define look_up_vector look_up_portable
#endif

/* The loops over particles alone are plain C, compiled a second time for the vector unit. */
#if WP_AVX2
#define WP_WIDE WP_VECTOR
#else
#define WP_WIDE
#endif

WP_WIDE static void move_vector(wp_step step, int n, float *x, float *y, float *yaw) {
    move_all(step, n, x, y, yaw);
}

WP_WIDE static void weigh_vector(wp_field field, int n, const float *x, const float *y,
                                 const float *yaw, int beams, const float *ends, float gain,
                                 float *work, int32_t *cost, float *weight) {
    int padded = (n + WP_LANES - 1) / WP_LANES * WP_LANES;
    float *u = work, *v = u + padded, *c = v + padded, *s = c + padded;
    place_all(field, padded, x, y, yaw, u, v, c, s);
    look_up_vector(field, padded, u, v, c, s, beams, ends, cost);
    decay_all(n, cost, gain, weight);
}

static inline void wp_move(int vector, wp_step step, int n, float *x, float *y, float *yaw) {
    if (vector) move_vector(step, n, x, y, yaw);
    else move_all(step, n, x, y, yaw);
}

/* Multiplies each weight by exp(-gain * cost), up to a common factor. `work` holds four arrays. */
static inline void wp_weigh(int vector, wp_field field, int n, const float *x, const float *y,
                            const float *yaw, int beams, const float *ends, float gain,
                            float *work, int32_t *cost, float *weight) {
    if (vector) {
        weigh_vector(field, n, x, y, yaw, beams, ends, gain, work, cost, weight);
        return;
    }
    float *u = work, *v = u + n, *c = v + n, *s = c + n;
    place_all(field, n, x, y, yaw, u, v, c, s);
    look_up_portable(field, n, u, v, c, s, beams, ends, cost);
    decay_all(n, cost, gain, weight);
}

#endif
