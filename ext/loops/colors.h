/* One row of BGR pixels to one row of colour classes, through a table of 64 x 64 x 64 cells.
 *
 * The table holds 0 for every greyish cell (see wp_vivid). Most of a floor is grey, so the vector
 * loops test a block of pixels at once and look up only the blocks that have colour in them.
 */
#ifndef WAYPOST_COLORS_H
#define WAYPOST_COLORS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "cpu.h"

/* Six bits each of blue, green and red. */
#define WP_COLOR_CELLS (1 << 18)

/* Whether a cell has more than a quarter of full saturation, and more chroma than noise gives. */
static inline int wp_vivid(int cell) {
    int b = cell & 63, g = cell >> 6 & 63, r = cell >> 12;
    int high = b > g ? b : g, low = b < g ? b : g;
    high = r > high ? r : high;
    low = r < low ? r : low;
    return high - low > 2 && high - low > high >> 2;
}

/* Each of these returns whether any pixel has a class. */
static int wp_classify_portable(const uint8_t *bgr, ptrdiff_t count, const uint8_t *table,
                                uint8_t *classes) {
    int any = 0;
    for (ptrdiff_t i = 0; i < count; i++, bgr += 3)
        any |= classes[i] = table[bgr[0] >> 2 | (bgr[1] >> 2) << 6 | (bgr[2] >> 2) << 12];
    return any != 0;
}

#if WP_AVX2
WP_VECTOR static int wp_classify_vector(const uint8_t *bgr, ptrdiff_t count, const uint8_t *table,
                                        uint8_t *classes) {
    const __m256i six_bits = _mm256_set1_epi8(63), four_bits = _mm256_set1_epi8(15);
    const __m256i spread = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11, -1));
    int any = 0;
    ptrdiff_t i = 0;
    /* Eight pixels a step, but the loads reach into the twelfth. */
    for (; i + 12 <= count; i += 8, bgr += 24) {
        /* Three staggered loads line up each pixel's channels in every third byte. */
        __m256i b = _mm256_loadu_si256((const __m256i *)bgr);
        __m256i g = _mm256_loadu_si256((const __m256i *)(bgr + 1));
        __m256i r = _mm256_loadu_si256((const __m256i *)(bgr + 2));
        __m256i high = _mm256_max_epu8(_mm256_max_epu8(b, g), r);
        __m256i low = _mm256_min_epu8(_mm256_min_epu8(b, g), r);
        __m256i chroma = _mm256_sub_epi8(_mm256_srli_epi16(high, 2) & six_bits,
                                         _mm256_srli_epi16(low, 2) & six_bits);
        __m256i drab = _mm256_max_epu8(_mm256_srli_epi16(high, 4) & four_bits, _mm256_set1_epi8(2));
        if (_mm256_movemask_epi8(_mm256_cmpgt_epi8(chroma, drab)) & 0x249249) {
            __m256i pixels =
                _mm256_inserti128_si256(b, _mm_loadu_si128((const __m128i *)(bgr + 12)), 1);
            pixels = _mm256_srli_epi16(_mm256_shuffle_epi8(pixels, spread), 2) & six_bits;
            __m256i cells = _mm256_madd_epi16(
                _mm256_maddubs_epi16(pixels, _mm256_set1_epi32(0x00014001)),
                _mm256_set1_epi32(0x10000001)); /* b + 64 g + 4096 r */
            /* Eight plain loads are quicker than a gather. */
            volatile union { __m256i all; uint64_t two[4]; } numbers = {cells};
            for (int k = 0; k < 4; k++) {
                uint64_t two = numbers.two[k];
                any |= classes[i + 2 * k] = table[(uint32_t)two];
                any |= classes[i + 2 * k + 1] = table[two >> 32];
            }
        } else {
            memset(classes + i, 0, 8);
        }
    }
    return wp_classify_portable(bgr, count - i, table, classes + i) || any;
}

#elif WP_NEON
WP_VECTOR __attribute__((noinline)) static int
wp_classify_vector(const uint8_t *bgr, ptrdiff_t count, const uint8_t *table, uint8_t *classes) {
    int any = 0;
    ptrdiff_t i = 0;
    for (; i + 16 <= count; i += 16, bgr += 48) {
        uint8x16x3_t pixels = vld3q_u8(bgr);
        uint8x16_t b = vshrq_n_u8(pixels.val[0], 2), g = vshrq_n_u8(pixels.val[1], 2);
        uint8x16_t r = vshrq_n_u8(pixels.val[2], 2);
        uint8x16_t high = vmaxq_u8(vmaxq_u8(b, g), r), low = vminq_u8(vminq_u8(b, g), r);
        uint8x16_t vivid =
            vcgtq_u8(vsubq_u8(high, low), vmaxq_u8(vshrq_n_u8(high, 2), vdupq_n_u8(2)));
        uint8x8_t either = vorr_u8(vget_low_u8(vivid), vget_high_u8(vivid));
        if (!vget_lane_u64(vreinterpret_u64_u8(either), 0)) {
            vst1q_u8(classes + i, vdupq_n_u8(0));
            continue;
        }
        /* NEON has no gather: make the cells' numbers here, and look them up one by one. */
        uint32_t cells[16];
        uint8x16x4_t bytes = {{vsliq_n_u8(b, g, 6), vsliq_n_u8(vshrq_n_u8(g, 2), r, 4),
                               vshrq_n_u8(r, 4), vdupq_n_u8(0)}};
        vst4q_u8((uint8_t *)cells, bytes);
        for (int k = 0; k < 16; k++) any |= classes[i + k] = table[cells[k]];
    }
    return wp_classify_portable(bgr, count - i, table, classes + i) || any;
}

#else
#define wp_classify_vector wp_classify_portable
#endif

/* The first pixel from `i` on that has a class, or `count`. */
static inline ptrdiff_t wp_next_classed(const uint8_t *classes, ptrdiff_t i, ptrdiff_t count) {
    for (uint64_t eight; i + 8 <= count; i += 8) {
        memcpy(&eight, classes + i, 8);
        if (eight) break;
    }
    while (i < count && !classes[i]) i++;
    return i;
}

#endif
