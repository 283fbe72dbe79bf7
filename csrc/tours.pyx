"""One rank's part of the Euler tours of a forest.

A tree of k vertices is a cyclic tour of 3k - 2 places: one for each vertex, and one for each direction of
each edge. A rank holds the place of each of its vertices, and the tree edges that have one of them as source.
"""
import numpy as np

from common cimport (DELETED, Arc, ArcView, Piece, PlacedEdge, Tour, arc_at, edge_key, i32, pair, u32,
                     u64, view_arcs)
from hash_table cimport Table, table_bytes, table_find, table_free, table_insert, table_prefetch, table_remove
from memory cimport Region, region_free, reserve
from ownership cimport Ownership, owner_of, read_ownership, row_of, rows_below, vertex_at
from place_index cimport PlaceIndex, Span, build_index, count_up_to, find_span, free_index

from mpcmpi.kernels.records import PLACED_EDGE, PLACED_VERTEX

cdef enum:
    BLOCK = 256

cdef struct Vertex:
    u32 tour
    u32 position
    u32 length  # of its tour

cdef struct TreeEdge:
    u32 source
    u32 target
    u32 tour
    u32 forward
    u32 backward

cdef struct PlacedVertex:
    u32 vertex
    u32 length
    u64 place

ctypedef PlacedEdge Edge


