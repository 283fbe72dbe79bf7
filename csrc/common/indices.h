/* Lists the indices at which a condition holds, four at a time and with no branch to mispredict.
 * Each function returns their count, and may write SPARE_INDICES entries beyond it. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#define SPARE_INDICES 4

#if defined(__SSE2__)
#include <immintrin.h>

/* Row m has the positions of the bits of m. */
static const uint32_t SET_BITS[16][4] __attribute__((aligned(16))) = {
    {0}, {0}, {1}, {0, 1}, {2}, {0, 2}, {1, 2}, {0, 1, 2}, {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3},
    {1, 2, 3}, {0, 1, 2, 3}};

#define FOUR(values) _mm_loadu_si128((const __m128i *)((values) + at))
#define LIST_IN_FOURS(holds)                                                                                           \
    for (__m128i first = _mm_setzero_si128(); at + 4 <= size; at += 4) {                                               \
        unsigned mask = _mm_movemask_ps(_mm_castsi128_ps(holds));                                                      \
        _mm_storeu_si128((__m128i *)(indices + count), _mm_add_epi32(first, *(const __m128i *)SET_BITS[mask]));        \
        count += __builtin_popcount(mask), first = _mm_add_epi32(first, _mm_set1_epi32(4));                            \
    }
#else
#define LIST_IN_FOURS(holds)
#endif

#define LIST_INDICES(holds_for_four, holds)                                                                            \
    size_t at = 0, count = 0;                                                                                          \
    LIST_IN_FOURS(holds_for_four)                                                                                      \
    for (; at < size; at++) indices[count] = at, count += holds;                                                       \
    return count

static inline size_t indices_of(const uint32_t *values, uint32_t wanted, size_t size, uint32_t *indices) {
    LIST_INDICES(_mm_cmpeq_epi32(FOUR(values), _mm_set1_epi32(wanted)), values[at] == wanted);
}

static inline size_t indices_where_above(const int32_t *values, const int32_t *bounds, size_t size, uint32_t *indices) {
    LIST_INDICES(_mm_cmpgt_epi32(FOUR(values), FOUR(bounds)), values[at] > bounds[at]);
}

/* Where values[i] is start + i. */
static inline size_t indices_of_own(const uint32_t *values, uint32_t start, size_t size, uint32_t *indices) {
    LIST_INDICES(_mm_cmpeq_epi32(_mm_sub_epi32(FOUR(values), first),
                                 _mm_setr_epi32(start, start + 1, start + 2, start + 3)),
                 values[at] == start + at);
}
