"""Batch-sized problems on small node numbers: union-find, sums of tallies, and greedy choices."""
import numpy as np

from common cimport NO_LIMIT, PlacedEdge, Tally, add_fingerprints, i32, i64, u8, u32, u64

from mpcmpi.kernels.records import PLACED_EDGE, SKETCHED_VOLUME, TALLY


cdef class Contraction:
    """Disjoint sets over nodes of the given sizes."""

    cdef i32[::1] parents
    cdef i64[::1] sizes

    def __init__(self, sizes):
        self.parents = np.arange(len(sizes), dtype=np.int32)
        self.sizes = sizes.astype(np.int64)

    cdef inline i32 _find(self, i32 node) noexcept:
        while self.parents[node] != node:
            self.parents[node] = self.parents[self.parents[node]]
            node = self.parents[node]
        return node

    def groups(self):
        """Each node's representative, and the size of each representative's set."""
        cdef i32 node
        for node in range(self.parents.shape[0]):
            self.parents[node] = self._find(node)
        return np.array(self.parents), np.array(self.sizes)

    def join(self, const PlacedEdge[::1] edges, const i32[:] sources, const i32[:] targets,
             const i64[::1] order=None, u64[::1] limits=None):
        """Kruskal's step over the edges, in `order`: returns those that join two sets, and their indices.

        With `limits`, by representative, an edge counts only if it is within the limit of one of its sets;
        a joined set has the lower limit. Each edge comes back with its source in the smaller set, which
        spreads a hub's tree edges over the owners of its neighbours.
        """
        cdef Py_ssize_t step, i, count = 0, most = min(edges.shape[0], self.parents.shape[0])
        joined_array, indices_array = np.empty(most, PLACED_EDGE), np.empty(most, np.int64)
        cdef PlacedEdge[::1] joined = joined_array
        cdef i64[::1] indices = indices_array
        cdef const PlacedEdge* edge
        cdef i32 small, large
        for step in range(edges.shape[0]):
            i = step if order is None else order[step]
            small, large, edge = self._find(sources[i]), self._find(targets[i]), &edges[i]
            if small == large:
                continue
            if limits is not None:
                if edge.weight > max(limits[small], limits[large]):
                    continue
                limits[small] = limits[large] = min(limits[small], limits[large])
            if self.sizes[small] > self.sizes[large]:
                small, large = large, small
                joined[count] = PlacedEdge(edge.target, edge.source, edge.weight, edge.target_place,
                                           edge.source_place, edge.target_length, edge.source_length)
            else:
                joined[count] = edge[0]
            self.parents[small] = large
            self.sizes[large] += self.sizes[small]
            indices[count] = i
            count += 1
        return joined_array[:count], indices_array[:count]


def bottlenecks(const i32[:] sources, const i32[:] targets, const u64[:] weights, i32 nodes, i32 hub):
    """The heaviest weight on each node's path to the hub, in a forest whose edges come lightest first."""
    result = np.full(nodes, NO_LIMIT, np.uint64)
    cdef u64[::1] heaviest = result
    cdef i32[::1] rings = np.arange(nodes, dtype=np.int32)  # each set's members, as a cyclic list
    cdef Contraction sets = Contraction(np.zeros(nodes))
    cdef Py_ssize_t i
    cdef i32 a, b, member
    heaviest[hub] = 0
    for i in range(sources.shape[0]):
        a, b = sets._find(sources[i]), sets._find(targets[i])
        if b == hub:
            a, b = b, a
        sets.parents[b] = a
        if a == hub:
            member = b
            while heaviest[member] != weights[i]:
                heaviest[member], member = weights[i], rings[member]
        else:
            rings[a], rings[b] = rings[b], rings[a]
    return result


def sum_tallies(const Tally[::1] tallies, const i32[::1] groups, Py_ssize_t group_count):
    """One tally for each group, over the tallies in it; it has the key of the last."""
    result = np.zeros(group_count, TALLY)
    result["limit"] = NO_LIMIT
    cdef Tally[::1] sums = result
    cdef u64 sketched_volume = SKETCHED_VOLUME
    cdef Py_ssize_t i
    cdef Tally* total
    for i in range(tallies.shape[0]):
        total = &sums[groups[i]]
        total.key = tallies[i].key
        total.fingerprint = add_fingerprints(total.fingerprint, tallies[i].fingerprint)
        total.volume = min(total.volume + tallies[i].volume, sketched_volume)
        total.limit = min(total.limit, tallies[i].limit)
    return result


def first_of_each(const i32[::1] groups, quotas_array):
    """The indices of the first `quotas[group]` members of each group."""
    result = np.empty(groups.shape[0] + 1, np.int64)
    cdef i64[::1] chosen = result
    cdef i32[::1] left = quotas_array.astype(np.int32)
    cdef Py_ssize_t i, count = 0
    for i in range(groups.shape[0]):
        chosen[count] = i
        count += left[groups[i]] > 0
        left[groups[i]] -= 1
    return result[:count]


def greedy_matching(const i32[::1] sources, const i32[::1] targets, Py_ssize_t nodes):
    """The indices of the edges that a greedy matching takes, in order."""
    result = np.empty(sources.shape[0] + 1, np.int64)
    cdef i64[::1] chosen = result
    cdef u8[::1] taken = np.zeros(nodes, np.uint8)
    cdef Py_ssize_t i, count = 0
    cdef u32 free
    for i in range(sources.shape[0]):
        free = not (taken[sources[i]] | taken[targets[i]])
        taken[sources[i]] |= free
        taken[targets[i]] |= free
        chosen[count] = i
        count += free
    return result[:count]
