"""Sorting and hashing of whole arrays, faster than NumPy's general routines."""

from collections.abc import Iterator

import numpy as np

from mpcmpi.updates import Array


def sort_order(keys: Array) -> Array:
    """The stable order of uint64 keys.

    Sorting values is several times faster than argsort, so each index rides in its key's low bits.
    """
    if len(keys) < 256:
        return np.argsort(keys, kind="stable")
    index_bits = len(keys).bit_length()
    packed = keys - keys.min()
    dropped = max(0, int(packed.max()).bit_length() + index_bits - 64)
    packed >>= dropped
    packed <<= index_bits
    packed |= np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    packed &= (1 << index_bits) - 1
    order = packed.view(np.int64)
    if dropped:
        nearly_sorted = keys.take(order)
        if (nearly_sorted[1:] < nearly_sorted[:-1]).any():
            return order.take(np.argsort(nearly_sorted, kind="stable"))
    return order


def sort_order_by(primary: Array, secondary: Array) -> Array:
    """The stable order of pairs of uint64 keys."""
    order = sort_order(primary)
    keys = primary.take(order)
    repeats = keys[1:] == keys[:-1]
    if repeats.any():
        tied = np.flatnonzero(np.append(repeats, False) | np.append(False, repeats))
        members = order.take(tied)
        members = members.take(sort_order(secondary.take(members)))
        order[tied] = members.take(sort_order(primary.take(members)))
    return order


def starts_of_runs(sorted_keys: Array) -> Array:
    """True at the first of each run of equal keys."""
    first = np.ones(len(sorted_keys), bool)
    first[1:] = sorted_keys[1:] != sorted_keys[:-1]
    return first


def hashed(values: Array, salt: int) -> Array:
    """A 64-bit hash of each integer; each salt gives another function."""
    x = values.astype(np.uint64)
    x += np.uint64(salt * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x ^= x >> shift
        x *= np.uint64(factor)
    x ^= x >> 31
    return x


def hashed_below(values: Array, salt: int, count: int) -> Array:
    """A hash of each integer in 0..count-1."""
    return (hashed(values, salt) >> 32) * np.uint64(count) >> 32


def slices_of_about(sizes: Array, limit: int) -> Iterator[slice]:
    """Cuts items into consecutive slices whose sizes pass `limit` by one item at most."""
    ends = np.cumsum(sizes)
    start = 0
    while start < len(sizes):
        stop = int(np.searchsorted(ends, ends[start] - sizes[start] + limit)) + 1
        yield slice(start, stop)
        start = stop
