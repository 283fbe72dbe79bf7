"""The shapes of stream: each is a sliding window over an endless sequence of edges."""

from bisect import bisect_right
from collections.abc import Iterator
from math import comb, isqrt

import numpy as np

from mpcmpi.errors import InputError
from mpcmpi.kernels import synthetic
from mpcmpi.updates import MAX_VERTICES, UPDATE, Updates

SHAPES = {
    "dense": "distinct random edges; the default window is an eighth of all pairs",
    "sparse": "distinct random edges; the default window is n, so components keep changing",
    "kronecker": "Graph500's skewed edges, with hubs and parallel edges; the default window is 16 n",
    "ring": "a ring with n - window moving gaps (default: sqrt n); every deletion cuts the forest",
    "cliques": "the largest cliques that fit the window (default: 8 n), and bridges that come and go",
}
MAX_WEIGHT = 2**53  # whole numbers up to here are exact as floats
MAX_RECORDS = 2**62
CHUNK_RECORDS = 1 << 16


def generate(
    shape: str,
    vertices: int = 1024,
    window: int | None = None,
    updates: int | None = None,
    seed: int = 0,
    max_weight: int | None = None,
    *,
    insert_only: bool = False,
    chunk_records: int = CHUNK_RECORDS,
    skip: int = 0,
) -> Iterator[Updates]:
    """A stream of `updates` records (default: three windows), in chunks, without the first `skip`.

    It inserts `window` edges, then alternates deleting the oldest and inserting a new one. With
    `insert_only` it goes on inserting, and repeats edges once the shape has no new ones. Weights are whole
    and uniform from 1 to `max_weight`, and a deletion repeats its edge's weight.
    """
    window, updates = stream_lengths(shape, vertices, window, updates)
    _check_range("the seed", seed, 0, 2**64 - 1)
    _check_range("the chunk size", chunk_records, 1, MAX_RECORDS)
    _check_range("the records to skip", skip, 0, updates)
    if max_weight is not None:
        _check_range("the largest weight", max_weight, 1, MAX_WEIGHT)
    if shape == "cliques":
        size = _clique_size(vertices, window)
        edges: synthetic.EdgeSequence = synthetic.Cliques(vertices, seed, size)
        window = _live_clique_edges(vertices, size)
    else:
        kinds = {"kronecker": synthetic.Kronecker, "ring": synthetic.Ring}
        edges = kinds.get(shape, synthetic.RandomPairs)(vertices, seed)

    def chunks() -> Iterator[Updates]:
        for start in range(skip, updates, chunk_records):
            records = np.empty(min(chunk_records, updates - start), UPDATE)
            weights = None if max_weight is None else np.empty(len(records))
            edges.slide(start, updates if insert_only else window, records, weights, max_weight or 1)
            yield Updates(records, weights)

    return chunks()


def stream_lengths(shape: str, vertices: int, window: int | None, updates: int | None) -> tuple[int, int]:
    """The window and the record count, checked, with the shape's defaults filled in."""
    if shape not in SHAPES:
        raise InputError(f"the shape must be one of {', '.join(SHAPES)}, not {shape!r}")
    _check_range("the vertex count", vertices, 2, MAX_VERTICES)
    pairs = comb(vertices, 2)
    default, largest = {
        "dense": (max(1, pairs // 8), pairs),
        "sparse": (min(vertices, pairs), pairs),
        "kronecker": (16 * vertices, MAX_RECORDS),
        "ring": (vertices - isqrt(vertices), vertices),
        "cliques": (8 * vertices, MAX_RECORDS),
    }[shape]
    window = default if window is None else window
    _check_range(f"the window of a {shape} stream on {vertices} vertices", window, 1, largest)
    updates = 3 * window if updates is None else updates
    _check_range("the number of updates", updates, 0, MAX_RECORDS)
    return window, updates


def _clique_size(vertices: int, window: int) -> int:
    """The largest size, with two cliques at least, whose edges fit the window; 1 if none does."""
    sizes = range(1, vertices // 2 + 1)
    # Counting the leftover vertices as if they were in cliques makes this grow with the size.
    return max(1, bisect_right(sizes, window, key=lambda size: vertices * (size - 1) // 2 + vertices // size))


def _live_clique_edges(vertices: int, size: int) -> int:
    """Three bridges to four cliques is near the threshold, where most bridges are cut edges."""
    cliques = vertices // size
    return cliques * comb(size, 2) + 3 * cliques // 4


def _check_range(what: str, value: int, smallest: int, largest: int) -> None:
    if not smallest <= value <= largest:
        raise InputError(f"{what} must be from {smallest} to {largest}, not {value}")
