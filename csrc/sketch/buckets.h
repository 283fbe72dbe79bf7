/* Compares the eight slots of a bucket at once, so that a look-up has no branch to mispredict. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

/* Bit i is set if slot i equals `value` in its low 31 bits. */
static inline uint32_t bucket_matches(const uint32_t *bucket, uint32_t value) {
#if defined(__SSE2__)
    const __m128i wanted = _mm_set1_epi32(value << 1);
    __m128i low = _mm_cmpeq_epi32(_mm_slli_epi32(_mm_load_si128((const __m128i *)bucket), 1), wanted);
    __m128i high = _mm_cmpeq_epi32(_mm_slli_epi32(_mm_load_si128((const __m128i *)bucket + 1), 1), wanted);
    return _mm_movemask_ps(_mm_castsi128_ps(low)) | _mm_movemask_ps(_mm_castsi128_ps(high)) << 4;
#else
    uint32_t matches = 0;
    for (int slot = 0; slot < 8; slot++) matches |= (uint32_t)(bucket[slot] << 1 == value << 1) << slot;
    return matches;
#endif
}

/* `bucket_matches`, and from bit 8 on the empty slots. */
static inline uint32_t bucket_survey(const uint32_t *bucket, uint32_t value) {
#if defined(__SSE2__)
    const __m128i wanted = _mm_set1_epi32(value << 1), zero = _mm_setzero_si128();
    const __m128i low = _mm_slli_epi32(((const __m128i *)bucket)[0], 1);
    const __m128i high = _mm_slli_epi32(((const __m128i *)bucket)[1], 1);
    return _mm_movemask_epi8(
        _mm_packs_epi16(_mm_packs_epi32(_mm_cmpeq_epi32(low, wanted), _mm_cmpeq_epi32(high, wanted)),
                        _mm_packs_epi32(_mm_cmpeq_epi32(low, zero), _mm_cmpeq_epi32(high, zero))));
#else
    return bucket_matches(bucket, value) | bucket_matches(bucket, 0) << 8;
#endif
}

#define LOWEST_ROWS 256 /* handled at a time */
#define LOWEST_TARGETS 4

/* A slot holds its target + 1, so an empty one counts as UINT32_MAX. */
static inline uint32_t target_in(uint32_t slot) { return (slot & INT32_MAX) - 1; }

#define PUT_IN_ORDER(low, high)                                                                                        \
    do {                                                                                                               \
        uint32_t lower = low < high ? low : high;                                                                      \
        high = low < high ? high : low, low = lower;                                                                   \
    } while (0)

/* The lowest targets in the first seven slots of each bucket. The compiler runs this sorting network on several
 * buckets at once. */
static inline void lowest_of_each(const uint32_t *restrict buckets, size_t count,
                                  uint32_t lowest[restrict LOWEST_TARGETS][LOWEST_ROWS]) {
    for (size_t at = 0; at < count; at++) {
        const uint32_t *slots = buckets + 8 * at;
        uint32_t a = target_in(slots[0]), b = target_in(slots[1]), c = target_in(slots[2]), d = target_in(slots[3]);
        uint32_t e = target_in(slots[4]), f = target_in(slots[5]), g = target_in(slots[6]);
        PUT_IN_ORDER(a, g); PUT_IN_ORDER(c, d); PUT_IN_ORDER(e, f); PUT_IN_ORDER(a, c);
        PUT_IN_ORDER(b, e); PUT_IN_ORDER(d, g); PUT_IN_ORDER(a, b); PUT_IN_ORDER(c, f);
        PUT_IN_ORDER(d, e); PUT_IN_ORDER(b, c); PUT_IN_ORDER(e, g); PUT_IN_ORDER(c, d);
        PUT_IN_ORDER(e, f); PUT_IN_ORDER(b, c); PUT_IN_ORDER(d, e);
        lowest[0][at] = a, lowest[1][at] = b, lowest[2][at] = c, lowest[3][at] = d;
    }
}

enum { SPILLED_BYTE = 28, LOWEST_MARK = 3 }; /* as in the Row of neighbour_table.pxd */

/* The lowest target of each row: of its own slots, or as its mark says if it has spilled. */
static inline void least_of_each(const uint32_t *rows, size_t count, uint32_t *lowest) {
    size_t at = 0;
#if defined(__SSE4_1__)
    const __m128i kept[2][2] = {{_mm_set1_epi32(INT32_MAX), _mm_setr_epi32(INT32_MAX, INT32_MAX, INT32_MAX, 0)},
                                {_mm_setr_epi32(0, 0, 0, INT32_MAX), _mm_setzero_si128()}};
    for (; at + 4 <= count; at += 4) {
        __m128i least[4];
        for (int i = 0; i < 4; i++) {
            const __m128i *row = (const __m128i *)(rows + 8 * (at + i)), one = _mm_set1_epi32(1);
            const __m128i *lanes = kept[((const uint8_t *)row)[SPILLED_BYTE]];
            __builtin_prefetch(row + 2 * LOWEST_ROWS);
            least[i] = _mm_min_epu32(_mm_sub_epi32(_mm_and_si128(row[0], lanes[0]), one),
                                     _mm_sub_epi32(_mm_and_si128(row[1], lanes[1]), one));
        }
        __m128i low = _mm_min_epu32(_mm_unpacklo_epi32(least[0], least[1]), _mm_unpackhi_epi32(least[0], least[1]));
        __m128i high = _mm_min_epu32(_mm_unpacklo_epi32(least[2], least[3]), _mm_unpackhi_epi32(least[2], least[3]));
        _mm_storeu_si128((__m128i *)(lowest + at),
                         _mm_min_epu32(_mm_unpacklo_epi64(low, high), _mm_unpackhi_epi64(low, high)));
    }
#endif
    for (; at < count; at++) {
        const uint32_t *row = rows + 8 * at;
        lowest[at] = target_in(row[LOWEST_MARK]);
        for (int slot = 0; slot < 7 && !((const uint8_t *)row)[SPILLED_BYTE]; slot++)
            lowest[at] = target_in(row[slot]) < lowest[at] ? target_in(row[slot]) : lowest[at];
    }
}

/* The lowest target at or above `floor` in a table, which has an empty slot; UINT32_MAX if there is none.
 * Counted from the floor, a target below it wraps around and comes after the empty slots. */
static inline uint32_t lowest_target(const uint32_t *slots, size_t count, uint32_t floor) {
#if defined(__SSE4_1__)
    const __m128i base = _mm_set1_epi32(floor + 1), all = _mm_set1_epi32(INT32_MAX);
    __m128i lowest = _mm_set1_epi32(-1);
    for (const __m128i *part = (const __m128i *)slots; (const uint32_t *)part < slots + count; part += 4)
        for (int at = 0; at < 4; at++) lowest = _mm_min_epu32(lowest, _mm_sub_epi32(_mm_and_si128(part[at], all), base));
    lowest = _mm_min_epu32(lowest, _mm_shuffle_epi32(lowest, _MM_SHUFFLE(1, 0, 3, 2)));
    lowest = _mm_min_epu32(lowest, _mm_shuffle_epi32(lowest, _MM_SHUFFLE(2, 3, 0, 1)));
    return _mm_cvtsi128_si32(lowest) + floor;
#else
    uint32_t lowest = UINT32_MAX;
    for (size_t slot = 0; slot < count; slot++) {
        uint32_t above = target_in(slots[slot]) - floor;
        lowest = above < lowest ? above : lowest;
    }
    return lowest + floor;
#endif
}
