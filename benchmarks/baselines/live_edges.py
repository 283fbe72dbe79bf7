"""The live edges as a sorted array of keys, each the two ids side by side."""

import numpy as np
from scipy.sparse import csr_array

from mpcmpi.updates import INSERT, Array, Updates


class LiveEdges:
    """For streams that delete no edge twice in one batch."""

    def __init__(self, vertices: int) -> None:
        self.id_bits = 16 if vertices < 2**16 else 32  # narrow keys halve the bytes to move
        self.keys = np.empty(0, f"uint{2 * self.id_bits}")
        self._weights = np.empty(0)
        self._weighted = False
        self._row_starts = np.arange(vertices + 1, dtype=self.keys.dtype) << self.id_bits

    def update(self, batch: Updates) -> None:
        u, v = batch.records["u"], batch.records["v"]
        keys = np.minimum(u, v).astype(self.keys.dtype, copy=False) << self.id_bits | np.maximum(u, v)
        inserted = batch.records["op"] == INSERT
        new, old = keys[inserted], np.sort(keys[~inserted])
        self._weighted = batch.weights is not None
        if batch.weights is None:
            new.sort()
        else:
            order = np.argsort(new)
            new, new_weights = new[order], batch.weights[inserted][order]
        places = np.searchsorted(self.keys, new)
        self.keys = np.insert(self.keys, places, new) if len(self.keys) else new
        gone = np.searchsorted(self.keys, old)
        self.keys = np.delete(self.keys, gone)
        if self._weighted:
            self._weights = np.delete(np.insert(self._weights, places, new_weights), gone)

    def matrix(self) -> csr_array:
        vertices = len(self._row_starts) - 1
        starts = np.searchsorted(self.keys, self._row_starts).astype(np.int32)
        data: Array = self._weights if self._weighted else np.broadcast_to(1.0, len(self.keys))
        ends = (self.keys.astype(np.uint16) if self.id_bits == 16 else self.keys).astype(np.int32)
        return csr_array((data, ends, starts), shape=(vertices, vertices))
