"""Starts an unweighted forest again, after a batch of the graph's own size, which may hold arrays of size n.

Contract: a restart leaves a spanning forest of the live edges, without tours. All rounds are named "rebuild: ...".

It follows Afforest ("Optimizing Parallel Graph Connectivity Computation via Subgraph Sampling", Sutton, Ben-Nun and
Barak): a few arcs of each vertex find the largest component, and only the vertices outside it are finished. As in a
repair, only the zero test closes a group.
"""

from collections.abc import Iterable

import numpy as np

from mpcmpi.forest.euler import Forest, Restarted
from mpcmpi.kernels import node_hooks
from mpcmpi.kernels.records import ARC, Arcs, Vertices, converted, high_half, tour_of
from mpcmpi.kernels.whole_forest import Components
from mpcmpi.mpc import join
from mpcmpi.problems.base import absent_edge
from mpcmpi.sketch.cuts import edges_from_sketches
from mpcmpi.sketch.neighbourhoods import Neighbourhoods
from mpcmpi.updates import Array

_FEW_NEIGHBOURS = 4  # up to here no sample finds a large component, so nearly every edge is read at once
_ARCS_PER_NODE = 3  # enough to leave few of the hooks' trees outside the largest component
_RAREST_SAMPLE = 8  # the average degree says little about a sparse fringe
_FEW_NODES = 1 << 14  # union-find on this many stays in cache, so they are not worth a round of hooks
_DECODED_ARCS = 2


def from_neighbourhoods(forest: Forest, neighbourhoods: Neighbourhoods, live_edges: int) -> bool:
    """Collective. If every column of the sketches fails on some cut, it returns False and has changed nothing."""
    cluster, lists = forest.cluster, neighbourhoods.lists
    degree = 2 * live_edges / forest.vertex_count
    if degree <= _FEW_NEIGHBOURS:
        (hooks, arcs), levels = lists.hooks_and_lower_arcs(), 2
    else:
        (hooks, arcs), levels = lists.hooks_and_sample(min(int((degree + 1) / _ARCS_PER_NODE), _RAREST_SAMPLE)), 1
    decoded, absent = neighbourhoods.sample_sketches(high_half(neighbourhoods.sketches.keys()), _DECODED_ARCS, 0)
    components = _components(forest, hooks)
    links = _hook_nodes(forest, components, join([arcs, converted(decoded, ARC)]) if len(decoded) else arcs, levels)

    anchor, outside = survey(forest, components)  # the anchor's group closes when all the others do
    vertices, stage, failed_bands = outside, 0, 0
    while True:
        vertices, groups, open_groups = _open_groups(forest, neighbourhoods, components, vertices, anchor, absent)
        if not len(open_groups):
            break
        if failed_bands >= neighbourhoods.bands:
            return False
        if stage == 0:
            found: Iterable[Arcs] = (converted(arcs, ARC) for arcs, _ in neighbourhoods.listed_arcs(vertices))
        else:
            band = stage % neighbourhoods.bands
            cuts = edges_from_sketches(cluster, neighbourhoods, vertices, groups, len(open_groups), band)
            ends = (
                _indices_in(components, open_groups, components.groups(cuts.arcs[end])) for end in ("source", "target")
            )
            outward, inward = cuts.directions(*ends)
            found, absent = [converted(cuts.arcs.compress(outward), ARC)], cuts.arcs.compress(inward)
        sets_before = np.count_nonzero(components.sets < 0) if stage else None
        links.append(_merge(forest, components, found))
        failed_bands = failed_bands + 1 if stage and sets_before == np.count_nonzero(components.sets < 0) else 0
        stage += 1
    forest.restart(components, anchor, outside, Restarted(join(links), hooks))
    return True


def _hook_nodes(forest: Forest, components: Components, arcs: Arcs, levels: int) -> list[Arcs]:
    """Joins the nodes along all ranks' arcs, by hooks while there are many; returns this rank's new tree edges."""
    cluster, ends, count = forest.cluster, components.ends(arcs), components.node_count
    links, numbers = list[Arcs](), None
    while count > _FEW_NODES and len(links) < levels:
        mine, indices = node_hooks.propose(ends, count)
        proposals, first_own = cluster.allgather_and_start("rebuild: node hooks", mine.reshape(-1))
        with cluster.ledger.repeated:
            level, count, taken = node_hooks.accept(proposals.reshape(-1, 2), count, first_own // 2, indices, arcs)
            numbers = level if numbers is None else node_hooks.renumber(numbers, level)
        links.append(taken)
        arcs, ends = node_hooks.between(arcs, ends, level)
    if numbers is not None:
        with cluster.ledger.repeated:
            components.shrink(numbers)
    return [*links, _merge(forest, components, [arcs], ends)]


def with_new_edges(forest: Forest, new: Arcs) -> None:
    """Collective. Keeps the forest, and adds those of the unweighted arcs that join two of its trees."""
    trees = tour_of(forest.tours.places(forest.partition.vertices(forest.vertex_count))["place"])
    components = _components(forest, trees, any_root=True)
    edges = join([converted(forest.stored_edges(), ARC), _merge(forest, components, [new])])
    forest.restart(components, *survey(forest, components), Restarted(edges))


def _components(forest: Forest, hooks: Vertices, any_root: bool = False) -> Components:
    hooks = forest.cluster.allgather("rebuild: hooks", hooks)
    with forest.cluster.ledger.repeated:
        return Components(forest.partition, forest.vertex_count, hooks, any_root)


def survey(forest: Forest, components: Components) -> tuple[int, Vertices]:
    """A vertex of the largest set, and this rank's vertices outside it. Makes no round."""
    with forest.cluster.ledger.repeated:
        return components.survey()


def _merge(forest: Forest, components: Components, parts: Iterable[Arcs], ends: Array | None = None) -> Arcs:
    """Every rank ends with the same sets, and returns the new tree edges that it is to hold.

    Joining its own arcs only sifts them: all ranks then join what all have kept. A single part may bring its `ends`.
    """
    cluster, before = forest.cluster, components.sets.copy()
    links = join([np.empty(0, ARC), *(components.join(arcs, ends) for arcs in parts)])
    links = cluster.allgather("rebuild: gather links", links)
    with cluster.ledger.repeated:
        if cluster.size > 1:
            components.sets[:] = before
            links = components.join(links)
        components.flatten()
    return links.compress(forest.partition.owns(links["source"]))


def _open_groups(
    forest: Forest,
    neighbourhoods: Neighbourhoods,
    components: Components,
    vertices: Vertices,
    anchor: int,
    absent: Arcs,
) -> tuple[Vertices, Array, Array]:
    """Those of the vertices whose groups fail the zero test, their groups as indices, and all such groups."""
    groups = components.groups(vertices)
    mine = components.sums(groups, neighbourhoods.lists.zero_tests(vertices))
    keys, sums, absent = forest.cluster.allgather_each("rebuild: zero tests", *mine, absent)
    if error := absent_edge(absent, paired=forest.partition.paired):
        raise error
    open_groups = np.setdiff1d(components.sums(keys, sums)[0], components.groups(np.array([anchor], np.uint32)), True)
    if not len(open_groups):
        return vertices[:0], groups[:0], open_groups
    indices = _indices_in(components, open_groups, groups)
    return vertices.compress(indices >= 0), indices.compress(indices >= 0), open_groups


def _indices_in(components: Components, chosen: Array, groups: Array) -> Array:
    """Where each of the groups is among the chosen ones, or -1."""
    table = np.full(components.node_count, -1, np.int32)
    table[chosen] = np.arange(len(chosen))
    return table.take(groups)
