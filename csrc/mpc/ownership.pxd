# Which rank owns a vertex, and where. mpcmpi/mpc/partition.py explains the rule.
from common cimport bit_length, high_product, u32, u64

cdef extern from *:
    """
    #define NO_VERTEX 0xffffffffu
    """
    const u32 NO_VERTEX

cdef struct Ownership:
    u32 ranks
    u32 rank
    u32 paired  # 1 if vertices 2i and 2i + 1 stay together
    u32 width  # 1 + paired: multiplying by it is cheaper than a variable shift
    u64 reciprocal  # divides numbers below 2^31 by ranks * width


cdef inline Ownership ownership(u32 ranks, u32 rank, u32 paired) noexcept nogil:
    return Ownership(ranks, rank, paired, 1 + paired, (<u64>1 << 63) // (ranks << paired) + 1)


cdef inline Ownership read_ownership(partition) except *:
    return ownership(partition.ranks, partition.rank, partition.paired)


cdef inline Ownership unpaired(Ownership rule) noexcept nogil:
    """A rule that is known not to be paired, with constants that let the compiler drop the shifts."""
    return Ownership(rule.ranks, rule.rank, 0, 1, rule.reciprocal)


cdef inline u32 _block(Ownership rule, u32 vertex) noexcept nogil:
    return high_product(2 * <u64>vertex, rule.reciprocal)


cdef inline u32 _rotation(Ownership rule, u32 block) noexcept nogil:
    return <u64><u32>(block * 0x9e3779b1U) * rule.ranks >> 32


cdef inline u32 owner_of(Ownership rule, u32 vertex) noexcept nogil:
    cdef u32 block = _block(rule, vertex)
    cdef u32 owner = (vertex >> rule.paired) - block * rule.ranks + _rotation(rule, block)
    return min(owner, <u32>(owner - rule.ranks))


cdef inline u32 _shifted_rotation(u32 block, u32 bits) noexcept nogil:
    """`_rotation` for 2^bits ranks, in a form that vector units are quick at."""
    return <u32>(block * 0x9e3779b1U) >> 1 >> (31 - bits)


cdef inline void owners_of_many(Ownership rule, const u32* vertices, size_t count, u32* owners) noexcept nogil:
    cdef u32 bits = bit_length(rule.ranks - 1), mask = rule.ranks - 1
    cdef size_t at
    if rule.paired or rule.ranks & mask:
        for at in range(count):
            owners[at] = owner_of(rule, vertices[at])
    else:
        for at in range(count):
            owners[at] = (vertices[at] + _shifted_rotation(vertices[at] >> bits, bits)) & mask


cdef inline u32 row_of(Ownership rule, u32 vertex) noexcept nogil:
    return _block(rule, vertex) * rule.width | vertex & rule.paired


cdef inline u32 vertex_at(Ownership rule, u32 row) noexcept nogil:
    cdef u32 block = row >> rule.paired
    cdef u32 offset = rule.rank + rule.ranks - _rotation(rule, block)
    offset = min(offset, <u32>(offset - rule.ranks))
    return (block * rule.ranks + offset) * rule.width | row & rule.paired


cdef inline void vertices_at(Ownership rule, u32 start, u32 count, u32* vertices) noexcept nogil:
    """Of consecutive rows, several at once."""
    cdef u32 at, row, bits = bit_length(rule.ranks - 1), mask = rule.ranks - 1
    if rule.paired:
        for at in range(count):
            vertices[<size_t>at] = vertex_at(rule, start + at)
    elif rule.ranks & mask:
        for at in range(count):
            vertices[<size_t>at] = vertex_at(unpaired(rule), start + at)
    else:
        for at in range(count):
            row = start + at
            vertices[<size_t>at] = row << bits | (rule.rank - _shifted_rotation(row, bits)) & mask


cdef inline u32 rows_below(Ownership rule, u32 vertices) noexcept nogil:
    """How many of the vertices 0..vertices-1 this rank owns."""
    cdef u32 rows = (vertices >> rule.paired) // rule.ranks << rule.paired
    while vertex_at(rule, rows) < vertices:
        rows += 1
    return rows
