# One vertex's exact neighbours. Up to seven unweighted ones lie in the vertex's own row, in place of its fields.
# More spill into a table of buckets in an arena block, which is probed linearly.
#
# An unweighted slot is one word: target + 1, with REPEATED set if the caller counts further copies
# elsewhere. A weighted slot is four: target + 1, the further copies, and the weight.
# A bucket is eight unweighted slots, or one weighted.
from common cimport bits_set, i64, trailing_zeros, u8, u32, u64
from memory cimport BLOCK_UNIT, Arena, allocate_block, block_at, free_block

cdef extern from "buckets.h":
    """
    #define REPEATED 0x80000000u
    """
    const u32 REPEATED
    u32 bucket_matches(const u32* bucket, u32 value) noexcept nogil
    u32 bucket_survey(const u32* bucket, u32 value) noexcept nogil
    enum:
        LOWEST_ROWS
        LOWEST_TARGETS
    void lowest_of_each(const u32* buckets, size_t count, u32 (*lowest)[LOWEST_ROWS]) noexcept nogil
    void least_of_each(const u32* rows, size_t count, u32* lowest) noexcept nogil
    u32 lowest_target(const u32* slots, size_t count, u32 floor) noexcept nogil

cdef enum:
    OWN_SLOTS = 7
    OWN_LANES = 0x7f  # the bits of `bucket_matches` that stand for them

cdef struct Marks:  # each is 1 + a target, so that a search can start without reading the table
    u32 newest  # of the last insertion, while it lives; or 0
    u32 lowest  # or 0, until someone looks for it

cdef union Extra:
    Marks marks  # with an unweighted table
    i64 sketched_copies  # otherwise: the copies of arcs that are in sketches

cdef struct Row:  # the fields before `spilled` exist only if it is set
    u64 fingerprint  # of every arc from this vertex, the sketched ones too
    Extra extra
    u32 block
    u32 degree  # distinct arcs in the table
    u32 sketches  # weight classes that have moved to a sketch
    u8 spilled
    u8 bits  # the table has 2^bits slots; 0 without a table
    u8 flagged  # waits to be resized or sketched
    u8 newest_slot  # 1 + the own slot of the last insertion, or 0


cdef inline u32* own_slots(const Row* row) noexcept nogil:
    return <u32*>row


cdef inline u32 own_matches(const Row* row, u32 value) noexcept nogil:
    return bucket_matches(own_slots(row), value) & OWN_LANES


cdef inline u32 degree_of(const Row* row) noexcept nogil:
    return row.degree if row.spilled else OWN_SLOTS - bits_set(own_matches(row, 0))


cdef inline bint has_sketches(const Row* row) noexcept nogil:
    return row.spilled and row.sketches


cdef inline u32 newest_own(const Row* row) noexcept nogil:
    return own_slots(row)[(row.newest_slot - 1) & 7] & ~REPEATED & -<u32>(row.newest_slot != 0)


cdef inline u32 newest_of(const Row* row) noexcept nogil:
    """1 + the target of an unweighted list's last insertion, if that arc still lives; otherwise 0."""
    cdef u32 spilled = -<u32>row.spilled  # a branch here would be mispredicted
    return newest_own(row) & ~spilled | row.extra.marks.newest & spilled & -<u32>(row.bits != 0)


cdef inline void mark_insertion(Row* row, u32 target) noexcept nogil:
    row.extra.marks = Marks(target + 1, min(row.extra.marks.lowest, target + 1))


cdef inline void mark_removal(Row* row, u32 target) noexcept nogil:
    row.extra.marks.newest &= -<u32>(row.extra.marks.newest != target + 1)
    row.extra.marks.lowest &= -<u32>(row.extra.marks.lowest != target + 1)


cdef inline u32* slots_of(Arena* arena, const Row* row) noexcept nogil:
    cdef size_t spilled = -<size_t>row.spilled  # a branch here would be mispredicted
    return <u32*>(<size_t>block_at(arena, row.block) & spilled | <size_t>row & ~spilled)


cdef inline u32 slot_hash(u32 target, u64 weight) noexcept nogil:
    cdef u32 x = (target ^ <u32>(weight * 0x9e3779b97f4a7c15ULL >> 32)) * 0x9e3779b1U
    return (x ^ x >> 15) * 0x85ebca6bU


cdef inline u32* slot_at(u32* table, size_t index, bint weighted) noexcept nogil:
    return table + (index << 2 if weighted else index)


cdef inline u32 slot_target(const u32* slot) noexcept nogil:
    return (slot[0] & ~REPEATED) - 1


cdef inline u64 slot_weight(const u32* slot, bint weighted) noexcept nogil:
    return <u64>slot[3] << 32 | slot[2] if weighted else 0


cdef inline void fill_slot(u32* slot, u32 target, u64 weight, bint weighted) noexcept nogil:
    slot[0] = target + 1
    if weighted:
        slot[1], slot[2], slot[3] = 0, <u32>weight, weight >> 32


