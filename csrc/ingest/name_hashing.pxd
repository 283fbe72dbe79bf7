# Vertex names in kernels: their kinds, their hash and their packed form.
#
# A list of names is (values, kinds, text). The value of a TEXT name is its offset in `text` << 16 | its
# length. Packed, a name is its kind, then 8 bytes of value or, for TEXT, 2 bytes of length and the text.

from common cimport fold
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy
from name_kinds cimport TEXT

cdef enum:
    MAX_NAME_BYTES = 0xFFFF

cdef struct Name:
    uint64_t value
    uint64_t hashed
    uint8_t kind


cdef inline uint64_t mix(uint64_t word) noexcept:
    """The SplitMix64 finaliser. Checkpoints hold digests made with it, so it must not change."""
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9ULL
    word = (word ^ word >> 27) * 0x94D049BB133111EBULL
    return word ^ word >> 31


cdef inline uint64_t hash_name(uint8_t kind, uint64_t value, const uint8_t* text) noexcept:
    """The hash in a checkpoint's digests, which must not change."""
    cdef uint64_t word = 0, size = value & 0xFFFF, hashed = size
    if kind != TEXT:
        return mix(value + kind * 0x9E3779B97F4A7C15ULL)
    text += value >> 16
    while size >= 8:
        memcpy(&word, text, 8)
        hashed = mix(hashed ^ word) + 1
        text, size = text + 8, size - 8
    word = 0
    while size:
        size -= 1
        word = word << 8 | text[size]
    return mix(mix(hashed) ^ word)


cdef inline uint64_t word_at(const uint8_t* text) noexcept:
    cdef uint64_t word
    memcpy(&word, text, 8)
    return word


cdef inline uint64_t short_word(const uint8_t* text, uint64_t size) noexcept:
    """All bytes of a text shorter than 8, from two loads that may overlap."""
    cdef uint32_t first, last
    if size < 4:
        return text[0] | text[size >> 1] << 8 | text[size - 1] << 16 if size else 0
    memcpy(&first, text, 4)
    memcpy(&last, text + size - 4, 4)
    return <uint64_t>first << 32 | last


cdef inline uint64_t quick_hash(uint8_t kind, uint64_t value, const uint8_t* text) noexcept:
    """The hash that picks a name's rank and slot. Nothing stored depends on it."""
    cdef uint64_t size = value & 0xFFFF, hashed = size, at = 0
    if kind != TEXT:
        return mix(value + kind * 0x9E3779B97F4A7C15ULL)
    text += value >> 16
    if size < 8:
        return mix(short_word(text, size) + size * 0x9E3779B97F4A7C15ULL)
    while at + 8 < size:
        hashed = fold(hashed ^ word_at(text + at), 0x9E3779B97F4A7C15ULL)
        at += 8
    return mix(hashed ^ word_at(text + size - 8))


cdef inline void copy_text(uint8_t* target, const uint8_t* source, size_t size) noexcept:
    """Most names take two loads, and no call."""
    if 8 <= size <= 16:
        memcpy(target, source, 8)
        memcpy(target + size - 8, source + size - 8, 8)
    else:
        memcpy(target, source, size)


cdef inline bint same_text(const uint8_t* one, const uint8_t* other, size_t size) noexcept:
    if 8 <= size <= 16:
        return word_at(one) == word_at(other) and word_at(one + size - 8) == word_at(other + size - 8)
    return memcmp(one, other, size) == 0


cdef inline const uint8_t* start_of(const uint8_t[::1] data) noexcept:
    return &data[0] if data.shape[0] else NULL


cdef inline Py_ssize_t read_packed(const uint8_t* data, Py_ssize_t at, Py_ssize_t size, Name* name) except -1:
    """Reads the name at `at` and returns where the next starts."""
    cdef uint16_t length
    cdef Py_ssize_t end = at + 9
    name.kind = data[at]
    if name.kind == TEXT and at + 3 <= size:
        memcpy(&length, data + at + 1, 2)
        name.value, end = <uint64_t>(at + 3) << 16 | length, at + 3 + length
    elif end <= size:
        memcpy(&name.value, data + at + 1, 8)
    if end > size or name.kind > TEXT:
        raise ValueError("damaged packed names")
    return end
