from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpcmpi.kernels import routing


@given(st.integers(1, 9) | st.integers(1, 5000), st.booleans(), st.sampled_from([0, 0.3, 1]))
def test_a_block_gives_each_rank_one_row_up_to_the_largest_ids(ranks, paired, depth):
    width = 1 + paired
    block = int(depth * (2**31 // (ranks * width) - 1))
    vertices = np.arange(block * ranks * width, (block + 1) * ranks * width, dtype=np.uint32)
    partition = SimpleNamespace(ranks=ranks, rank=ranks // 2, paired=paired)
    owners = routing.owners_of(partition, vertices)
    assert np.bincount(owners).tolist() == [width] * ranks
    assert routing.rows_of(partition, vertices).tolist() == (block * width + vertices % width).tolist()
    mine = routing.owned_vertices(partition, block * width, (block + 1) * width)
    assert mine.tolist() == vertices[owners == partition.rank].tolist()
