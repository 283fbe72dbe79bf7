"""Work on arrays over all vertices, which only a batch of the graph's own size may do: components, and their tours."""
import numpy as np

cimport cython
from libc.string cimport memset

from common cimport (AHEAD, Arc, ArcView, add_fingerprints, arc_at, data_of, i32, i64, new_array, new_table, prefetch,
                     put_arc, u8, u32, u64, view_arcs)
from indices cimport SPARE_INDICES, indices_of_own
from ownership cimport Ownership, owners_of_many, ownership, read_ownership, rows_below, vertices_at

from mpcmpi.kernels.records import ARC, WEIGHTED_ARC

cdef enum:
    VERTICES_AT_A_TIME = 2048
    ROWS_AT_A_TIME = 1024  # even, so that they hold whole pairs
    ARCS_AT_A_TIME = 64
    STREAMED_AHEAD = 256  # records; beside random reads, the processor's own prefetching falls behind
    ISOLATED = 0  # the one node of all vertices that have no edge

cdef struct Peeled:
    u32 degree  # once it is peeled: the position of the edge down to it, counted from its parent's
    u32 neighbours  # by exclusive or, so the last one can be read
    u32 crossings  # the same, of 2 x edge, + 1 at the edge's target
    u32 length  # of the tour of its subtree so far


cdef inline i32 _parent_or_self(const i32* sets, i32 node) noexcept:
    """With a mask, since the compiler would make a branch of it, which no one can predict."""
    cdef i32 is_root = sets[node] >> 31
    return node & is_root | sets[node] & ~is_root


cdef inline i32 _find(i32* sets, i32 node) noexcept:
    cdef i32 parent, root = _parent_or_self(sets, node)  # most nodes are a root or next to one
    if sets[root] < 0:
        return root
    while sets[root] >= 0:
        root = sets[root]
    while node != root:
        parent, sets[node] = sets[node], root
        node = parent
    return root


