# Types, hashes and records that the kernels share. mpcmpi/kernels/records.py holds the matching dtypes.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

ctypedef uint8_t u8
ctypedef uint32_t u32
ctypedef uint64_t u64
ctypedef int32_t i32
ctypedef int64_t i64

cdef extern from *:
    """
    #define DELETED 0x80000000u
    #define NO_LIMIT 0xffffffffffffffffull
    #define ZERO_WEIGHT 0x8000000000000000ull
    #define FINGERPRINT_PRIME 0xffffffffffffffc5ull
    static inline uint64_t fingerprint_times(uint64_t value, uint64_t copies) {
        return (uint64_t)((unsigned __int128)value * copies % FINGERPRINT_PRIME);
    }
    static inline uint64_t high_product(uint64_t a, uint64_t b) { return (unsigned __int128)a * b >> 64; }
    static inline uint64_t fold(uint64_t a, uint64_t b) {
        unsigned __int128 product = (unsigned __int128)a * b;
        return (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    """
    const u32 DELETED
    const u64 NO_LIMIT
    const u64 ZERO_WEIGHT
    const u64 FINGERPRINT_PRIME
    u64 fingerprint_times(u64 value, u64 copies) noexcept nogil
    u64 high_product(u64 a, u64 b) noexcept nogil
    u64 fold(u64 a, u64 b) noexcept nogil  # a hash step in one multiplication
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil
    int leading_zeros "__builtin_clzll"(u64 value) noexcept nogil
    int bits_set "__builtin_popcount"(u32 value) noexcept nogil
    bint likely(bint condition) noexcept nogil  # Cython defines it
    int trailing_zeros "__builtin_ctz"(u32 value) noexcept nogil

cdef extern from "arrays.h":
    ctypedef struct ArrayMemory:
        void* data
        Py_ssize_t itemsize
        Py_ssize_t nbytes
    object new_array(Py_ssize_t count, object dtype)
    object new_table(Py_ssize_t count, Py_ssize_t columns, object dtype)
    object contiguous(object array)
    int read_memory(object array, ArrayMemory* memory) except -1

cdef enum:
    AHEAD = 12  # a miss takes about this many steps of a loop, so loops prefetch that far

cdef packed struct Update:
    u8 op
    u32 u
    u32 v

cdef struct Arc:
    u32 source
    u32 target  # with DELETED set for a deletion
    u64 weight  # absent from unweighted arrays: read them through an ArcView

cdef struct ArcView:  # over any records that begin as an Arc does
    const u32* words
    Py_ssize_t count
    Py_ssize_t stride  # in words
    bint weighted

cdef struct CountedArc:
    u32 source
    u32 target
    u64 weight
    i64 copies

cdef struct PlacedEdge:
    u32 source
    u32 target
    u64 weight
    u64 source_place
    u64 target_place
    u32 source_length
    u32 target_length

cdef struct PlacedVertex:
    u32 vertex
    u32 length
    u64 place

cdef struct Piece:
    u64 start
    u32 span
    u32 shift
    u32 tour
    u32 length

cdef struct Tour:
    u32 name
    u32 length
    u32 origin

cdef struct Tally:
    u64 key
    u64 fingerprint
    u64 volume
    u64 limit


cdef inline void* data_of(array, Py_ssize_t itemsize) except? NULL:
    """The memory of a contiguous array, with items of any size if `itemsize` is 0.

    A typed memoryview would parse the record type on every call, which costs more than a small batch's work.
    """
    cdef ArrayMemory memory = memory_of(array)
    if itemsize and memory.itemsize != itemsize:
        raise TypeError(f"expected records of {itemsize} bytes, not {array.dtype}")
    return memory.data


cdef inline ArrayMemory memory_of(array) except *:
    cdef ArrayMemory memory
    read_memory(array, &memory)
    return memory


cdef inline ArcView view_arcs(arcs) except *:
    cdef ArrayMemory memory = memory_of(arcs)
    return ArcView(<const u32*>memory.data, len(arcs), memory.itemsize // 4, memory.itemsize >= <Py_ssize_t>sizeof(Arc))


cdef inline Arc arc_at(ArcView view, Py_ssize_t index) noexcept nogil:
    cdef const u32* words = view.words + index * view.stride
    cdef Arc arc
    arc.source, arc.target = words[0], words[1]
    arc.weight = (<const u64*>words)[1] if view.weighted else 0
    return arc


cdef inline void put_arc(ArcView view, Py_ssize_t index, Arc arc) noexcept nogil:
    cdef u32* words = <u32*>view.words + index * view.stride
    words[0], words[1] = arc.source, arc.target
    if view.weighted:
        (<u64*>words)[1] = arc.weight


cdef inline u64 pair(u32 high, u32 low) noexcept nogil:
    return <u64>high << 32 | low


cdef inline u32 tour_of(u64 place) noexcept nogil:
    return place >> 32


cdef inline u32 position_of(u64 place) noexcept nogil:
    return <u32>place


cdef inline u64 edge_key(u32 u, u32 v) noexcept nogil:
    return pair(min(u, v), max(u, v))


cdef inline u64 mix(u64 x) noexcept nogil:
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ x >> 27) * 0x94d049bb133111ebULL
    return x ^ x >> 31


cdef inline u32 bit_length(u64 value) noexcept nogil:
    return 64 - leading_zeros(value) if value else 0


cdef inline u64 add_fingerprints(u64 a, u64 b) noexcept nogil:
    # Modulo a prime, so that no number of copies of an edge can cancel.
    cdef u64 gap = FINGERPRINT_PRIME - b
    return a - gap + (FINGERPRINT_PRIME & -<u64>(a < gap))
