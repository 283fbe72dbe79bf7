"""Lists of vertex names, packed for their owners or spelled out, and digests and checks of records."""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy
from name_hashing cimport Name, copy_text, hash_name, mix, quick_hash, read_packed, start_of
from name_kinds cimport INTEGER, LEFT, NEGATIVE, TEXT

import numpy as np


cdef uint64_t LINE_MASK = (1ULL << 44) - 1

cdef packed struct Update:
    uint8_t op
    uint32_t u
    uint32_t v


cdef inline Py_ssize_t packed_size(uint8_t kind, uint64_t value) noexcept:
    return 3 + (value & 0xFFFF) if kind == TEXT else 9


cdef inline Py_ssize_t write_packed(uint8_t* out, uint8_t kind, uint64_t value, const uint8_t* text) noexcept:
    cdef uint16_t length = value & 0xFFFF
    out[0] = kind
    if kind == TEXT:
        memcpy(out + 1, &length, 2)
        copy_text(out + 3, text + (value >> 16), length)
    else:
        memcpy(out + 1, &value, 8)
    return packed_size(kind, value)


def pack(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text):
    cdef const uint8_t* letters = start_of(text)
    cdef Py_ssize_t index, at = 0, size = 0
    for index in range(values.shape[0]):
        size += packed_size(kinds[index], values[index])
    packed = np.empty(size, np.uint8)
    cdef uint8_t[::1] out = packed
    for index in range(values.shape[0]):
        at += write_packed(&out[at], kinds[index], values[index], letters)
    return packed


def owners_of(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text, uint32_t ranks):
    """The rank that keeps each name."""
    owners = np.zeros(values.shape[0], np.uint32)
    cdef uint32_t[::1] owner = owners
    cdef const uint8_t* letters = start_of(text)
    cdef Py_ssize_t index
    for index in range(values.shape[0] if ranks > 1 else 0):
        owner[index] = (quick_hash(kinds[index], values[index], letters) >> 32) * ranks >> 32
    return owners


def deal(
    const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text, const uint32_t[::1] owners,
    uint32_t ranks
):
    """The names packed and grouped by owner, in order, and the bytes for each owner."""
    sizes = np.zeros(ranks, np.int64)
    if ranks == 1:
        packed = pack(values, kinds, text)
        return packed, sizes + len(packed)
    cdef int64_t[::1] ends = sizes
    cdef const uint8_t* letters = start_of(text)
    cdef Py_ssize_t index
    cdef int64_t at
    for index in range(values.shape[0]):
        ends[owners[index]] += packed_size(kinds[index], values[index])
    packed = np.empty(sizes.sum(), np.uint8)
    cdef uint8_t[::1] out = packed
    ends = sizes.cumsum() - sizes
    for index in range(values.shape[0]):
        at = ends[owners[index]]
        ends[owners[index]] = at + packed_size(kinds[index], values[index])
        write_packed(&out[at], kinds[index], values[index], letters)
    return packed, sizes


def undeal(const uint32_t[::1] replies, const uint32_t[::1] owners, starts):
    """The owners' replies to dealt names, back in the names' order. Those of rank r begin at `starts[r]`."""
    ordered = np.empty(owners.shape[0], np.uint32)
    cdef uint32_t[::1] out = ordered
    cdef int64_t[::1] cursors = np.array(starts, np.int64)
    cdef Py_ssize_t index
    for index in range(owners.shape[0]):
        out[index] = replies[cursors[owners[index]]]
        cursors[owners[index]] += 1
    return ordered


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
            copy_text(&out[used], &text[values[index] >> 16], length)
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


def summarise_runs(const Update[::1] records, const int64_t[::1] stops):
    """For the records up to each stop: the largest id + 1, self-loops, insertions, and a bit for each op seen."""
    summaries = np.empty((4, stops.shape[0]), np.int64)
    cdef int64_t[:, ::1] out = summaries
    cdef Py_ssize_t run, index, start = 0, loops, insertions
    cdef uint32_t largest, ops
    for run in range(stops.shape[0]):
        largest = ops = loops = insertions = 0
        for index in range(start, stops[run]):
            largest = max(largest, records[index].u, records[index].v)
            loops += (records[index].u == records[index].v) & (records[index].op <= 1)
            insertions += records[index].op == 0
            ops |= 1 << records[index].op
        out[0, run], out[1, run], out[2, run], out[3, run] = largest + 1, loops, insertions, ops
        start = stops[run]
    return summaries