@cython.final
cdef class Components:
    """Disjoint sets over all vertices. The trees that the `hooks` form are shrunk to nodes first, which fit in cache.

    `hooks` has, for the vertices of rank 0, then of rank 1 and so on, a lower vertex of the same tree, the vertex
    itself, or NO_VERTEX if it has no edge. With `any_root` it may be any vertex that is its own hook. Without hooks
    every vertex starts alone.
    """

    cdef object arrays, numbers_array
    cdef u32* nodes  # of each vertex, before `shrink`
    cdef const i32* numbers  # after it, what each of those has become
    cdef u32* names  # the lowest vertex of each node
    cdef i32* parents  # of each node; at a root, minus the nodes of its set, or after `survey` its vertices
    cdef Ownership rule
    cdef u32 rows, vertices, numbered
    cdef bint is_plain  # every vertex is a node
    cdef readonly object sets
    cdef readonly u32 node_count, isolated

    def __init__(self, partition, u32 vertices, hooks_array=None, bint any_root=False):
        self.rule, self.vertices, self.is_plain = read_ownership(partition), vertices, hooks_array is None
        self.rows, self.arrays = rows_below(self.rule, vertices), np.empty((3, vertices + 2), np.uint32)
        self.nodes = <u32*>data_of(self.arrays, 4)
        self.names, self.parents = self.nodes + vertices + 2, <i32*>(self.nodes + 2 * (<size_t>vertices + 2))
        cdef u32* nodes = self.nodes
        cdef u32 vertex, hook
        cdef size_t row = 0, known = 0
        nodes[vertices], self.names[ISOLATED], self.node_count = ISOLATED, 0, 1
        for vertex in range(vertices if hooks_array is None else 0):
            nodes[vertex] = vertex
        counts = _row_counts(self.rule, vertices)
        while hooks_array is not None and known < vertices:
            _interleave(self.rule, counts, row, hooks_array, nodes, True)
            row += ROWS_AT_A_TIME
            known = min(row * self.rule.ranks, <size_t>vertices)
            self._number_trees(0 if any_root else known)  # while they are in cache
        for vertex in range(vertices if any_root else 0):
            hook = nodes[vertex]
            if hook > vertex:  # the first member that we meet takes over from a higher root
                nodes[hook] = nodes[vertex] = min(nodes[hook], vertex)
        self._number_trees(vertices)
        self._start_with(self.node_count)

    def shrink(self, numbers_array):
        """Once only: the nodes with one int32 number become one node. The numbers first appear in ascending order."""
        cdef size_t at, count = 0
        if len(numbers_array) != self.node_count or self.numbers:
            raise ValueError("one number for each of the first nodes")
        self.numbers_array, self.numbers = numbers_array, <const i32*>data_of(numbers_array, 4)
        for at in range(self.node_count):
            self.names[count] = self.names[at]
            count += self.numbers[at] == <i32>count
        self._start_with(count)

    def ends(self, arcs_array):
        """The nodes at both ends of each arc. Apart from the unions, it does not push their sets out of the cache."""
        cdef ArcView arcs = view_arcs(arcs_array)
        result = new_table(arcs.count, 2, np.int32)
        cdef i32* ends = <i32*>data_of(result, 4)
        cdef const u32* nodes = self.nodes
        cdef Py_ssize_t i
        cdef Arc arc
        for i in range(arcs.count if self.is_plain else 0):
            ends[2 * i], ends[2 * i + 1] = arc_at(arcs, i).source + 1, arc_at(arcs, i).target + 1
        for i in range(0 if self.is_plain else arcs.count):
            arc = arc_at(arcs, min(i + 4 * AHEAD, arcs.count - 1))
            prefetch(arcs.words + (i + STREAMED_AHEAD) * arcs.stride)
            prefetch(nodes + arc.target)
            prefetch(nodes + arc.source)
            arc = arc_at(arcs, i)
            ends[2 * i], ends[2 * i + 1] = nodes[arc.source], nodes[arc.target]
        for i in range(2 * arcs.count if self.numbers else 0):
            ends[i] = self.numbers[ends[i]]
        return result

    def join(self, arcs_array, ends_array=None):
        """The arcs that, in this order, join two sets; each is turned so that its source is in the smaller."""
        cdef ArcView arcs = view_arcs(arcs_array)
        result = new_array(min(arcs.count, <Py_ssize_t>self.node_count), WEIGHTED_ARC if arcs.weighted else ARC)
        cdef ArcView links = view_arcs(result)
        ends_array = self.ends(arcs_array) if ends_array is None else ends_array
        cdef i32* ends = <i32*>data_of(ends_array, 4)
        if arcs.stride != 2:
            return result[:self._join(arcs, links, ends)]
        # Constants let the compiler make a loop for the common case.
        return result[:self._join(ArcView(arcs.words, arcs.count, 2, False), ArcView(links.words, 0, 2, False), ends)]

    def apart(self, arcs_array):
        """The arcs whose ends are in different sets."""
        cdef ArcView arcs = view_arcs(arcs_array)
        result = new_array(arcs.count, arcs_array.dtype)
        cdef ArcView kept = view_arcs(result)
        cdef Py_ssize_t i, count = 0
        cdef Arc arc
        self.flatten()
        for i in range(arcs.count):
            prefetch(self.nodes + arc_at(arcs, min(i + 2 * AHEAD, arcs.count - 1)).target)
            arc = arc_at(arcs, i)
            put_arc(kept, count, arc)
            count += self._group(arc.source) != self._group(arc.target)
        return result[:count]

    def flatten(self):
        """Afterwards `sets` has each node's root, and can be copied over another rank's."""
        cdef i32* parents = self.parents
        cdef i32 node, root
        for node in range(<i32>self.node_count):
            prefetch(parents + _parent_or_self(parents, min(node + 2 * AHEAD, <i32>self.node_count - 1)))
            root = _find(parents, node)
            parents[node] ^= (parents[node] ^ root) & ~(parents[node] >> 31)

    def groups(self, const u32[:] vertices):
        """The root of each vertex's set. The sets must be flat."""
        result = new_array(vertices.shape[0], np.int32)
        cdef i32[::1] groups = result
        cdef Py_ssize_t i
        for i in range(vertices.shape[0]):
            prefetch(self.nodes + vertices[min(i + 2 * AHEAD, vertices.shape[0] - 1)])
            groups[i] = self._group(vertices[i])
        return result

    def survey(self):
        """Counts the vertices of each set. Returns a vertex of a large one, and this rank's others that have edges.

        The sets must be flat. The vertices of the large one cost only a look at a small table.
        """
        cdef const u32* nodes = self.nodes
        cdef i32* parents = self.parents
        cdef i32 node, large = 1 + np.argmin(self.sets[1:]) if self.node_count > 1 else ISOLATED
        apart_array, result = np.zeros(self.node_count, np.uint8), new_array(self.rows + 1, np.uint32)
        cdef u8* apart = <u8*>data_of(apart_array, 1)
        cdef u8* first  # the same for the nodes before `shrink`
        cdef u32* owned = <u32*>data_of(result, 4)
        cdef u32 others[VERTICES_AT_A_TIME + 1]
        cdef u32 owners[VERTICES_AT_A_TIME]
        cdef Ownership rule = self.rule
        cdef size_t vertex, size, i, start = 0, count = 0, vertices = self.vertices, inside = vertices - self.isolated
        cdef i32 node_count = self.node_count
        for node in range(1, node_count):
            apart[node] = _parent_or_self(parents, node) != large
            parents[node] |= parents[node] >> 31  # a root counts down from -1
        if self.numbers:
            first_array = new_array(len(self.numbers_array), np.uint8)
            first = <u8*>data_of(first_array, 1)
            for i in range(len(first_array)):
                first[i] = apart[self.numbers[i]]
            apart = first
        while start < vertices:
            size = 0
            for vertex in range(start, min(start + VERTICES_AT_A_TIME, vertices)):
                others[size] = vertex
                size += apart[nodes[vertex]]
            owners_of_many(rule, others, size, owners)
            for i in range(size):
                owned[count], others[i] = others[i], nodes[others[i]]
                count += owners[i] == rule.rank
            for i in range(size if self.numbers else 0):
                others[i] = self.numbers[others[i]]
            for i in range(size):
                others[i] = _parent_or_self(parents, others[i])
            for i in range(size):
                parents[others[i]] -= 1
            start, inside = start + VERTICES_AT_A_TIME, inside - size
        for node in range(1, node_count):
            parents[node] += parents[node] < 0
        parents[large] = -<i32>max(inside, 1)
        return self.names[large], result[:count]

    def sums(self, const i32[::1] groups, const u64[::1] fingerprints):
        """The groups whose fingerprints do not cancel, in the order of their first mention, and their sums."""
        totals_array = np.zeros(self.node_count, np.uint64)
        groups_array, sums_array = new_array(groups.shape[0] + 1, np.int32), new_array(groups.shape[0] + 1, np.uint64)
        cdef u64* totals = <u64*>data_of(totals_array, 8)
        cdef i32* found = <i32*>data_of(groups_array, 4)
        cdef u64* sums = <u64*>data_of(sums_array, 8)
        cdef Py_ssize_t i, count = 0
        for i in range(groups.shape[0]):
            prefetch(totals + groups[min(i + 2 * AHEAD, groups.shape[0] - 1)])
            totals[groups[i]] = add_fingerprints(totals[groups[i]], fingerprints[i])
        for i in range(groups.shape[0]):
            prefetch(totals + groups[min(i + 2 * AHEAD, groups.shape[0] - 1)])
            found[count], sums[count], totals[groups[i]] = groups[i], totals[groups[i]], 0
            count += sums[count] != 0
        return groups_array[:count], sums_array[:count]

    def trees(self, const u32[::1] vertices):
        """For each vertex, the name and the length of its set's tour. The sets must be flat, and surveyed."""
        result = new_table(vertices.shape[0], 2, np.uint32)
        cdef u32* trees = <u32*>data_of(result, 4)
        cdef Py_ssize_t i
        cdef i32 group
        for i in range(vertices.shape[0]):
            prefetch(self.nodes + vertices[min(i + 2 * AHEAD, vertices.shape[0] - 1)])
            group = self._group(vertices[i])
            trees[2 * i], trees[2 * i + 1] = self.names[group], 3 * <u32>-self.parents[group] - 2
        return result

    def lengths(self):
        """The length of each set's tour, without those of the isolated vertices."""
        result = new_array(self.node_count + 1, np.uint32)
        cdef u32* lengths = <u32*>data_of(result, 4)
        cdef u32 node, count = 0
        for node in range(1, self.node_count):
            lengths[count] = 3 * <u32>-self.parents[node] - 2
            count += self.parents[node] < 0
        return result[:count]

    cdef inline i32 _group(self, u32 vertex) noexcept:
        return _parent_or_self(self.parents, self.numbers[self.nodes[vertex]] if self.numbers else self.nodes[vertex])

    cdef _start_with(self, u32 node_count):
        self.node_count, self.sets = node_count, self.arrays[2, :node_count].view(np.int32)
        self.sets.fill(-1)

    cdef void _number_trees(self, size_t stop) noexcept:
        """Turns the hooks in `nodes` into nodes, up to this vertex. A block's roots come first, then the misses."""
        cdef u32* nodes = self.nodes
        cdef u32* names = self.names
        cdef u32 hooks[VERTICES_AT_A_TIME + 4 * AHEAD]
        cdef u32 roots[VERTICES_AT_A_TIME + SPARE_INDICES]
        cdef u32* block
        cdef size_t at, size, start = self.numbered, count = self.node_count
        cdef u32 isolated = self.isolated, vertices = self.vertices
        while start < stop:
            block, size = nodes + start, min(<size_t>VERTICES_AT_A_TIME, stop - start)
            for at in range(size):
                hooks[at] = min(block[at], vertices)
                isolated += hooks[at] == vertices
            memset(hooks + size, 0, 4 * AHEAD * sizeof(u32))
            for at in range(indices_of_own(hooks, start, size, roots)):
                block[roots[at]], names[count], count = count, start + roots[at], count + 1
            for at in range(size):
                prefetch(nodes + hooks[at + 4 * AHEAD])
                block[at] = nodes[hooks[at]]
            start += size
        self.numbered, self.node_count, self.isolated = start, count, isolated

    cdef inline Py_ssize_t _join(self, ArcView arcs, ArcView links, i32* all_ends) noexcept:
        """A block of arcs first climbs towards its roots in loops with no branch, whose cache misses overlap."""
        cdef i32* parents = self.parents
        cdef const i32* ends
        cdef i32 tops[2 * ARCS_AT_A_TIME]
        cdef u32 apart[ARCS_AT_A_TIME + 1]
        cdef Py_ssize_t i, at, size, pending, start = 0, count = 0
        cdef i32 a, b, total, roots
        cdef u32 turned, swapped  # masks
        cdef Arc arc
        while start < arcs.count:
            ends, size, pending = all_ends + 2 * start, min(<Py_ssize_t>ARCS_AT_A_TIME, arcs.count - start), 0
            for i in range(2 * size):
                tops[i] = _parent_or_self(parents, ends[i])
            for i in range(2 * size):
                tops[i] = a = _parent_or_self(parents, tops[i])
                prefetch(parents + a)
                parents[ends[i]] ^= (parents[ends[i]] ^ a) & ~(parents[ends[i]] >> 31)  # a short cut, unless a root
            for i in range(size):
                apart[pending] = i
                pending += tops[2 * i] != tops[2 * i + 1]
            for at in range(pending):
                i = apart[at]
                a, b = _find(parents, tops[2 * i]), _find(parents, tops[2 * i + 1])
                if a == b:
                    continue
                # Ties alternate, or the ranks whose edges come first would hold fewer.
                arc, turned = arc_at(arcs, start + i), -<u32>(parents[a] - (count & 1) < parents[b])
                swapped, roots, total = (arc.source ^ arc.target) & turned, (a ^ b) & turned, parents[a] + parents[b]
                put_arc(links, count, Arc(arc.source ^ swapped, arc.target ^ swapped, arc.weight))
                parents[a ^ roots], parents[b ^ roots] = b ^ roots, total
                count += 1
            start += size
        return count


