/* Adaptive thresholding: white where pixel + offset exceeds the mean of the window round it.
 *
 * The window is cut off at the picture's edges, and the comparison is made in whole numbers.
 * Instead of a summed-area table, which would not fit in the cache, one row of window sums is
 * kept. Going down a row adds the row that enters the window and takes away the one that leaves:
 * the change in each sum is the difference of two prefix sums of (entering - leaving).
 */
#ifndef WAYPOST_THRESHOLD_H
#define WAYPOST_THRESHOLD_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"

/* Pixels. Up to this radius the change in a sum, and the window's area, fit in 16 bits. */
#define WP_NARROW_RADIUS 63

/* prefix[x] is the sum of (entering - leaving) over columns 0 to x, modulo 65536. */
static inline void wp_prefix_portable(const uint8_t *entering, const uint8_t *leaving,
                                      uint16_t *prefix, ptrdiff_t x, ptrdiff_t width) {
    uint16_t total = x ? prefix[x - 1] : 0;
    for (; x < width; x++) prefix[x] = total = (uint16_t)(total + entering[x] - leaving[x]);
}

static inline void wp_compare_portable(const uint16_t *before, const uint16_t *after,
                                       int32_t *restrict sums, const int16_t *areas,
                                       const uint8_t *pixels, int offset, uint8_t *restrict out,
                                       ptrdiff_t x, ptrdiff_t width) {
    for (; x < width; x++) {
        sums[x] += (int16_t)(after[x] - before[x]);
        out[x] = (int16_t)(pixels[x] + offset) * areas[x] > sums[x] ? 255 : 0;
    }
}

/* Each vector loop does whole blocks of columns, and returns how many columns that was. */
#if WP_AVX2
#define WP_LOAD(at) _mm256_loadu_si256((const __m256i *)(at))

/* Sums pairs of columns, which halves the slow part, and then steps back for the even ones. */
WP_VECTOR static ptrdiff_t wp_prefix_vector(const uint8_t *entering, const uint8_t *leaving,
                                            uint16_t *prefix, ptrdiff_t width) {
    const __m256i ones = _mm256_set1_epi8(1), last = _mm256_set1_epi16(0x0F0E);
    const __m256i fourth = _mm256_set_epi64x(0x0706070607060706, -1, 0x0706070607060706, -1);
    __m256i carry = _mm256_setzero_si256();
    ptrdiff_t x = 0;
    for (; x + 32 <= width; x += 32) {
        __m256i in = WP_LOAD(entering + x), out = WP_LOAD(leaving + x);
        __m256i v =
            _mm256_sub_epi16(_mm256_maddubs_epi16(in, ones), _mm256_maddubs_epi16(out, ones));
        v = _mm256_add_epi16(v, _mm256_slli_epi64(v, 16));
        v = _mm256_add_epi16(v, _mm256_slli_epi64(v, 32));
        v = _mm256_add_epi16(v, _mm256_shuffle_epi8(v, fourth));
        __m256i halves = _mm256_shuffle_epi8(v, last);
        __m256i swapped = _mm256_permute2x128_si256(halves, halves, 0x01);
        __m256i passed = _mm256_add_epi16(carry, swapped);
        __m256i odd = _mm256_add_epi16(v, _mm256_blend_epi32(carry, passed, 0xF0));
        carry = _mm256_add_epi16(carry, _mm256_add_epi16(halves, swapped));
        __m256i even = _mm256_sub_epi16(
            odd, _mm256_sub_epi16(_mm256_srli_epi16(in, 8), _mm256_srli_epi16(out, 8)));
        __m256i low = _mm256_unpacklo_epi16(even, odd), high = _mm256_unpackhi_epi16(even, odd);
        _mm256_storeu_si256((__m256i *)(prefix + x), _mm256_permute2x128_si256(low, high, 0x20));
        _mm256_storeu_si256((__m256i *)(prefix + x + 16),
                            _mm256_permute2x128_si256(low, high, 0x31));
    }
    return x;
}

/* Sixteen columns, as 16-bit masks. Their sums are kept as the eight even ones and then the eight
 * odd ones, since that takes no shuffling. */
WP_VECTOR static inline __m256i wp_compare_block(const uint16_t *before, const uint16_t *after,
                                                 int32_t *sums, const int16_t *areas,
                                                 const uint8_t *pixels, __m256i offsets) {
    __m256i change = _mm256_sub_epi16(WP_LOAD(after), WP_LOAD(before));
    __m256i even = _mm256_add_epi32(WP_LOAD(sums), _mm256_madd_epi16(change, _mm256_set1_epi32(1)));
    __m256i odd = _mm256_add_epi32(WP_LOAD(sums + 8), _mm256_srai_epi32(change, 16));
    _mm256_storeu_si256((__m256i *)sums, even);
    _mm256_storeu_si256((__m256i *)(sums + 8), odd);
    __m256i level =
        _mm256_add_epi16(_mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)pixels)), offsets);
    __m256i area = WP_LOAD(areas), evens = _mm256_set1_epi32(0xFFFF);
    even = _mm256_cmpgt_epi32(_mm256_madd_epi16(level, _mm256_and_si256(evens, area)), even);
    odd = _mm256_cmpgt_epi32(_mm256_madd_epi16(level, _mm256_andnot_si256(evens, area)), odd);
    return _mm256_blend_epi16(even, odd, 0xAA);
}

