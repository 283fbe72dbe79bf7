"""The live edges as a sorted array of keys, which is the fastest way that NumPy has to keep them."""

import numpy as np
from scipy.sparse import csr_array

from mpcmpi.updates import INSERT, Array, Updates


class LiveEdges:
    """For streams that delete no edge twice in one batch."""

    def __init__(self, vertices: int) -> None:
        self.keys = np.empty(0, np.int64)
        self._weights = np.empty(0)
        self._weighted = False
        self._row_starts = np.arange(vertices + 1, dtype=np.int64) << 32

    def update(self, batch: Updates) -> None:
        u, v = batch.records["u"], batch.records["v"]
        keys = np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)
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
        return csr_array((data, self.keys.astype(np.int32), starts), shape=(vertices, vertices))
