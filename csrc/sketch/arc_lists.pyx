"""The arcs that leave one rank's vertices: exact lists, and which vertices have moved to sketches.

Weighted arcs fall into classes, and a vertex moves to sketches class by class; unweighted arcs are all of
class 0. A sketch's key is `vertex << 32 | class`. The sketches themselves are in sketches.pyx.
A batch is staged, and then either committed or undone.
"""
import numpy as np

from libc.string cimport memcpy, memset

from common cimport (AHEAD, DELETED, FINGERPRINT_PRIME, NO_LIMIT, ZERO_WEIGHT, Arc, ArcView, CountedArc, Tally,
                     add_fingerprints, arc_at, data_of, edge_key, fingerprint_times, fold, i32, i64, leading_zeros, mix,
                     new_array, pair, prefetch, put_arc, trailing_zeros, u32, u64, view_arcs)
from hash_table cimport Table, table_bytes, table_find, table_free, table_insert, table_remove
from indices cimport SPARE_INDICES, indices_of, indices_where_above
from memory cimport (BLOCK_UNIT, Arena, Region, block_at, free_block, region_free, region_trim, reserve, slide_block,
                     start_compaction)
from neighbour_table cimport (LOWEST_ROWS, LOWEST_TARGETS, OWN_LANES, OWN_SLOTS, REPEATED, Row, bucket_matches,
                              bucket_survey, capacity, degree_of, fill_slot, find_slot, has_sketches, home_of, is_full,
                              least_of_each, lowest_of_each, lowest_target, mark_insertion, mark_removal, newest_of,
                              newest_own, own_matches, own_slots, probe, probe_hashed, resize_row, set_newest, slot_at,
                              slot_count, slot_hash, slot_target, slot_weight, slots_of, table_units, vacate)
from ownership cimport NO_VERTEX, Ownership, read_ownership, row_of, rows_below, vertex_at, vertices_at

from mpcmpi.kernels.records import ARC, COUNTED_ARC, SKETCHED_VOLUME, TALLY, WEIGHTED_ARC, converted

cdef enum:
    PIPELINE = 64  # arcs under way: first their rows are prefetched, then their slots
    STAGE_AHEAD = 16
    SWEPT_AT_A_TIME = 512
    SHRINK_FACTOR = 5  # a table shrinks once it has this many slots for each arc
    MOST_PICKS = 16

cdef struct Change:
    u32 row
    u32 source
    u32 target
    u32 hashed
    u64 weight


cdef struct Step:  # an unweighted arc on its way
    Row* row
    u32 hashed

cdef struct Keys:  # of the zero test
    u64 first
    u64 second
    u64 third


cdef inline u64 _unit_fingerprint(Keys keys, u32 source, u32 target, u64 weight) noexcept nogil:
    cdef u64 value = fold(edge_key(source, target) ^ keys.first, 0xa0761d6478bd642fULL)
    return min(fold(value ^ keys.second, weight ^ keys.third ^ value), FINGERPRINT_PRIME - 2) + 1


cdef inline u64 _negated_if(u64 value, bint negative) noexcept nogil:
    return value + ((FINGERPRINT_PRIME - 2 * value) & -<u64>negative)