cdef inline void copy_slot(u32* slot, const u32* source, bint weighted) noexcept nogil:
    slot[0] = source[0]
    if weighted:
        slot[1], slot[2], slot[3] = source[1], source[2], source[3]


cdef inline size_t slot_count(const Row* row) noexcept nogil:
    return <size_t>1 << row.bits if row.bits else 0 if row.spilled else OWN_SLOTS


cdef inline u32 bucket_slots(bint weighted) noexcept nogil:
    return 1 if weighted else 8


cdef inline u32 home_of(const Row* row, u32 hashed, bint weighted) noexcept nogil:
    """The first slot of the hash's bucket."""
    return (<u64>hashed << row.bits >> 32) & -bucket_slots(weighted)


cdef inline bint is_full(const u32* bucket, bint weighted) noexcept nogil:
    return bucket[0] != 0 if weighted else bucket_matches(bucket, 0) == 0


cdef inline u64 table_units(u32 bits, bint weighted) noexcept nogil:
    return (<u64>(16 if weighted else 4) << bits) // BLOCK_UNIT


cdef inline u32 capacity(const Row* row) noexcept nogil:
    return <u64>3 << row.bits >> 2


cdef inline u32* probe_hashed(Arena* arena, const Row* row, u32 target, u64 weight, u32 hashed,
                              bint weighted) noexcept nogil:
    cdef u32* table = block_at(arena, row.block)
    cdef size_t index = home_of(row, hashed, weighted)
    cdef u32* bucket
    cdef u32 found
    while True:
        bucket = slot_at(table, index, weighted)
        if not weighted:
            found = bucket_survey(bucket, target + 1)
            if found:
                return bucket + (trailing_zeros(found) & 7)
        elif not bucket[0] or (slot_target(bucket) == target and slot_weight(bucket, True) == weight):
            return bucket
        index = (index + bucket_slots(weighted)) & ((<size_t>1 << row.bits) - 1)


cdef inline u32* probe(Arena* arena, const Row* row, u32 target, u64 weight, bint weighted) noexcept nogil:
    """The arc's slot, or the empty one where it would go. The row must have a table."""
    return probe_hashed(arena, row, target, weight, slot_hash(target, weight), weighted)


cdef inline u32* find_slot(Arena* arena, const Row* row, u32 target, u64 weight, bint weighted) noexcept nogil:
    """The arc's slot in any row, or NULL."""
    cdef u32* slot
    cdef u32 found
    if not row.spilled:
        found = own_matches(row, target + 1)
        return own_slots(row) + trailing_zeros(found) if found else NULL
    slot = probe(arena, row, target, weight, weighted) if row.bits else NULL
    return slot if slot and slot[0] else NULL


cdef inline void set_newest(Arena* arena, Row* row, u32 newest) noexcept nogil:
    cdef u32* slot = find_slot(arena, row, newest - 1, 0, False) if newest else NULL
    if not row.spilled:
        row.newest_slot = 1 + (slot - own_slots(row)) if slot else 0
    elif row.bits:
        row.extra.marks.newest = newest if slot else 0


cdef inline void vacate(Arena* arena, Row* row, u32* hole, bint weighted) noexcept nogil:
    """Empties a slot; if its bucket was full, an arc that had probed past it moves back."""
    cdef u32* table = block_at(arena, row.block)
    cdef size_t width = bucket_slots(weighted), mask = (<size_t>1 << row.bits) - 1, gap = 0
    cdef size_t index = ((hole - table) >> 2 if weighted else hole - table) & -width
    cdef bint overflowed = is_full(slot_at(table, index, weighted), weighted)
    cdef u32* slot
    cdef u32 home, used
    hole[0] = 0
    row.degree -= 1
    while overflowed:
        index, gap = (index + width) & mask, gap + width
        overflowed = is_full(slot_at(table, index, weighted), weighted)
        used = slot_at(table, index, True)[0] != 0 if weighted else bucket_matches(table + index, 0) ^ 0xff
        while used:
            slot, used = slot_at(table, index + trailing_zeros(used), weighted), used & (used - 1)
            home = home_of(row, slot_hash(slot_target(slot), slot_weight(slot, weighted)), weighted)
            if (index - home) & mask >= gap:
                copy_slot(hole, slot, weighted)
                hole, gap = slot, 0
                hole[0] = 0
                break


cdef inline int resize_row(Arena* arena, Row* row, u64 degree, bint weighted) except -1:
    """Moves a spilled row to the smallest table that holds `degree` arcs; to none for 0."""
    cdef Row old = row[0]
    cdef size_t index
    cdef u32* slot
    row.bits = row.block = 0
    if degree:
        row.bits = 2 if weighted else 4
        while capacity(row) < degree:
            row.bits += 1
        row.block = allocate_block(arena, row.bits, table_units(row.bits, weighted))
        for index in range(slot_count(&old)):
            slot = slot_at(block_at(arena, old.block), index, weighted)
            if slot[0]:
                copy_slot(probe(arena, row, slot_target(slot), slot_weight(slot, weighted), weighted), slot,
                          weighted)
    free_block(arena, old.block, old.bits, table_units(old.bits, weighted))
    return 0
