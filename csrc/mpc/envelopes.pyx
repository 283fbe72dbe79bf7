"""What a rank tells each other rank at the start of a round, and several arrays as one message.

An envelope names the round and says how much is coming. A round whose messages all fit in their envelopes needs
no second exchange.
"""
import numpy as np

cimport cython
from libc.string cimport memcpy, memset

from common cimport data_of, i64

cdef struct Header:
    i64 round
    i64 size
    i64 total  # of the sender's messages
    i64 largest


@cython.final
cdef class Envelopes:

    cdef readonly object outgoing, incoming
    cdef char* sent
    cdef char* arrived
    cdef Py_ssize_t ranks, width, room

    def __init__(self, Py_ssize_t ranks, Py_ssize_t size):
        self.ranks, self.width = ranks, max(size & -8, <Py_ssize_t>sizeof(Header))
        self.room = self.width - sizeof(Header)
        self.outgoing, self.incoming = np.zeros((2, ranks * self.width), np.uint8)
        self.sent, self.arrived = <char*>data_of(self.outgoing, 1), <char*>data_of(self.incoming, 1)

    def seal(self, i64 round, data, list sizes, list starts):
        """Rank r is to get the `sizes[r]` bytes from `starts[r]`."""
        cdef const char* source = <const char*>data_of(data, 0)
        cdef Py_ssize_t rank, size, total = 0, largest = 0, available = data.nbytes
        cdef Header* header
        for rank in range(self.ranks):
            size = sizes[rank]
            total, largest = total + size, max(largest, size)
            if <Py_ssize_t>starts[rank] + size > available:
                raise ValueError("the counts pass the end of the records")
        for rank in range(self.ranks):
            header = <Header*>(self.sent + rank * self.width)
            header[0] = Header(round, sizes[rank], total, largest)
            if largest <= self.room:
                memcpy(header + 1, source + <Py_ssize_t>starts[rank], header.size)

    def any_names(self, i64 round):
        """Whether any rank's envelope names this round."""
        cdef Py_ssize_t rank
        return any([(<const Header*>(self.arrived + rank * self.width)).round == round for rank in range(self.ranks)])

    def open(self, dtype):
        """The array for what arrives, the bytes from each rank, and the most that a rank has still to move.

        If that is 0 the array is filled. Returns None if a rank is in another round.
        """
        cdef Py_ssize_t rank, size = 0, largest = 0, most_sent = 0, most_received = 0
        cdef const Header* header
        sizes = []
        for rank in range(self.ranks):
            header = <const Header*>(self.arrived + rank * self.width)
            if header.round != (<const Header*>self.sent).round:
                return None
            sizes.append(header.size)
            size, largest, most_sent = size + header.size, max(largest, header.largest), max(most_sent, header.total)
            most_received += header.largest  # no rank receives more than the largest message of each sender
        if size % <Py_ssize_t>dtype.itemsize:
            return None
        received = np.empty(size // <Py_ssize_t>dtype.itemsize, dtype)
        if largest > self.room:
            return received, sizes, max(most_sent, most_received)
        cdef char* target = <char*>data_of(received, 0)
        for rank in range(self.ranks):
            header = <const Header*>(self.arrived + rank * self.width)
            memcpy(target, header + 1, header.size)
            target += header.size
        return received, sizes, 0


cdef inline Py_ssize_t _padded(Py_ssize_t size) noexcept:
    return (size + 7) & -8


cdef inline char* _append(char* target, array) except NULL:
    cdef Py_ssize_t size = array.nbytes
    if size:
        array = np.ascontiguousarray(array)
        memcpy(target, data_of(array, 0), size)
    return target + size


def pack(tuple arrays):
    """Several arrays as one message: their byte lengths, then each one, padded to 8 bytes."""
    cdef Py_ssize_t i, size, total = 8 * len(arrays)
    for array in arrays:
        total += _padded(array.nbytes)
    message = np.empty(total, np.uint8)
    cdef i64* sizes = <i64*>data_of(message, 1)
    cdef char* target = <char*>(sizes + len(arrays))
    for i, array in enumerate(arrays):
        sizes[i] = size = array.nbytes
        memset(_append(target, array), 0, _padded(size) - size)
        target += _padded(size)
    return message


def unpack(data, list message_sizes, tuple like):
    """Each of the packed arrays, joined over the messages that `data` holds; a message may be empty."""
    cdef const char* message
    cdef char* target
    cdef Py_ssize_t i, before, start, size, message_size
    arrays = []
    for i, model in enumerate(like):
        message, size = <const char*>data_of(data, 1), 0
        for message_size in message_sizes:
            size += (<const i64*>message)[i] if message_size else 0
            message += message_size
        arrays.append(np.empty(size // <Py_ssize_t>model.itemsize, model.dtype))
        if arrays[i].nbytes != size:
            raise TypeError("the ranks passed different record types")
        message, target = <const char*>data_of(data, 1), <char*>data_of(arrays[i], 0)
        for message_size in message_sizes:
            if message_size:
                start, size = 8 * len(like), (<const i64*>message)[i]
                for before in range(i):
                    start += _padded((<const i64*>message)[before])
                memcpy(target, message + start, size)
                message, target = message + message_size, target + size
    return arrays


def concatenate(list parts):
    """One-dimensional arrays of one record size, as one."""
    cdef Py_ssize_t count = 0
    for part in parts:
        count += len(part)
        if len(part) and (part.itemsize != parts[0].itemsize or part.ndim != 1):
            raise TypeError(f"cannot join {part.dtype} to {parts[0].dtype}")
    result = np.empty(count, parts[0].dtype)
    cdef char* target = <char*>data_of(result, 0)
    for part in parts:
        target = _append(target, part)
    return result