cdef class _Rows:
    """The storage, and the operations on one arc."""

    cdef Ownership rule
    cdef Region region
    cdef Arena arena
    cdef Table repeats  # unweighted arc -> copies beyond the first
    cdef Table sketched  # sketch key -> fingerprint of its arcs
    cdef Table row_numbers  # vertex -> 1 + row, if rows exist only for vertices with arcs
    cdef bint weighted, sparse
    cdef u32 row_count, free_row, exact_degree
    cdef u64 class_width
    cdef Keys keys
    cdef i64 distinct  # arcs in the lists
    cdef readonly i64 copies_held  # of all arcs, the sketched ones too

    def __dealloc__(self):
        region_free(&self.region)
        region_free(&self.arena.region)
        table_free(&self.repeats)
        table_free(&self.sketched)
        table_free(&self.row_numbers)

    @property
    def nbytes(self):
        return (self.row_count * sizeof(Row) + self.arena.top * BLOCK_UNIT + table_bytes(&self.repeats)
                + table_bytes(&self.sketched) + table_bytes(&self.row_numbers))

    cdef inline Row* _row(self, u32 number) noexcept:
        return <Row*>self.region.data + number

    cdef inline i64 _number(self, u32 vertex) except -1:
        """The vertex's row; in a sparse store this makes one, and moves the others."""
        cdef u64* entry
        if not self.sparse:
            return row_of(self.rule, vertex)
        entry = table_insert(&self.row_numbers, vertex)
        if not entry[0]:
            if self.free_row:
                entry[0], self.free_row = self.free_row, self._row(self.free_row - 1).fingerprint
            else:
                self.row_count += 1
                reserve(&self.region, self.row_count * sizeof(Row))
                entry[0] = self.row_count
            self._clear(self._row(entry[0] - 1))
        return entry[0] - 1

    cdef inline Row* _find(self, u32 vertex) noexcept:
        cdef u64* entry
        if not self.sparse:
            return self._row(row_of(self.rule, vertex))
        entry = table_find(&self.row_numbers, vertex)
        return self._row(entry[0] - 1) if entry else &NO_ROW

    cdef inline u32 _class(self, u64 weight) noexcept:
        return (weight - ZERO_WEIGHT) // self.class_width if self.weighted else 0

    cdef inline u64 _fingerprint(self, u32 source, u32 target, u64 weight, i64 copies) noexcept:
        cdef u64 value = _unit_fingerprint(self.keys, source, target, weight)
        if (copies + 1) & ~2:  # neither 1 nor -1
            value = fingerprint_times(value, abs(copies))
        return _negated_if(value, (copies < 0) ^ (source > target))

    cdef inline u64 _zero_test(self, const Row* row, u32 vertex) noexcept:
        """The sum of the fingerprints of a vertex's arcs. A row that holds its own has no room to store it."""
        cdef u32 used
        cdef u64 total = 0
        cdef const u32* slot
        if row.spilled:
            return row.fingerprint
        used = own_matches(row, 0) ^ ((1 << OWN_SLOTS) - 1)
        while used:
            slot, used = own_slots(row) + trailing_zeros(used), used & (used - 1)
            total = add_fingerprints(total, self._fingerprint(vertex, slot_target(slot), 0, self._copies(vertex, slot)))
        return total

    cdef inline void _clear(self, Row* row) noexcept:
        memset(row, 0, sizeof(Row))
        row.spilled = self.weighted

    cdef int _spill(self, Row* row, u32 vertex, u64 room) except -1:
        """Moves a row's own arcs to a table with `room` for that many."""
        cdef u32 slots[OWN_SLOTS]
        cdef u32 slot, newest = newest_own(row)
        cdef u64 fingerprint = self._zero_test(row, vertex)
        memcpy(slots, row, sizeof(slots))
        memset(row, 0, sizeof(slots))
        row.spilled, row.fingerprint, row.extra.marks.newest = True, fingerprint, newest
        resize_row(&self.arena, row, room, False)
        for slot in slots:
            if slot:
                probe(&self.arena, row, slot_target(&slot), 0, False)[0] = slot
                row.degree += 1
        return 0

    cdef int _shrink(self, Row* row) except -1:
        cdef u32 slots[OWN_SLOTS + 1]
        cdef u32 newest = newest_of(row)
        cdef size_t index, count = 0
        if self.weighted or row.sketches or row.degree > OWN_SLOTS:
            return resize_row(&self.arena, row, row.degree + row.degree // 4, self.weighted)
        memset(slots, 0, sizeof(slots))
        for index in range(slot_count(row)):
            slots[count] = self._slot(row, index)[0]
            count += slots[count] != 0
        free_block(&self.arena, row.block, row.bits, table_units(row.bits, False))
        row.spilled = row.bits = 0
        memcpy(row, slots, OWN_SLOTS * sizeof(u32))
        set_newest(&self.arena, row, newest)
        return 0

    cdef inline i64 _copies(self, u32 source, const u32* slot) noexcept:
        if self.weighted:
            return 1 + <i64>slot[1]
        return 1 + table_find(&self.repeats, pair(source, slot_target(slot)))[0] if slot[0] & REPEATED else 1

    cdef int _set_copies(self, u32 source, u32* slot, i64 copies) except -1:
        if self.weighted:
            slot[1] = copies - 1
        elif copies > 1:
            slot[0] |= REPEATED
            table_insert(&self.repeats, pair(source, slot_target(slot)))[0] = copies - 1
        elif slot[0] & REPEATED:
            slot[0] &= ~REPEATED
            table_remove(&self.repeats, pair(source, slot_target(slot)))
        return 0

    cdef inline CountedArc _read(self, u32 source, const u32* slot) noexcept:
        return CountedArc(source, slot_target(slot), slot_weight(slot, self.weighted), self._copies(source, slot))

    cdef inline u32* _slot(self, const Row* row, size_t index) noexcept:
        return slot_at(slots_of(&self.arena, row), index, self.weighted)

    cdef inline void _prefetch_slot(self, const Row* row, u32 hashed, bint weighted) noexcept:
        cdef u32* slot = slot_at(slots_of(&self.arena, row), home_of(row, hashed, weighted), weighted)
        prefetch(slot)
        if weighted:  # a probe often runs into the next cache line
            prefetch(slot + 8)

    cdef inline bint _is_sketched(self, const Row* row, u32 source, u64 weight) noexcept:
        if not has_sketches(row):
            return False
        return not self.weighted or table_find(&self.sketched, pair(source, self._class(weight))) != NULL


cdef Row NO_ROW
memset(&NO_ROW, 0, sizeof(Row))
NO_ROW.spilled = True

include "arc_updates.pxi"
include "arc_queries.pxi"
include "arc_hooks.pxi"
include "arc_search.pxi"