cdef int _interleave(Ownership rule, counts_array, i64 start, by_rank_array, u32* by_vertex,
                     bint to_vertices) except -1:
    """Copies a block of every rank's rows, between the order of the ranks and the order of the vertices."""
    cdef const i64* counts = <const i64*>data_of(counts_array, 8)
    cdef u32* part = <u32*>data_of(by_rank_array, 4) + start
    cdef u32 owned[ROWS_AT_A_TIME]
    cdef i64 rank, at, size, left = len(by_rank_array)
    for rank in range(rule.ranks):
        rule.rank, size, left = rank, max(0, min(<i64>ROWS_AT_A_TIME, counts[rank] - start)), left - counts[rank]
        if left < 0:
            raise ValueError("one entry for each vertex")
        for at in range(0, size, 16):  # the next block
            prefetch(part + ROWS_AT_A_TIME + at)
        vertices_at(rule, start, size, owned)
        for at in range(size):
            if to_vertices:
                by_vertex[owned[at]] = part[at]
            else:
                part[at] = by_vertex[owned[at]]
        part += counts[rank]
    return 0


cdef _row_counts(Ownership rule, u32 vertices):
    return np.array([rows_below(ownership(rule.ranks, rank, rule.paired), vertices) for rank in range(rule.ranks)])