WP_VECTOR static ptrdiff_t wp_compare_vector(const uint16_t *before, const uint16_t *after,
                                             int32_t *sums, const int16_t *areas,
                                             const uint8_t *pixels, int offset, uint8_t *out,
                                             ptrdiff_t width) {
    const __m256i offsets = _mm256_set1_epi16((int16_t)offset);
    ptrdiff_t x = 0;
    for (ptrdiff_t n = 16; x + 32 <= width; x += 32, n += 32) {
        __m256i white = _mm256_packs_epi16(
            wp_compare_block(before + x, after + x, sums + x, areas + x, pixels + x, offsets),
            wp_compare_block(before + n, after + n, sums + n, areas + n, pixels + n, offsets));
        _mm256_storeu_si256((__m256i *)(out + x), _mm256_permute4x64_epi64(white, 0xD8));
    }
    return x;
}

#elif WP_NEON
WP_VECTOR __attribute__((noinline)) static ptrdiff_t
wp_prefix_vector(const uint8_t *entering, const uint8_t *leaving, uint16_t *prefix,
                 ptrdiff_t width) {
    const uint16x8_t zero = vdupq_n_u16(0);
    const ptrdiff_t end = width - width % 16;
    uint16x8_t carry = zero;
    for (ptrdiff_t x = 0; x < end; x += 8) {
        uint16x8_t v = vsubl_u8(vld1_u8(entering + x), vld1_u8(leaving + x));
        v = vaddq_u16(v, vextq_u16(zero, v, 7));
        v = vaddq_u16(v, vextq_u16(zero, v, 6));
        v = vaddq_u16(v, vextq_u16(zero, v, 4));
        vst1q_u16(prefix + x, vaddq_u16(v, carry));
        carry = vaddq_u16(carry, vdupq_lane_u16(vget_high_u16(v), 3));
    }
    return end;
}

WP_VECTOR __attribute__((noinline)) static ptrdiff_t
wp_compare_vector(const uint16_t *before, const uint16_t *after, int32_t *sums,
                  const int16_t *areas, const uint8_t *pixels, int offset, uint8_t *out,
                  ptrdiff_t width) {
    const uint16x8_t offsets = vdupq_n_u16((uint16_t)offset);
    const ptrdiff_t end = width - width % 16;
    for (ptrdiff_t x = 0; x < end; x += 8) {
        int16x8_t change =
            vreinterpretq_s16_u16(vsubq_u16(vld1q_u16(after + x), vld1q_u16(before + x)));
        int32x4_t a = vaddw_s16(vld1q_s32(sums + x), vget_low_s16(change));
        int32x4_t b = vaddw_s16(vld1q_s32(sums + x + 4), vget_high_s16(change));
        vst1q_s32(sums + x, a);
        vst1q_s32(sums + x + 4, b);
        int16x8_t level = vreinterpretq_s16_u16(vaddw_u8(offsets, vld1_u8(pixels + x)));
        int16x8_t area = vld1q_s16(areas + x);
        uint32x4_t white_a = vcgtq_s32(vmull_s16(vget_low_s16(level), vget_low_s16(area)), a);
        uint32x4_t white_b = vcgtq_s32(vmull_s16(vget_high_s16(level), vget_high_s16(area)), b);
        vst1_u8(out + x, vmovn_u16(vcombine_u16(vmovn_u32(white_a), vmovn_u32(white_b))));
    }
    return end;
}

#else
#define wp_prefix_vector(...) 0
#define wp_compare_vector(...) 0
#endif

/* How many of 0 to size - 1 lie within radius of centre. */
static inline ptrdiff_t wp_span(ptrdiff_t centre, ptrdiff_t radius, ptrdiff_t size) {
    return (centre + radius < size ? centre + radius + 1 : size) -
           (centre > radius ? centre - radius : 0);
}