cdef class Tours:

    cdef Ownership rule
    cdef Region vertex_region, edge_region, weight_region
    cdef Table edge_index  # source << 32 | target -> position among the edges
    cdef bint weighted
    cdef readonly u32 rows

    def __init__(self, partition, bint weighted):
        self.rule, self.weighted = read_ownership(partition), weighted

    def __dealloc__(self):
        region_free(&self.vertex_region)
        region_free(&self.edge_region)
        region_free(&self.weight_region)
        table_free(&self.edge_index)

    @property
    def nbytes(self):
        return (self.rows * sizeof(Vertex) + table_bytes(&self.edge_index)
                + self.edge_index.count * (sizeof(TreeEdge) + 8 * self.weighted))

    @property
    def edge_count(self):
        return self.edge_index.count

    def grow(self, u32 vertices):
        """New vertices are tours of their own."""
        cdef u32 row, rows = rows_below(self.rule, vertices)
        reserve(&self.vertex_region, rows * sizeof(Vertex))
        for row in range(self.rows, rows):
            self._row(row)[0] = Vertex(vertex_at(self.rule, row), 0, 1)
        self.rows = rows

    def longest(self):
        """`length << 32 | name` of the longest tour here; 0 if this rank has no vertex."""
        cdef u64 best = 0
        cdef u32 row
        for row in range(self.rows):
            best = max(best, pair(self._row(row).length, self._row(row).tour))
        return best

    def has_joined_pair(self):
        """Whether some vertices 2i and 2i + 1 of a paired partition are in one tour."""
        cdef u32 row
        for row in range(0, self.rows, 2):
            if self._row(row).tour == self._row(row + 1).tour:
                return True
        return False

    def places(self, const u32[:] vertices):
        result = np.empty(vertices.shape[0], PLACED_VERTEX)
        cdef PlacedVertex[::1] placed = result
        cdef Py_ssize_t i
        cdef Vertex* vertex
        for i in range(vertices.shape[0]):
            vertex = self._vertex(vertices[i])
            placed[i] = PlacedVertex(vertices[i], vertex.length, pair(vertex.tour, vertex.position))
        return result

    def edges(self, size_t start, size_t stop):
        """This rank's tree edges from `start` to `stop`, in no particular order."""
        stop = max(start, min(stop, self.edge_index.count))
        result = np.empty(stop - start, PLACED_EDGE)
        cdef Edge[::1] edges = result
        cdef size_t i
        for i in range(start, stop):
            edges[i - start] = self._placed(i)
        return result

    def place_sources(self, const u32[:] sources, const u32[:] targets, const u64[:] weights=None):
        result = np.empty(sources.shape[0], PLACED_EDGE)
        cdef Edge[::1] edges = result
        cdef Py_ssize_t i
        cdef Vertex* vertex
        for i in range(sources.shape[0]):
            vertex = self._vertex(sources[i])
            edges[i] = PlacedEdge(sources[i], targets[i], 0 if weights is None else weights[i],
                                  pair(vertex.tour, vertex.position), 0, vertex.length, 0)
        return result

    def place_targets(self, Edge[::1] edges):
        cdef Py_ssize_t i
        cdef Vertex* vertex
        for i in range(edges.shape[0]):
            vertex = self._vertex(edges[i].target)
            edges[i].target_place, edges[i].target_length = pair(vertex.tour, vertex.position), vertex.length

    def arcs_outside(self, arcs, u32 tour):
        """The arcs whose source is not in this tour."""
        cdef ArcView view = view_arcs(arcs)
        cdef Py_ssize_t[::1] chosen = np.empty(view.count, np.intp)
        cdef Py_ssize_t i, count = 0
        for i in range(view.count):
            chosen[count] = i
            count += self._vertex(arc_at(view, i).source).tour != tour
        return arcs.take(np.asarray(chosen)[:count])

    def find(self, arcs, bint deletions_only):
        """The tree edges held here that these arcs name; one named twice comes twice."""
        cdef ArcView view = view_arcs(arcs)
        result = np.empty(view.count, PLACED_EDGE)
        cdef Edge[::1] edges = result
        cdef Arc block[BLOCK + 1]
        cdef Py_ssize_t i, wanted, start = 0, count = 0
        cdef u64* found
        while start < view.count:
            wanted = 0
            for i in range(start, min(start + BLOCK, view.count)):
                block[wanted] = arc_at(view, i)
                wanted += (block[wanted].target >> 31) | (not deletions_only)
            for i in range(wanted):
                table_prefetch(&self.edge_index, pair(block[i].source, block[i].target & ~DELETED))
            for i in range(wanted):
                found = table_find(&self.edge_index, pair(block[i].source, block[i].target & ~DELETED))
                if found:
                    edges[count] = self._placed(found[0])
                    count += edges[count].weight == block[i].weight
            start += BLOCK
        return result[:count]

    def members(self, pieces_array):
        """This rank's vertices in the tours that the pieces cover, and the new tour of each."""
        cdef const Piece[::1] pieces = pieces_array
        vertices_array, tours_array = np.empty(self.rows, np.uint32), np.empty(self.rows, np.int32)
        cdef u32[::1] vertices = vertices_array
        cdef i32[::1] tours = tours_array
        cdef PlaceIndex index
        cdef u32 row, count = 0
        cdef Vertex* vertex
        cdef Span* span
        build_index(&index, pieces_array["start"])
        for row in range(self.rows):
            vertex = self._row(row)
            span = find_span(&index, vertex.tour)
            if span:
                vertices[count] = vertex_at(self.rule, row)
                tours[count] = pieces[count_up_to(&index, span, pair(vertex.tour, vertex.position)) - 1].tour
                count += 1
        free_index(&index)
        return vertices_array[:count], tours_array[:count]

    def splice(self, pieces_array, const Tour[::1] tours, const Edge[::1] cuts, const Edge[::1] links):
        """Applies a plan of splicing.pyx: cuts, links and re-rooting in one pass."""
        cdef const Piece[::1] pieces = pieces_array
        cdef PlaceIndex index
        cdef size_t i
        cdef Vertex* vertex
        cdef TreeEdge* edge
        cdef Span* span
        cdef const Piece* piece
        for i in range(<size_t>cuts.shape[0]):
            if owner_of(self.rule, cuts[i].source) == self.rule.rank:
                self._remove(pair(cuts[i].source, cuts[i].target))
        build_index(&index, pieces_array["start"])
        for i in range(self.rows):
            vertex = self._row(i)
            span = find_span(&index, vertex.tour)
            if span:
                piece = &pieces[count_up_to(&index, span, pair(vertex.tour, vertex.position)) - 1]
                vertex[0] = Vertex(tours[piece.tour].name, vertex.position + piece.shift, tours[piece.tour].length)
        for i in range(self.edge_index.count):
            edge = self._edge(i)
            span = find_span(&index, edge.tour)
            if span:
                edge.forward += pieces[count_up_to(&index, span, pair(edge.tour, edge.forward)) - 1].shift
                piece = &pieces[count_up_to(&index, span, pair(edge.tour, edge.backward)) - 1]
                edge.tour, edge.backward = tours[piece.tour].name, edge.backward + piece.shift
        free_index(&index)
        self.add_edges(links)

    def add_edges(self, const Edge[::1] edges):
        """Keeps those of the placed tree edges whose source this rank owns."""
        cdef Py_ssize_t i
        cdef size_t position
        cdef Edge edge
        for i in range(edges.shape[0]):
            edge, position = edges[i], self.edge_index.count
            if owner_of(self.rule, edge.source) != self.rule.rank:
                continue
            reserve(&self.edge_region, (position + 1) * sizeof(TreeEdge))
            self._edge(position)[0] = TreeEdge(edge.source, edge.target, edge.source_place >> 32,
                                               <u32>edge.source_place, <u32>edge.target_place)
            if self.weighted:
                reserve(&self.weight_region, (position + 1) * 8)
                self._weight(position)[0] = edge.weight
            table_insert(&self.edge_index, pair(edge.source, edge.target))[0] = position

    def restore_places(self, const PlacedVertex[::1] placed):
        cdef Py_ssize_t i
        for i in range(placed.shape[0]):
            self._vertex(placed[i].vertex)[0] = Vertex(placed[i].place >> 32, <u32>placed[i].place, placed[i].length)

    def heaviest_between(self, const u64[::1] terminals):
        """Of the tree edges that split the sorted terminals the same way, the heaviest by (weight, ends).

        An edge lies between two vertices exactly if one of them is inside its interval of the tour. Edges
        with none or all of their tour's terminals inside lie between no two, and are left out.
        """
        cdef Table heaviest = Table(NULL, 0, 0, 0)  # range of terminals inside -> 1 + position
        cdef PlaceIndex index
        cdef size_t i, count = 0
        cdef u32 first, end
        cdef TreeEdge* edge
        cdef Span* span
        cdef u64* best
        build_index(&index, terminals)
        for i in range(self.edge_index.count):
            edge = self._edge(i)
            span = find_span(&index, edge.tour)
            if not span:
                continue
            first = count_up_to(&index, span, pair(edge.tour, min(edge.forward, edge.backward)))
            end = count_up_to(&index, span, pair(edge.tour, max(edge.forward, edge.backward)))
            if 0 < end - first < span.end - span.first:
                best = table_insert(&heaviest, pair(first, end))
                if not best[0] or self._is_heavier(i, best[0] - 1):
                    best[0] = i + 1
        free_index(&index)
        result = np.empty(heaviest.count, PLACED_EDGE)
        cdef Edge[::1] edges = result
        for i in range(heaviest.slots):
            if heaviest.cells[i].tag:
                edges[count] = self._placed(heaviest.cells[i].value - 1)
                count += 1
        table_free(&heaviest)
        return result

    cdef inline Vertex* _row(self, u32 row) noexcept:
        return <Vertex*>self.vertex_region.data + row

    cdef inline Vertex* _vertex(self, u32 vertex) noexcept:
        return self._row(row_of(self.rule, vertex))

    cdef inline TreeEdge* _edge(self, size_t position) noexcept:
        return <TreeEdge*>self.edge_region.data + position

    cdef inline u64* _weight(self, size_t position) noexcept:
        return <u64*>self.weight_region.data + position

    cdef inline bint _is_heavier(self, size_t a, size_t b) noexcept:
        if self._weight(a)[0] != self._weight(b)[0]:
            return self._weight(a)[0] > self._weight(b)[0]
        return (edge_key(self._edge(a).source, self._edge(a).target)
                > edge_key(self._edge(b).source, self._edge(b).target))

    cdef inline Edge _placed(self, size_t position) noexcept:
        cdef TreeEdge* edge = self._edge(position)
        cdef u32 length = self._vertex(edge.source).length
        return PlacedEdge(edge.source, edge.target, self._weight(position)[0] if self.weighted else 0,
                          pair(edge.tour, edge.forward), pair(edge.tour, edge.backward), length, length)

    cdef int _remove(self, u64 key) except -1:
        cdef size_t position = table_find(&self.edge_index, key)[0], last = self.edge_index.count - 1
        cdef TreeEdge* edge = self._edge(position)
        edge[0] = self._edge(last)[0]
        if self.weighted:
            self._weight(position)[0] = self._weight(last)[0]
        table_find(&self.edge_index, pair(edge.source, edge.target))[0] = position
        return table_remove(&self.edge_index, key)
