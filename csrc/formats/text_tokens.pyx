"""Text that is not in rows of fixed columns: lines of numbers of any length, and single names."""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from name_kinds cimport INTEGER, TEXT
from text_values cimport INEXACT, NUMBER, ROUNDED, WHOLE_FLOAT, parse_id, parse_weight

import numpy as np


def split_numbers(const uint8_t[::1] data, bint exactly):
    """The numbers of whole lines, how many each line has (-1 for a comment), the first bad token or None,
    and whether that is an integer that cannot be read `exactly`.

    Stops before the line of the bad token.
    """
    numbers, counts = np.empty(data.shape[0] // 2 + 1), np.empty(data.shape[0], np.int64)
    cdef double[::1] number_view = numbers
    cdef int64_t[::1] count_view = counts
    cdef Py_ssize_t at = 0, end, used = 0, line_start = 0, lines = 0
    cdef int kind
    if data.shape[0] and data[data.shape[0] - 1] != c'\n':
        raise ValueError("the data must end with a line feed")
    while at < data.shape[0]:
        if data[at] == c'%' and used == line_start:
            while data[at] != c'\n':
                at += 1
            count_view[lines] = -1
            lines += 1
        elif data[at] == c'\n':
            count_view[lines] = used - line_start
            lines, line_start = lines + 1, used
        elif data[at] != c' ' and data[at] != c'\t' and data[at] != 0x1A:
            end = at
            while data[end] != c' ' and data[end] != c'\t' and data[end] != c'\n':
                end += 1
            kind = parse_weight(&data[at], end - at, c'.', &number_view[used])
            if kind != NUMBER and (exactly or kind != INEXACT):
                return numbers[:line_start], counts[:lines], bytes(data[at:end]), kind == INEXACT
            used, at = used + 1, end - 1
        at += 1
    return numbers[:used], counts[:lines], None, False


def classify(list names):
    """The (values, kinds, text) of names given as bytes, by the rules for ids in a file."""
    values, kinds = np.empty(len(names), np.uint64), np.empty(len(names), np.uint8)
    cdef uint64_t[::1] value_view = values
    cdef uint8_t[::1] kind_view = kinds
    cdef uint64_t offset = 0
    cdef Py_ssize_t index
    cdef bytes name
    cdef int kind
    for index in range(len(names)):
        name = names[index]
        kind = parse_id(name, len(name), False, &value_view[index])
        if kind == TEXT or kind == ROUNDED:
            # No file holds an empty name, so that stands for one that is too long to hold.
            kind, value_view[index] = TEXT, offset << 16 | (len(name) if len(name) < 65536 else 0)
        kind_view[index] = INTEGER if kind == WHOLE_FLOAT else kind
        offset += len(name)
    return values, kinds, np.frombuffer(b"".join(names), np.uint8)
