from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpcmpi.forest.minimum import lightest_first
from mpcmpi.kernels.edge_order import merged
from mpcmpi.kernels.records import WEIGHTED_ARC, weight_keys
from mpcmpi.kernels.weighing import exact_sum


@given(st.integers(0, 999), st.integers(0, 64), st.lists(st.integers(0, 150), max_size=5))
def test_edges_are_ordered_by_weight_and_ends_however_they_tie(seed, bits, sizes):
    random, parts = np.random.default_rng(seed), [np.empty(0, WEIGHTED_ARC)]

    def key(arc):
        return arc[2], min(arc[:2]), max(arc[:2])

    for size in sizes:
        arcs = np.empty(size, WEIGHTED_ARC)
        arcs["source"], arcs["target"] = random.integers(9, size=(2, size))
        arcs["weight"] = random.integers(2**bits, size=size, dtype=np.uint64) >> 4 << 4 | random.integers(
            2, size=size, dtype=np.uint64
        )
        parts.append(np.array(sorted(arcs.tolist(), key=key), WEIGHTED_ARC))
    edges = np.concatenate(parts)
    assert lightest_first(edges).tolist() == merged(parts).tolist() == sorted(edges.tolist(), key=key)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_weights_are_summed_without_rounding(weights):
    assert Fraction(exact_sum(weight_keys(np.array(weights, float))), 2**1074) == sum(map(Fraction, weights))