def row_counts(partition, u32 vertices):
    """How many vertices each rank owns."""
    return _row_counts(read_ownership(partition), vertices)


def euler_positions(partition, u32 vertices, arcs_array):
    """Tours for a forest: the vertices' positions, rank by rank, and each edge's crossings from its source and target.

    Leaves are peeled off until each tree is one vertex, and then placed in reverse. The edges' order does not matter.
    """
    cdef ArcView arcs = view_arcs(arcs_array)
    peeled_array, queue_array = np.zeros((vertices, 4), np.uint32), new_array(vertices + 1, np.uint32)
    cdef Peeled* peeled = <Peeled*>data_of(peeled_array, 4)
    cdef u32* queue = <u32*>data_of(queue_array, 4)
    cdef Py_ssize_t i, queued = 0, count = 0
    cdef Peeled* leaf
    cdef Peeled* parent
    cdef Arc arc
    cdef u32 vertex
    for i in range(arcs.count):
        arc = arc_at(arcs, min(i + AHEAD, arcs.count - 1))
        prefetch(peeled + arc.source)
        prefetch(peeled + arc.target)
        arc = arc_at(arcs, i)
        _toggle(peeled + arc.source, arc.target, 2 * i, 1)
        _toggle(peeled + arc.target, arc.source, 2 * i + 1, 1)
    for vertex in range(vertices):
        queue[queued], peeled[vertex].length = vertex, 1
        queued += peeled[vertex].degree == 1
    i = 0
    while i < queued:
        prefetch(peeled + queue[min(i + 2 * AHEAD, queued - 1)])
        prefetch(peeled + peeled[queue[min(i + AHEAD, queued - 1)]].neighbours)
        vertex, leaf, i = queue[i], peeled + queue[i], i + 1
        if not leaf.degree:  # its last neighbour was peeled first, so it is the root
            continue
        parent = peeled + leaf.neighbours
        _toggle(parent, vertex, leaf.crossings ^ 1, -1)
        leaf.degree, parent.length = parent.length, parent.length + leaf.length + 2
        queue[count], queue[queued] = vertex, leaf.neighbours
        count, queued = count + 1, queued + (parent.degree == 1)
    if count != arcs.count:
        raise ValueError("these edges are no forest")

    positions_array, crossings_array = np.zeros(vertices, np.uint32), new_table(arcs.count, 2, np.uint32)
    cdef u32* positions = <u32*>data_of(positions_array, 4)
    cdef u32* crossings = <u32*>data_of(crossings_array, 4)
    for i in range(count - 1, -1, -1):
        vertex = queue[max(i - 2 * AHEAD, 0)]
        prefetch(peeled + vertex)
        prefetch(positions + vertex)
        leaf = peeled + queue[max(i - AHEAD, 0)]
        prefetch(positions + leaf.neighbours)
        prefetch(crossings + leaf.crossings)
        vertex, leaf = queue[i], peeled + queue[i]
        crossings[leaf.crossings ^ 1] = positions[leaf.neighbours] + leaf.degree
        positions[vertex] = crossings[leaf.crossings ^ 1] + 1
        crossings[leaf.crossings] = positions[vertex] + leaf.length
    cdef Ownership rule = read_ownership(partition)
    counts = _row_counts(rule, vertices)
    for i in range(0, counts.max(), ROWS_AT_A_TIME):
        _interleave(rule, counts, i, queue_array, positions, False)
    return queue_array[:vertices], crossings_array


cdef inline void _toggle(Peeled* end, u32 neighbour, u32 crossing, int change) noexcept:
    end.degree += change
    end.neighbours ^= neighbour
    end.crossings ^= crossing
