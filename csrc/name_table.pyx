"""Vertex names: their packed form, one rank's hash table of them, and digests of records.

A list of names is (values, kinds, text). The value of a TEXT name is its offset in `text` << 16 | its length.
Packed, a name is its kind, then 8 bytes of value or, for TEXT, 2 bytes of length and the text.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

import numpy as np


cdef extern from *:
    void __builtin_prefetch(const void*) noexcept

cdef enum:
    NEGATIVE = 0
    INTEGER = 1
    LEFT = 2
    RIGHT = 3
    TEXT = 4
    LOOKAHEAD = 32  # names whose slots are fetched from memory together

cdef uint32_t NEW = 0x80000000U  # marks a reply as the index among a table's new names, not a vertex
cdef uint64_t LINE_MASK = (1ULL << 44) - 1

cdef packed struct Update:
    uint8_t op
    uint32_t u
    uint32_t v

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


def pack(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text, uint32_t ranks):
    """The names packed and grouped by owner, in order; the bytes for each owner; and each name's owner."""
    owners, sizes = np.zeros(values.shape[0], np.uint32), np.zeros(ranks, np.int64)
    cdef uint32_t[::1] owner = owners
    cdef int64_t[::1] ends = sizes
    cdef const uint8_t* letters = start_of(text)
    cdef Py_ssize_t index, at
    cdef uint16_t length
    for index in range(values.shape[0]):
        if ranks > 1:
            owner[index] = (hash_name(kinds[index], values[index], letters) >> 32) * ranks >> 32
        ends[owner[index]] += 3 + (values[index] & 0xFFFF) if kinds[index] == TEXT else 9
    packed = np.empty(sizes.sum(), np.uint8)
    cdef uint8_t[::1] out = packed
    ends = sizes.cumsum() - sizes
    for index in range(values.shape[0]):
        at = ends[owner[index]]
        out[at] = kinds[index]
        if kinds[index] == TEXT:
            length = values[index] & 0xFFFF
            memcpy(&out[at + 1], &length, 2)
            memcpy(&out[at] + 3, letters + (values[index] >> 16), length)
            ends[owner[index]] = at + 3 + length
        else:
            memcpy(&out[at + 1], &values[index], 8)
            ends[owner[index]] = at + 9
    return packed, sizes, owners


