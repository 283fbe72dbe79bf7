from common cimport i32, u32

cdef extern from "indices.h" nogil:
    enum:
        SPARE_INDICES
    size_t indices_of(const u32* values, u32 wanted, size_t size, u32* indices)
    size_t indices_where_above(const i32* values, const i32* bounds, size_t size, u32* indices)
    size_t indices_of_own(const u32* values, u32 start, size_t size, u32* indices)
