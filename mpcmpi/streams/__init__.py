"""Edge streams from files and pipes: formats, vertex names, batches and windows."""

from mpcmpi.streams.ingester import Batch, Ingester
from mpcmpi.streams.names import Names
from mpcmpi.streams.options import FORMATS, StreamOptions
from mpcmpi.streams.reading import EdgeBatch, read_batches, read_pairs
from mpcmpi.streams.tables import TableWriter

__all__ = [
    "FORMATS",
    "Batch",
    "EdgeBatch",
    "Ingester",
    "Names",
    "StreamOptions",
    "TableWriter",
    "read_batches",
    "read_pairs",
]
