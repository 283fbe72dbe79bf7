# Counts, in constant time on average, how many of a sorted array of places are at or before a given one.
#
# Each tour that has such places gets buckets over its positions. A tour without any is told apart by one
# hash look-up, which is all that its vertices and edges cost.
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from common cimport NO_LIMIT, bit_length, u32, u64
from hash_table cimport Table, table_find, table_free, table_insert

cdef struct Span:
    u32 first  # the tour's places are places[first:end]
    u32 end
    u32 shift
    u32 last_bucket
    u32* buckets  # how many places are before each bucket

cdef struct PlaceIndex:
    Table tours  # tour -> index into spans
    Span* spans
    u64* places
    u32* buckets
    u64 cached_tour
    Span* cached_span


cdef inline int build_index(PlaceIndex* index, const u64[:] places) except -1:
    cdef size_t count = places.shape[0], first = 0, end, tours = 0, bucket, at
    cdef Span* span
    cdef u32* buckets
    memset(index, 0, sizeof(PlaceIndex))
    index.cached_tour = NO_LIMIT
    index.places = <u64*>malloc((count + 1) * sizeof(u64))
    index.spans = <Span*>malloc((count + 1) * sizeof(Span))
    index.buckets = buckets = <u32*>malloc((16 * count + 1) * sizeof(u32))
    if not (index.places and index.spans and index.buckets):
        free_index(index)
        raise MemoryError("cannot allocate an index of tour places")
    for at in range(count):
        index.places[at] = places[at]
    index.places[count] = NO_LIMIT
    while first < count:
        end = first + 1
        while index.places[end] >> 32 == index.places[first] >> 32:
            end += 1
        span = &index.spans[tours]
        span.first, span.end, span.buckets = first, end, buckets
        span.shift = max(0, <int>bit_length(<u32>index.places[end - 1]) - <int>bit_length(end - first) - 3)
        span.last_bucket = <u32>index.places[end - 1] >> span.shift
        memset(buckets, 0, (span.last_bucket + 1) * sizeof(u32))
        for at in range(first, end):
            bucket = <u32>index.places[at] >> span.shift
            if bucket < span.last_bucket:
                buckets[bucket + 1] += 1
        at = first
        for bucket in range(span.last_bucket + 1):
            at += buckets[bucket]
            buckets[bucket] = at
        buckets += span.last_bucket + 1
        table_insert(&index.tours, index.places[first] >> 32)[0] = tours
        first, tours = end, tours + 1
    return 0


cdef inline Span* find_span(PlaceIndex* index, u32 tour) noexcept nogil:
    cdef u64* found
    if tour != index.cached_tour:
        found = table_find(&index.tours, tour)
        index.cached_tour, index.cached_span = tour, &index.spans[found[0]] if found else NULL
    return index.cached_span


cdef inline u32 count_up_to(const PlaceIndex* index, const Span* span, u64 place) noexcept nogil:
    cdef u32 count = span.buckets[min(<u32>place >> span.shift, span.last_bucket)]
    count += index.places[count] <= place  # most buckets hold one place at most: no branch for it
    while index.places[count] <= place:
        count += 1
    return count


cdef inline void free_index(PlaceIndex* index) noexcept nogil:
    table_free(&index.tours)
    free(index.places)
    free(index.spans)
    free(index.buckets)
