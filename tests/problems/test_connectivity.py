from collections import Counter
from itertools import combinations

import numpy as np
import pytest

import mpcmpi
from mpcmpi.problems import search
from tests.oracle import Oracle
from tests.workloads import WORKLOADS, bridged_cliques, denser, ring, seeded, share

pytestmark = pytest.mark.mpi
DEGREES = [0, 3, None]


def follow(graph, n, batches, comm, check=Oracle.check_forest):
    oracle = Oracle(n)
    for insert, delete in batches:
        graph.update(insert=share(insert, comm), delete=share(delete[::-1], comm))
        oracle.update(insert, delete)
        check(oracle, graph)


@pytest.mark.parametrize("exact_degree", DEGREES)
@pytest.mark.parametrize("workload", WORKLOADS)
def test_every_batch_matches_the_oracle(comm, workload, exact_degree):
    n, batches = workload(seeded(1))
    with mpcmpi.Connectivity(n, exact_degree=exact_degree, seed=5) as graph:
        follow(graph, n, batches, comm)
        assert graph._problem.fallbacks == 0


@pytest.mark.parametrize("exact_degree", DEGREES)
@pytest.mark.parametrize("workload", WORKLOADS)
def test_bipartiteness_matches_the_oracle(comm, workload, exact_degree):
    n, batches = workload(seeded(2))
    with mpcmpi.Bipartiteness(n, exact_degree=exact_degree) as graph:
        follow(graph, n, batches, comm, Oracle.check_sides)


@pytest.mark.parametrize("workload", [ring, bridged_cliques])
def test_long_lists_are_added_into_sketches(comm, workload, monkeypatch):
    monkeypatch.setattr(search, "_ARCS_ALWAYS_SENT", 0)
    monkeypatch.setattr(search, "_ARCS_PER_FRAGMENT", 0)
    monkeypatch.setattr("mpcmpi.problems.repair.Repair._sample", _no_nominees)
    n, batches = workload(seeded(3))
    with mpcmpi.Connectivity(n) as graph:
        follow(graph, n, batches, comm)
        assert "merge sketches" in graph.ledger
        assert "gather lists" not in graph.ledger


def _no_nominees(repair, largest):
    return repair.batch_arcs[:0], repair.absent


@pytest.mark.parametrize("exact_degree", DEGREES)
def test_deleting_the_whole_forest_again_and_again(comm, exact_degree):
    n, batches = denser(seeded(4))
    oracle = Oracle(n)
    oracle.update(batches[0][0])
    with mpcmpi.Connectivity(n, exact_degree=exact_degree) as graph:
        graph.update(insert=share(batches[0][0], comm))
        while oracle.copies:
            forest = graph.local_forest()
            graph.update(delete=forest)
            oracle.update(delete=np.concatenate(comm.allgather(forest)).tolist())
            oracle.check_forest(graph)
        assert graph.num_components == n


@pytest.mark.parametrize("exact_degree", DEGREES)
@pytest.mark.parametrize("workload", [denser, bridged_cliques])
def test_local_memory_bounds_every_round(comm, workload, exact_degree):
    n, batches = workload(seeded(5))
    with mpcmpi.Connectivity(n, exact_degree=exact_degree, local_memory=4096) as graph:
        follow(graph, n, batches[:5], comm)
        assert max(entry["max_bytes"] for entry in graph.ledger.values()) <= 4096
        assert graph.ledger["gather links"]["rounds"] > 5


@pytest.mark.parametrize("copies", [2, 1024, 65536])
def test_a_replacement_with_many_copies_decodes(comm, copies):
    with mpcmpi.Connectivity(3, exact_degree=0) as graph:
        graph.update(insert=share([(0, 1), (1, 2)], comm))
        graph.update(insert=share(np.tile([2, 0], (copies, 1)), comm))
        graph.update(delete=share([(1, 2)], comm))
        assert graph.num_components == 1
        graph.update(delete=share(np.tile([0, 2], (copies - 1, 1)), comm))
        assert graph.num_components == 1
        graph.update(delete=share([(0, 2)], comm))
        assert graph.num_components == 2


@pytest.mark.parametrize("kind", [mpcmpi.Connectivity, mpcmpi.ApproximateMSF])
def test_too_few_columns_give_the_right_answer_or_an_error(comm, kind):
    """Two cliques lose their tree bridge and keep two others: one column misses such a cut one time in three."""
    weight = (1.0,) if kind is mpcmpi.ApproximateMSF else ()
    cliques = [(u, v, *weight) for first in (0, 4) for u, v in combinations(range(first, first + 4), 2)]
    bridge, others = [(0, 4, *weight)], [(1, 5, *weight), (2, 6, *weight)]
    outcomes = Counter()
    for seed in range(80):
        with kind(8, seed=seed, exact_degree=0, sketch_columns=1 + seed % 2) as graph:
            try:
                follow(graph, 8, [(cliques + bridge, []), (others, []), ([], bridge)], comm)
                outcomes["rebuilt" if graph._problem.fallbacks else "repaired"] += 1
            except mpcmpi.SketchFailure:
                outcomes["failed"] += 1
                with pytest.raises(mpcmpi.InputError, match="failed halfway"):
                    graph.labels()
    assert outcomes.keys() == {"repaired", "rebuilt", "failed"}


def test_an_absent_edge_between_sketched_vertices_is_named_when_it_shows(comm):
    with mpcmpi.Connectivity(3, exact_degree=0) as graph:
        graph.update(insert=share([(0, 1), (1, 2)], comm))
        graph.update(delete=share([(0, 2)], comm))
        with pytest.raises(mpcmpi.AbsentEdgeError, match=r"\(0, 2\)"):
            graph.update(delete=share([(1, 2)], comm))


def test_insert_only_keeps_nothing_but_the_forest(comm):
    edges = seeded().integers(300, size=(6000, 2))
    batches = [(edges[start : start + size].tolist(), []) for start, size in [(0, 100), (100, 200), (300, 5700)]]
    with mpcmpi.Connectivity(300, insert_only=True) as lean, mpcmpi.Connectivity(300) as full:
        follow(lean, 300, batches, comm)
        follow(full, 300, batches, comm)
        assert lean.stats().state_bytes < full.stats().state_bytes / 3
        with pytest.raises(mpcmpi.InputError, match="insert-only"):
            lean.update(delete=share(edges[:1], comm))


@pytest.mark.parametrize("exact_degree", [0, None])
def test_rounds_do_not_grow_with_the_graph(comm, exact_degree):
    for n in (1 << 8, 1 << 13):
        edges = seeded(n).integers(n, size=(3 * n, 2))
        with mpcmpi.Connectivity(n, exact_degree=exact_degree) as graph:
            graph.update(insert=share(edges[:n], comm))
            for start in range(0, n, n // 4):
                graph.update(share(edges[n + start :][: n // 4], comm), share(edges[start:][: n // 4], comm))
                assert graph.stats().rounds <= 40


def test_a_star_is_spread_over_the_ranks(comm):
    with mpcmpi.Connectivity(4000) as graph:
        for leaves in np.split(np.arange(1, 4000), [2, 500]):
            graph.update(insert=share(np.column_stack([0 * leaves, leaves]), comm))
        assert len(graph.local_forest()) <= 4000 / comm.size + 2
