"""The peer's side of the protocol in benchmarks/README.md."""

import json
import sys
from collections.abc import Callable
from time import perf_counter

import numpy as np

from mpcmpi.updates import UPDATE, Updates

CountComponents = Callable[[Updates], int]


def serve(start_peer: Callable[[int], CountComponents]) -> None:
    """`start_peer(vertices)` returns a function that applies a batch and counts the components."""
    path, start, batch, batches, seconds = sys.argv[1:]
    with open(path, "rb") as file:
        vertices, _ = np.fromfile(file, "<u4,<u8", 1).item()
        count_components = start_peer(vertices)
        updates, deadline = 0, None
        for size in [int(start)] + [int(batch)] * int(batches):
            components = count_components(Updates(np.fromfile(file, UPDATE, size)))
            updates += size
            now = perf_counter()
            print(json.dumps({"updates": updates, "components": components, "seconds": now}))
            if deadline is None:
                deadline = now + float(seconds)
            elif now > deadline:
                return
