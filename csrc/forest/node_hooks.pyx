"""Shrinks a graph without union-find: each node hooks to its lowest neighbour, and the trees become the new nodes.

`ends` are int32 rows, with the two nodes of each arc. Every loop is free of branches that depend on the data.
"""
import numpy as np

from common cimport NO_LIMIT, data_of, i32, new_array, new_table, pair, prefetch, u32, u64

from mpcmpi.kernels.records import ARC

cdef enum:
    STREAMED_AHEAD = 128  # arcs


cdef _lowest_arcs(const i32* ends, Py_ssize_t count, u32 node_count):
    """For each node, `lower node << 32 | index` of its arc to the lowest; it has none if that is not below it."""
    result = np.full(node_count, NO_LIMIT, np.uint64)
    cdef u64* best = <u64*>data_of(result, 8)
    cdef Py_ssize_t i
    cdef i32 higher
    for i in range(count):
        prefetch(ends + 2 * (i + STREAMED_AHEAD))
        higher = max(ends[2 * i], ends[2 * i + 1])
        best[higher] = min(best[higher], pair(ends[2 * i] ^ ends[2 * i + 1] ^ higher, i))
    return result


def propose(ends_array, u32 node_count):
    """The ends of each node's arc to its lowest neighbour, where that is lower; and the indices of those arcs."""
    best_array = _lowest_arcs(<const i32*>data_of(ends_array, 4), len(ends_array), node_count)
    cdef const u64* best = <const u64*>data_of(best_array, 8)
    room = min(len(ends_array), node_count) + 1
    proposals_array, indices_array = new_table(room, 2, np.int32), new_array(room, np.uint32)
    cdef i32* proposals = <i32*>data_of(proposals_array, 4)
    cdef u32* indices = <u32*>data_of(indices_array, 4)
    cdef size_t node, count = 0
    for node in range(node_count):
        proposals[2 * count], proposals[2 * count + 1], indices[count] = node, best[node] >> 32, <u32>best[node]
        count += best[node] >> 32 < node
    return proposals_array[:count], indices_array[:count]


def accept(proposals_array, u32 node_count, u32 first_own, const u32[::1] own_indices, arcs_array):
    """Hooks each node along the lowest of all ranks' proposals. This rank's begin at `first_own`.

    Returns each node's new number, how many there are, and those of this rank's unweighted arcs that were taken.
    """
    best_array = _lowest_arcs(<const i32*>data_of(proposals_array, 4), len(proposals_array), node_count)
    cdef const u64* best = <const u64*>data_of(best_array, 8)
    numbers_array, taken_array = new_array(node_count, np.int32), new_array(own_indices.shape[0] + 1, ARC)
    cdef i32* numbers = <i32*>data_of(numbers_array, 4)
    cdef u64* taken = <u64*>data_of(taken_array, 8)
    cdef const u64* arcs = <const u64*>data_of(arcs_array, 8)
    cdef size_t node, roots = 0, count = 0
    for node in range(node_count):
        numbers[node], taken[count] = roots, <u32>best[node] - first_own
        roots, count = roots + (best[node] == NO_LIMIT), count + (<u32>taken[count] < own_indices.shape[0])
    for node in range(node_count):
        numbers[node] = numbers[min(best[node] >> 32, node)]
    for node in range(count):
        taken[node] = own_indices[taken[node]]
    for node in range(count):
        taken[node] = arcs[taken[node]]
    return numbers_array, roots, taken_array[:count]


def between(arcs_array, ends_array, const i32[::1] numbers):
    """The unweighted arcs that join two of the new nodes, and their ends there. It overwrites its arguments."""
    cdef u64* arcs = <u64*>data_of(arcs_array, 8)
    cdef i32* ends = <i32*>data_of(ends_array, 4)
    cdef Py_ssize_t i, count = 0, total = len(arcs_array)
    cdef i32 source, target
    for i in range(total):
        prefetch(ends + 2 * (i + STREAMED_AHEAD))
        prefetch(arcs + i + STREAMED_AHEAD)
        source, target = numbers[ends[2 * i]], numbers[ends[2 * i + 1]]
        arcs[count], ends[2 * count], ends[2 * count + 1] = arcs[i], source, target
        count += source != target
    return arcs_array[:count], ends_array[:count]


def renumber(i32[::1] nodes, const i32[::1] numbers):
    cdef Py_ssize_t i
    for i in range(nodes.shape[0]):
        nodes[i] = numbers[nodes[i]]
    return nodes.base