def unpack(const uint8_t[::1] data):
    """The values and kinds of packed names, whose text is `data` itself."""
    values, kinds = np.empty(data.shape[0] // 3, np.uint64), np.empty(data.shape[0] // 3, np.uint8)
    cdef uint64_t[::1] value_view = values
    cdef uint8_t[::1] kind_view = kinds
    cdef Py_ssize_t at = 0, count = 0
    cdef Name name
    while at < data.shape[0]:
        at = read_packed(&data[0], at, data.shape[0], &name)
        value_view[count], kind_view[count] = name.value, name.kind
        count += 1
    return values[:count], kinds[:count]


def compact(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text, uint64_t offset):
    """New values, and only the text that they use, for a buffer in which it will start at `offset`."""
    cdef Py_ssize_t index
    cdef uint64_t used = 0, length
    for index in range(values.shape[0]):
        if kinds[index] == TEXT:
            used += values[index] & 0xFFFF
    if used == 0:
        return np.asarray(values), np.empty(0, np.uint8)
    moved, kept = np.array(values), np.empty(used, np.uint8)
    cdef uint64_t[::1] moved_view = moved
    cdef uint8_t[::1] out = kept
    used = 0
    for index in range(values.shape[0]):
        length = values[index] & 0xFFFF
        if kinds[index] == TEXT and length:
            memcpy(&out[used], &text[values[index] >> 16], length)
            moved_view[index] = (offset + used) << 16 | length
            used += length
    return moved, kept


def spell(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text):
    """The names as they were written."""
    cdef list names = []
    cdef const char* letters = <const char*>start_of(text)
    cdef Py_ssize_t index
    cdef uint64_t value
    for index in range(values.shape[0]):
        value = values[index]
        if kinds[index] == TEXT:
            names.append((letters + (value >> 16))[:value & 0xFFFF].decode())
        elif kinds[index] == NEGATIVE:
            names.append(f"{<int64_t>value}")
        elif kinds[index] == INTEGER:
            names.append(f"{value}")
        else:
            names.append(f"L{value}" if kinds[index] == LEFT else f"R{value}")
    return names


def number_new_names(
    const uint32_t[::1] owners, const uint32_t[::1] replies, const int64_t[::1] counts, uint32_t vertices
):
    """The vertex of each mention, from the owners' replies to `register`, with new names numbered in order.

    Also returns the new vertices, and the owner of each.
    """
    ids = np.empty(owners.shape[0], np.uint32)
    new_owners = np.empty(owners.shape[0], np.uint32)
    starts = np.cumsum(counts) - counts
    cdef uint32_t[::1] id_view = ids, new_owner = new_owners, numbered = np.empty_like(ids)
    cdef int64_t[::1] start = starts, cursor = starts.copy(), fresh = np.zeros_like(starts)
    cdef Py_ssize_t index, added = 0
    cdef uint32_t owner, reply
    for index in range(owners.shape[0]):
        owner = owners[index]
        reply = replies[cursor[owner]]
        cursor[owner] += 1
        if reply & NEW:
            reply ^= NEW
            if reply == fresh[owner]:
                numbered[start[owner] + reply], new_owner[added] = vertices + added, owner
                fresh[owner] += 1
                added += 1
            reply = numbered[start[owner] + reply]
        id_view[index] = reply
    return ids, new_owners[:added]


cdef grown(array, Py_ssize_t needed):
    if needed <= len(array):
        return array
    larger = np.empty(max(needed, len(array) * 3 // 2), array.dtype)
    larger[: len(array)] = array
    return larger


@cython.final
cdef class NameTable:
    """Names in the order they were added, each with its vertex, under an open-addressing index."""

    cdef readonly Py_ssize_t count
    cdef Py_ssize_t text_used
    cdef uint64_t[::1] slots  # the low half of the hash << 32 | entry + 1; 0 is free
    cdef uint64_t[::1] values
    cdef uint8_t[::1] kinds, text
    cdef uint32_t[::1] vertices

    def __init__(self):
        self.slots, self.values = np.zeros(128, np.uint64), np.empty(64, np.uint64)
        self.kinds, self.text = np.empty(64, np.uint8), np.empty(64, np.uint8)
        self.vertices = np.empty(64, np.uint32)

    @property
    def nbytes(self):
        return 8 * self.slots.shape[0] + 13 * self.values.shape[0] + self.text.shape[0]

    def entries(self):
        """Views of the (values, kinds, text, vertices) held. The caller sets the vertices of new names."""
        return (
            np.asarray(self.values)[: self.count],
            np.asarray(self.kinds)[: self.count],
            np.asarray(self.text)[: self.text_used],
            np.asarray(self.vertices)[: self.count],
        )

    def look_up(self, const uint8_t[::1] data, bint add):
        """Each packed name's vertex. An unknown one gives 2^31 plus, if added, its index among the new."""
        replies = np.empty(data.shape[0] // 3, np.uint32)
        cdef uint32_t[::1] reply = replies
        cdef const uint8_t* letters = start_of(data)
        cdef Name[LOOKAHEAD] names
        cdef Py_ssize_t at = 0, done = 0, known = self.count, ahead, index, entry
        cdef uint64_t mask, slot
        while at < data.shape[0]:
            if add and 3 * (self.count + LOOKAHEAD) > 2 * self.slots.shape[0]:
                self.double_slots()
            mask, ahead = self.slots.shape[0] - 1, 0
            while ahead < LOOKAHEAD and at < data.shape[0]:
                at = read_packed(letters, at, data.shape[0], &names[ahead])
                names[ahead].hashed = hash_name(names[ahead].kind, names[ahead].value, letters)
                __builtin_prefetch(&self.slots[names[ahead].hashed & mask])
                ahead += 1
            for index in range(ahead):
                slot = self.slots[names[index].hashed & mask]
                if slot:
                    __builtin_prefetch(&self.values[<uint32_t>slot - 1])
                    __builtin_prefetch(&self.vertices[<uint32_t>slot - 1])
                    __builtin_prefetch(&self.kinds[<uint32_t>slot - 1])
            for index in range(ahead):
                entry = self.entry_of(&names[index], letters, add)
                if entry < 0:
                    reply[done] = NEW
                else:
                    reply[done] = self.vertices[entry] if entry < known else NEW | (entry - known)
                done += 1
        return replies[:done]

    cdef inline Py_ssize_t entry_of(self, const Name* name, const uint8_t* letters, bint add) except -2:
        cdef uint64_t mask = self.slots.shape[0] - 1, at = name.hashed & mask, held
        cdef uint64_t length = name.value & 0xFFFF
        cdef Py_ssize_t entry
        while self.slots[at]:
            entry = <uint32_t>self.slots[at] - 1
            if self.slots[at] >> 32 == <uint32_t>name.hashed and self.kinds[entry] == name.kind:
                held = self.values[entry]
                if name.kind != TEXT:
                    if held == name.value:
                        return entry
                elif held & 0xFFFF == length:
                    if memcmp(&self.text[0] + (held >> 16), letters + (name.value >> 16), length) == 0:
                        return entry
            at = (at + 1) & mask
        if not add:
            return -1
        self.append(name, letters)
        self.slots[at] = name.hashed << 32 | self.count
        return self.count - 1

    cdef int append(self, const Name* name, const uint8_t* letters) except -1:
        cdef Py_ssize_t length = name.value & 0xFFFF
        if self.count == self.values.shape[0]:
            self.values = grown(np.asarray(self.values), self.count + 1)
            self.kinds = grown(np.asarray(self.kinds), self.count + 1)
            self.vertices = grown(np.asarray(self.vertices), self.count + 1)
        self.values[self.count], self.kinds[self.count] = name.value, name.kind
        if name.kind == TEXT:
            if self.text_used + length > self.text.shape[0]:
                self.text = grown(np.asarray(self.text), self.text_used + length)
            memcpy(&self.text[0] + self.text_used, letters + (name.value >> 16), length)
            self.values[self.count] = <uint64_t>self.text_used << 16 | length
            self.text_used += length
        self.count += 1
        return 0

    cdef int double_slots(self) except -1:
        cdef uint64_t[::1] slots = np.zeros(2 * self.slots.shape[0], np.uint64)
        cdef uint64_t mask = slots.shape[0] - 1, at
        cdef Py_ssize_t index
        for index in range(self.slots.shape[0]):
            if self.slots[index]:
                at = self.slots[index] >> 32 & mask
                while slots[at]:
                    at = (at + 1) & mask
                slots[at] = self.slots[index]
        self.slots = slots
        return 0


def hash_names(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text):
    hashes = np.empty(values.shape[0], np.uint64)
    cdef uint64_t[::1] out = hashes
    cdef const uint8_t* letters = start_of(text)
    cdef Py_ssize_t index
    for index in range(values.shape[0]):
        out[index] = hash_name(kinds[index], values[index], letters)
    return hashes


def hash_records(const uint8_t[::1] records, const int64_t[::1] places, list columns):
    """One hash per record, of its line, its bytes and its word in each further column."""
    hashes = np.empty(places.shape[0], np.uint64)
    cdef uint64_t[::1] out = hashes
    cdef const uint64_t[:] words
    cdef const Update* update
    cdef Py_ssize_t index
    for index in range(places.shape[0]):
        update = <const Update*>&records[index * sizeof(Update)]
        out[index] = mix((places[index] & LINE_MASK) << 1 | update.op)
        out[index] = mix(out[index] ^ (<uint64_t>update.v << 32 | update.u))
    for words in columns:
        for index in range(places.shape[0]):
            out[index] = mix(out[index] + 1 ^ words[index])
    return hashes


def scan_records(const uint8_t[::1] records):
    """The (largest op, largest id, self-loops) of packed records."""
    cdef const Update* updates = <const Update*>start_of(records)
    cdef Py_ssize_t index, loops = 0
    cdef uint32_t largest_u = 0, largest_v = 0
    cdef uint8_t largest_op = 0
    for index in range(records.shape[0] // <Py_ssize_t>sizeof(Update)):
        largest_op = max(largest_op, updates[index].op)
        largest_u, largest_v = max(largest_u, updates[index].u), max(largest_v, updates[index].v)
        loops += updates[index].u == updates[index].v
    return largest_op, max(largest_u, largest_v), loops