static int wp_threshold_narrow(const uint8_t *image, ptrdiff_t height, ptrdiff_t width,
                               ptrdiff_t radius, int offset, uint8_t *out, int vector) {
    /* Every row of work starts on a cache line, and the prefix sums have a margin each side. */
    const ptrdiff_t pitch = (width + 63) & -64, margin = WP_NARROW_RADIUS + 1;
    const size_t size = (size_t)(9 * pitch + 4 * margin);
    int32_t *sums = aligned_alloc(64, size);
    if (!sums) return -1;
    memset(sums, 0, size);
    int16_t *areas = (int16_t *)(sums + pitch);
    uint16_t *prefix = (uint16_t *)(areas + pitch) + margin;
    const uint16_t *before = prefix - radius - 1, *after = prefix + radius;
    const uint8_t *blank = (const uint8_t *)(prefix + pitch + margin);
    ptrdiff_t rows = 0;
    /* The window slides in from above the picture; until it is in, row 0 is written in vain. */
    for (ptrdiff_t y = -radius; y < height; y++) {
        const uint8_t *entering = y + radius < height ? image + (y + radius) * width : blank;
        const uint8_t *leaving = y > radius ? image + (y - radius - 1) * width : blank;
        ptrdiff_t row = y > 0 ? y * width : 0;
        if (y >= 0 && rows != wp_span(y, radius, height)) {
            rows = wp_span(y, radius, height);
            int16_t whole = (int16_t)(rows * (2 * radius + 1));
            for (ptrdiff_t x = 0; x < width; x++) areas[x] = whole;
            for (ptrdiff_t x = 0; x < radius && x < width; x++)
                areas[x] = areas[width - 1 - x] = (int16_t)(rows * wp_span(x, radius, width));
        }
        ptrdiff_t done = vector ? wp_prefix_vector(entering, leaving, prefix, width) : 0;
        wp_prefix_portable(entering, leaving, prefix, done, width);
        const uint16_t total = prefix[width - 1];
        for (ptrdiff_t x = 0; x < margin; x++) prefix[width + x] = total;
        if (vector)
            done = wp_compare_vector(before, after, sums, areas, image + row, offset, out + row,
                                     width);
        wp_compare_portable(before, after, sums, areas, image + row, offset, out + row, done,
                            width);
    }
    free(sums);
    return 0;
}

/* Any radius: a running sum of each column, and 64-bit prefix sums of those. It is left to the
 * compiler to vectorise. */
__attribute__((always_inline)) static inline int
wp_threshold_wide(const uint8_t *image, ptrdiff_t height, ptrdiff_t width, ptrdiff_t radius,
                  int offset, uint8_t *restrict out) {
    const ptrdiff_t reach = radius < width ? radius : width;
    int64_t *before = calloc((size_t)(17 * width + 16 * reach + 8), 1);
    if (!before) return -1;
    int64_t *prefix = before + reach + 1, *after = prefix + reach;
    int32_t *columns = (int32_t *)(after + width), *spans = columns + width;
    const uint8_t *blank = (const uint8_t *)(spans + width);
    for (ptrdiff_t x = 0; x < width; x++) spans[x] = (int32_t)wp_span(x, reach, width);
    for (ptrdiff_t y = radius < height ? -radius : -height; y < height; y++) {
        ptrdiff_t next = y + (radius < height ? radius : height);
        const uint8_t *entering = next < height ? image + next * width : blank;
        const uint8_t *leaving = y > radius ? image + (y - radius - 1) * width : blank;
        for (ptrdiff_t x = 0; x < width; x++) columns[x] += entering[x] - leaving[x];
        if (y < 0) continue;
        int64_t total = 0;
#pragma GCC unroll 8
        for (ptrdiff_t x = 0; x < width; x++) prefix[x] = total += columns[x];
        for (ptrdiff_t x = 0; x < reach; x++) prefix[width + x] = total;
        const int32_t rows = (int32_t)wp_span(y, radius, height);
        for (ptrdiff_t x = 0; x < width; x++) {
            int32_t level = (image[y * width + x] + offset) * rows;
            out[y * width + x] = (int64_t)level * spans[x] > after[x] - before[x] ? 255 : 0;
        }
    }
    free(before);
    return 0;
}

#if WP_AVX2
WP_VECTOR
#endif
static int wp_threshold_wide_vector(const uint8_t *image, ptrdiff_t height, ptrdiff_t width,
                                    ptrdiff_t radius, int offset, uint8_t *restrict out) {
    return wp_threshold_wide(image, height, width, radius, offset, out);
}

/* Returns -1 if out of memory. Each side is from 1 to 2^20, and offset is within +-255. */
static inline int wp_threshold(const uint8_t *image, ptrdiff_t height, ptrdiff_t width,
                               ptrdiff_t radius, int offset, uint8_t *out, int vector) {
    vector = vector && wp_has_vector();
    if (radius <= WP_NARROW_RADIUS)
        return wp_threshold_narrow(image, height, width, radius, offset, out, vector);
    if (vector) return wp_threshold_wide_vector(image, height, width, radius, offset, out);
    return wp_threshold_wide(image, height, width, radius, offset, out);
}

#endif
