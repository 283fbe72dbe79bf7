"""Keeps a forest minimal under a batch of insertions.

The batch's endpoints are terminals. Tree edges that split the terminals the same way lie on the same
cycles, so only the heaviest of them can leave: the root runs Kruskal over those and the new edges.
"""

from dataclasses import dataclass

import numpy as np

from mpcmpi.arrays import sort_order, sort_order_by, starts_of_runs
from mpcmpi.forest.euler import NO_EDGES, Forest
from mpcmpi.kernels.contraction import Contraction
from mpcmpi.kernels.records import edge_keys
from mpcmpi.kernels.splicing import terminal_tree
from mpcmpi.mpc import join
from mpcmpi.updates import Array


@dataclass(frozen=True)
class TerminalForest:
    """The root's view after an insertion: the new forest, shrunk to the paths between the terminals."""

    vertices: Array  # the terminals
    nodes: Array  # the node of each
    node_count: int
    sources: Array  # the nodes at the ends of each path, lightest path first
    targets: Array
    weights: Array  # the heaviest edge of each path


def insert_lightest(forest: Forest, arcs: Array) -> TerminalForest | None:
    """Collective. Takes new weighted arcs from this rank's vertices; ties go by (weight, u, v)."""
    cluster = forest.cluster
    (edges,) = cluster.gather("gather new edges", forest.locate("locate new edges", arcs))
    places = np.concatenate([edges["source_place"], edges["target_place"]])
    order = sort_order(places)
    is_new = starts_of_runs(places.take(order))
    firsts = order.compress(is_new)
    (terminals,) = cluster.broadcast("terminals", places.take(firsts))
    (paths,) = cluster.gather("path maxima", forest.tours.heaviest_between(terminals))
    if not len(edges):
        forest.splice(NO_EDGES, NO_EDGES)
        return None

    candidates = join([paths, edges])  # tree edges first, so that they win against their own copies
    lightest_first = sort_order_by(candidates["weight"].copy(), edge_keys(candidates))
    heaviest_paths = lightest_first.compress(lightest_first < len(paths))[::-1].copy()
    kept, uppers, lowers, nodes, node_count = terminal_tree(terminals, paths, heaviest_paths)
    end_nodes = np.empty(len(places), np.int32)
    end_nodes[order] = nodes.take(np.cumsum(is_new) - 1)
    sources, targets = np.zeros((2, len(candidates)), np.int32)  # a path that is not kept stays a loop
    sources[kept], targets[kept] = uppers, lowers
    sources[len(paths) :], targets[len(paths) :] = end_nodes.reshape(2, -1)
    sizes = np.ones(node_count, np.int64)
    sizes[nodes] = np.concatenate([edges["source_length"], edges["target_length"]]).take(firsts)

    joined, indices = Contraction(sizes).join(candidates, sources, targets, lightest_first)
    stays = np.zeros(len(candidates), bool)
    stays[indices] = True
    forest.splice(paths.take(kept.compress(~stays.take(kept))), joined.compress(indices >= len(paths)))
    vertices = np.concatenate([edges["source"], edges["target"]]).take(firsts)
    return TerminalForest(vertices, nodes, node_count, sources.take(indices), targets.take(indices), joined["weight"])
