"""Lists of names made from columns of strings or of Python objects, folded, or given sides."""

from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy
from name_hashing cimport MAX_NAME_BYTES, copy_text, start_of
from name_kinds cimport INTEGER, LEFT, NEGATIVE, TEXT
from text_values cimport ROUNDED, WHOLE_FLOAT, is_utf8_name, parse_id

from unicodedata import normalize

import numpy as np


# Kinds that no name has: why a value is none.
cpdef enum:
    MISSING = 16
    TOO_LONG
    NOT_UTF8
    LOST_DIGITS
    WRONG_TYPE

cdef enum:
    SIDE_BYTES = 2  # "L:" or "R:"


cdef inline uint8_t read_name(
    const uint8_t* text, uint64_t at, Py_ssize_t size, bint whole_floats, uint64_t* value
) noexcept:
    """The kind of the name at `at`, whose encoding is not checked."""
    cdef int kind = TEXT
    if size == 0:
        return MISSING
    if text[at] <= c'9':
        kind = parse_id(text + at, size, False, value)
    if kind < TEXT:
        return kind
    if whole_floats and kind == WHOLE_FLOAT:
        return INTEGER
    if whole_floats and kind == ROUNDED:
        return LOST_DIGITS
    value[0] = at << 16 | size & MAX_NAME_BYTES
    return TEXT if size <= MAX_NAME_BYTES else TOO_LONG


cdef inline bint is_ascii(const uint8_t* text, Py_ssize_t size) noexcept:
    cdef uint8_t bits = 0
    cdef Py_ssize_t index
    for index in range(size):
        bits |= text[index] | <uint8_t>(text[index] - 1)  # NUL wraps round to 255
    return bits < 0x80


def from_strings(const int64_t[::1] offsets, const uint8_t[::1] text, bint whole_floats):
    """The values and kinds of the strings between these offsets. With `whole_floats`, 12.0 is 12."""
    values, kinds = np.zeros(offsets.shape[0] - 1, np.uint64), np.empty(offsets.shape[0] - 1, np.uint8)
    cdef uint64_t[::1] value = values
    cdef uint8_t[::1] kind = kinds
    cdef const uint8_t* letters = start_of(text)
    cdef Py_ssize_t index, size
    cdef bint all_ascii = is_ascii(letters, text.shape[0])
    for index in range(value.shape[0]):
        size = offsets[index + 1] - offsets[index]
        if offsets[index] < 0 or size < 0 or offsets[index + 1] > text.shape[0]:
            raise ValueError("a string lies outside its column")
        kind[index] = read_name(letters, offsets[index], size, whole_floats, &value[index])
        if not all_ascii and not is_utf8_name(letters + offsets[index], size):
            kind[index] = NOT_UTF8
    return values, kinds


def from_objects(list objects):
    """The (values, kinds, text) of Python strings and integers."""
    values, kinds = np.zeros(len(objects), np.uint64), np.empty(len(objects), np.uint8)
    cdef uint64_t[::1] value = values
    cdef uint8_t[::1] kind = kinds
    cdef bytearray text = bytearray()
    cdef Py_ssize_t index, size, used = 0
    cdef const char* letters
    integers = (int, np.integer)
    for index in range(len(objects)):
        item = objects[index]
        if isinstance(item, str):
            try:
                letters = PyUnicode_AsUTF8AndSize(item, &size)
            except UnicodeError:
                kind[index] = NOT_UTF8
                continue
            if used + size > len(text):
                text += bytes(used + size)
            memcpy(<char*>text + used, letters, size)
            kind[index] = read_name(<const uint8_t*><char*>text, used, size, False, &value[index])
            if not is_utf8_name(<const uint8_t*>letters, size):
                kind[index] = NOT_UTF8
            used += size
        elif isinstance(item, integers) and not isinstance(item, bool) and -(1 << 63) <= int(item) < 1 << 64:
            kind[index] = NEGATIVE if item < 0 else INTEGER
            value[index] = <uint64_t><int64_t>item if item < 0 else <uint64_t>item
        else:
            kind[index] = MISSING if item is None else WRONG_TYPE
    return values, kinds, np.frombuffer(text, np.uint8)[:used]


def pair_up(first, second):
    """One list that takes a name from each of these two in turn."""
    cdef const uint64_t[::1] first_value = first[0], second_value = second[0]
    cdef const uint8_t[::1] first_kind = first[1], second_kind = second[1]
    values, kinds = np.empty(2 * len(first_value), np.uint64), np.empty(2 * len(first_value), np.uint8)
    cdef uint64_t[::1] value = values
    cdef uint8_t[::1] kind = kinds
    cdef uint64_t moved = <uint64_t>len(first[2]) << 16
    cdef Py_ssize_t row
    if first_value.shape[0] != second_value.shape[0]:
        raise ValueError("the lists differ in length")
    for row in range(first_value.shape[0]):
        value[2 * row], kind[2 * row] = first_value[row], first_kind[row]
        value[2 * row + 1] = second_value[row] + (moved if second_kind[row] == TEXT else 0)
        kind[2 * row + 1] = second_kind[row]
    return values, kinds, np.concatenate([first[2], second[2]])


