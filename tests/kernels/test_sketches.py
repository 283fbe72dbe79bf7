from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpcmpi.kernels.records import COUNTED_ARC
from mpcmpi.kernels.sketches import Sketches, simd_path
from mpcmpi.updates import MAX_VERTICES

TOP = 2 * MAX_VERTICES
vertices = st.integers(0, 12) | st.integers(0, TOP - 1)
arcs = st.tuples(vertices, vertices, st.integers(0, 2**64 - 1), st.integers(-70000, 70000))
arc_lists = st.lists(arcs.filter(lambda arc: arc[0] != arc[1] and arc[3]), max_size=150)
shapes = st.tuples(st.integers(0, 2**64 - 1), st.sampled_from([1, 3, 8, 24, 29, 64]), st.booleans())


def keys(*values):
    return np.array(values, np.uint64)


def sketch_of(shape, *parts):
    pool = Sketches(*shape)
    for part in parts:
        pool.add(np.zeros(len(part), np.uint64), np.array(part, COUNTED_ARC))
    return pool


def bits(pool):
    return pool.levels(pool.keys()).tobytes()


@given(shapes, arc_lists, arc_lists)
def test_sketches_are_linear(shape, first, second):
    merged = sketch_of(shape, first)
    merged.merge(sketch_of(shape, second), keys(0), keys(0))
    through_levels = sketch_of(shape, second)
    through_levels.add_levels(sketch_of(shape, first).levels(keys(0)))
    assert bits(merged) == bits(through_levels) == bits(sketch_of(shape, second[::-1] + first))
    reversed_arcs = [(v, u, weight, copies) for u, v, weight, copies in second]
    assert bits(sketch_of(shape, first + second, reversed_arcs)) == bits(sketch_of(shape, first))


@given(shapes, arc_lists)
def test_an_emptied_sketch_is_freed(shape, some):
    assert len(sketch_of(shape, some, [(u, v, weight, -copies) for u, v, weight, copies in some])) == 0


@pytest.mark.skipif(simd_path() != "avx2", reason="this processor has no AVX2")
@given(shapes, arc_lists)
def test_avx2_and_portable_give_the_same_bits(shape, some):
    many = [(u, u + 1 + u % 7, u, 1) for u in range(3000)]
    results = []
    for path in ("avx2", "portable"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MPCMPI_SIMD", path)
            assert simd_path() == path
            pool = sketch_of(shape, some)
            pool.merge(sketch_of(shape, many), keys(0), keys(0))
            results.append(bits(pool))
    assert results[0] == results[1]


@given(st.integers(0, 2**64 - 1), st.booleans(), arc_lists)
def test_only_true_edges_decode_and_some_edge_does(seed, weighted, some):
    net = Counter()
    for u, v, weight, copies in some:
        net[u, v, weight * weighted] += copies
        net[v, u, weight * weighted] -= copies
    decoded, _ = sketch_of((seed, 24, weighted), some).decode(keys(0), TOP, 8)
    assert all(net[u, v, weight] == copies for u, v, weight, copies in decoded.tolist())
    assert bool(len(decoded)) == bool(+net)


@given(arc_lists)
def test_a_band_is_the_same_columns_of_the_whole(some):
    band = Sketches(7, 8, False, 16)
    band.merge(sketch_of((7, 24), some), keys(0), keys(0))
    assert bits(band) == bits(sketch_of((7, 8, False, 16), some))


@pytest.mark.parametrize(("columns", "expected"), [(1, 1 / 3), (2, 1 / 9), (4, 1 / 81), (6, 1 / 729)])
def test_columns_fail_independently_on_cuts_of_two_edges(columns, expected):
    cuts = 60_000
    edges = np.zeros(2 * cuts, COUNTED_ARC)
    edges["source"], edges["target"], edges["copies"] = np.arange(2 * cuts) // 2, cuts + np.arange(2 * cuts), 1
    pool = Sketches(3, columns)
    pool.add(edges["source"].astype(np.uint64), edges)
    failures = cuts - len(pool.decode(pool.keys(), 3 * cuts, 1)[0])
    assert abs(failures - expected * cuts) < 4 * (expected * cuts) ** 0.5
