# Counts, in constant time, how many of a sorted array of distinct places are at or before a given one.
#
# A tour with many such places gets a bitmap of its positions, and one with few gets coarse buckets; either
# takes at most 64 bytes a place. A tour without any is told apart by one hash look-up, which is all that its
# vertices and edges cost.
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from common cimport NO_LIMIT, bit_length, u32, u64
from hash_table cimport Table, table_find, table_free, table_insert

cdef struct Span:
    u32 first  # the tour's places are places[first:end]
    u32 end
    u32 shift  # 0 for a bitmap
    u32 last  # the position of the last place
    u32* cells  # how many places are before each bucket; in a bitmap, that and 32 bits of positions

cdef struct PlaceIndex:
    Table tours  # tour -> index into spans
    Span* spans
    u64* places
    u32* cells
    u64 cached_tour
    Span* cached_span


cdef inline int build_index(PlaceIndex* index, const u64[:] places) except -1:
    cdef size_t count = places.shape[0], first = 0, end, tours = 0, cell, at, width, shift
    cdef Span* span
    cdef u32* cells
    memset(index, 0, sizeof(PlaceIndex))
    index.cached_tour = NO_LIMIT
    index.places = <u64*>malloc((count + 1) * sizeof(u64))
    index.spans = <Span*>malloc((count + 1) * sizeof(Span))
    index.cells = cells = <u32*>malloc((16 * count + 1) * sizeof(u32))
    if not (index.places and index.spans and index.cells):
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
        span[0] = Span(first, end, 0, <u32>index.places[end - 1], cells)
        if span.last >> 8 >= end - first:
            span.shift = bit_length(span.last) - bit_length(end - first) - 3
        width, shift = 1 if span.shift else 2, span.shift if span.shift else 5
        memset(cells, 0, ((span.last >> shift) + 1) * width * sizeof(u32))
        for at in range(first, end):
            cell = (<u32>index.places[at] >> shift) * width
            cells[cell] += 1
            if not span.shift:
                cells[cell + 1] |= <u32>1 << (index.places[at] & 31)
        at = first
        for cell in range((span.last >> shift) + 1):
            cells[0], at = at, at + cells[0]
            cells += width
        table_insert(&index.tours, index.places[first] >> 32)[0] = tours
        first, tours = end, tours + 1
    return 0


cdef inline Span* find_span(PlaceIndex* index, u32 tour) noexcept nogil:
    cdef u64* found
    if tour != index.cached_tour:
        found = table_find(&index.tours, tour)
        index.cached_tour, index.cached_span = tour, &index.spans[found[0]] if found else NULL
    return index.cached_span


cdef inline u32 _bits_set(u32 x) noexcept nogil:
    # The processor's own instruction is not in the baseline that we compile for.
    x -= x >> 1 & 0x55555555U
    x = (x & 0x33333333U) + (x >> 2 & 0x33333333U)
    return <u32>(((x + (x >> 4)) & 0x0f0f0f0fU) * 0x01010101U) >> 24


cdef inline u32 count_up_to(const PlaceIndex* index, const Span* span, u64 place) noexcept nogil:
    cdef u32 count, position = min(<u32>place, span.last)
    cdef const u32* cell
    if not span.shift:
        cell = span.cells + 2 * (position >> 5)
        return cell[0] + _bits_set(cell[1] << (31 - (position & 31)))
    count = span.cells[position >> span.shift]
    count += index.places[count] <= place  # most buckets hold one place at most: no branch for it
    while index.places[count] <= place:
        count += 1
    return count


cdef inline void free_index(PlaceIndex* index) noexcept nogil:
    table_free(&index.tours)
    free(index.places)
    free(index.spans)
    free(index.cells)