def with_sides(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text, const uint8_t[::1] sides):
    """Each name on its side, 0 or 1: 7 becomes L7 or R7, and any other name gets L: or R: before it."""
    new_values, new_kinds = np.array(values), np.array(kinds)
    cdef uint64_t[::1] value = new_values
    cdef uint8_t[::1] kind = new_kinds
    cdef Py_ssize_t index, size, used = 0
    cdef const uint8_t* letters
    cdef bytes digits
    for index in range(value.shape[0]):
        if kind[index] == TEXT or kind[index] == NEGATIVE:
            used += SIDE_BYTES + (value[index] & MAX_NAME_BYTES if kind[index] == TEXT else 20)
    new_text = np.empty(used, np.uint8)
    cdef uint8_t[::1] out = new_text
    used = 0
    for index in range(value.shape[0]):
        if kind[index] == INTEGER:
            kind[index] = LEFT + sides[index]
            continue
        if kind[index] == NEGATIVE:
            digits = b"%d" % <int64_t>value[index]
            letters, size = digits, len(digits)
        elif kind[index] == TEXT:
            letters, size = start_of(text) + (value[index] >> 16), value[index] & MAX_NAME_BYTES
        else:
            continue
        out[used], out[used + 1] = c'R' if sides[index] else c'L', c':'
        copy_text(&out[used] + SIDE_BYTES, letters, size)
        size += SIDE_BYTES
        value[index], kind[index] = used << 16 | size & MAX_NAME_BYTES, TEXT if size <= MAX_NAME_BYTES else TOO_LONG
        used += size
    return new_values, new_kinds, new_text[:used]


cdef inline Py_ssize_t fold_ascii(uint8_t* out, const uint8_t* text, Py_ssize_t size) noexcept:
    """Writes the text in lower case with one space between its words, and returns its new size."""
    cdef Py_ssize_t index, used = 0
    cdef uint8_t byte
    for index in range(size):
        byte = text[index]
        if byte == c' ' or 9 <= byte <= 13 or 28 <= byte <= 31:  # what str.split takes for space
            if used and out[used - 1] != c' ':
                out[used] = c' '
                used += 1
        else:
            out[used] = byte | 32 if c'A' <= byte <= c'Z' else byte
            used += 1
    return used - (used and out[used - 1] == c' ')


cdef bytes fold_unicode(str name):
    """Unicode's compatibility caseless form (The Unicode Standard, D146), with single spaces."""
    name = normalize("NFKD", normalize("NFKD", normalize("NFD", name).casefold()).casefold())
    return " ".join(name.split()).encode()


def folded(const uint64_t[::1] values, const uint8_t[::1] kinds, const uint8_t[::1] text, bint two_sided):
    """The names in a form that is the same for all that differ only in case, Unicode form or spacing."""
    new_values, new_kinds = np.array(values), np.array(kinds)
    cdef uint64_t[::1] value = new_values
    cdef uint8_t[::1] kind = new_kinds
    cdef bytearray buffer = bytearray(text.shape[0] + 1)
    cdef dict known = {}
    cdef Py_ssize_t index, size, side, used = 0
    cdef const uint8_t* letters
    cdef uint8_t* out
    cdef uint64_t number = 0
    cdef int found
    cdef bytes name, form
    for index in range(value.shape[0]):
        if kind[index] != TEXT:
            continue
        letters, size = start_of(text) + (value[index] >> 16), value[index] & MAX_NAME_BYTES
        side = SIDE_BYTES if two_sided and size >= SIDE_BYTES and letters[1] == c':' else 0
        if not is_ascii(letters, size):
            name = letters[:size]
            if name not in known:
                known[name] = name[:side] + fold_unicode(name[side:].decode(errors="replace"))
                if len(known[name]) > MAX_NAME_BYTES:
                    known[name] = name
            form = known[name]
            letters, size = form, len(form)
        if used + size >= len(buffer):
            buffer += bytes(used + size)
        out = <uint8_t*><char*>buffer + used
        memcpy(out, letters, side)
        size = side + fold_ascii(out + side, letters + side, size - side)
        found = parse_id(out + side, size - side, False, &number) if size > side else TEXT
        if found == INTEGER or (found == NEGATIVE and not side):
            value[index], kind[index] = number, LEFT + (out[0] | 32 == c'r') if side else found
        else:
            value[index] = used << 16 | size
            used += size
    return new_values, new_kinds, np.frombuffer(buffer, np.uint8)[:used]
