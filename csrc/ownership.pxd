# Which rank owns a vertex, and where. mpcmpi/mpc/partition.py explains the rule.
from common cimport bit_length, u32, u64

cdef struct Ownership:
    u32 ranks
    u32 rank
    u32 paired  # 1 if vertices 2i and 2i + 1 stay together
    u32 shift
    u64 reciprocal  # divides numbers below 2^31 by `ranks`


cdef inline Ownership read_ownership(partition) except *:
    cdef Ownership rule
    rule.ranks, rule.rank, rule.paired = partition.ranks, partition.rank, partition.paired
    rule.shift = 32 + bit_length(rule.ranks - 1)
    rule.reciprocal = (<u64>1 << rule.shift) // rule.ranks + 1
    return rule


cdef inline u32 _rotation(Ownership rule, u32 block) noexcept nogil:
    return <u64><u32>(block * 0x9e3779b1U) * rule.ranks >> 32


cdef inline u32 owner_of(Ownership rule, u32 vertex) noexcept nogil:
    cdef u32 unit = vertex >> rule.paired
    cdef u32 block = unit * rule.reciprocal >> rule.shift
    cdef u32 owner = unit - block * rule.ranks + _rotation(rule, block)
    return min(owner, <u32>(owner - rule.ranks))


cdef inline u32 row_of(Ownership rule, u32 vertex) noexcept nogil:
    return <u32>((vertex >> rule.paired) * rule.reciprocal >> rule.shift) << rule.paired | vertex & rule.paired


cdef inline u32 vertex_at(Ownership rule, u32 row) noexcept nogil:
    cdef u32 block = row >> rule.paired
    cdef u32 offset = rule.rank + rule.ranks - _rotation(rule, block)
    offset = min(offset, <u32>(offset - rule.ranks))
    return (block * rule.ranks + offset) << rule.paired | row & rule.paired


cdef inline u32 rows_below(Ownership rule, u32 vertices) noexcept nogil:
    """How many of the vertices 0..vertices-1 this rank owns."""
    cdef u32 rows = (vertices >> rule.paired) // rule.ranks << rule.paired
    while vertex_at(rule, rows) < vertices:
        rows += 1
    return rows
