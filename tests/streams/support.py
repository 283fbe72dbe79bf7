"""Reads streams into plain lists, with the names as they were written."""

import struct
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from mpcmpi.mpc import Cluster
from mpcmpi.streams import Ingester, StreamOptions
from mpcmpi.updates import UPDATE


@dataclass
class Seen:
    """A batch, gathered. A record is (sign, u, v), or (sign, u, v, weight)."""

    records: list[tuple]
    number: int
    vertices: int
    records_read: int
    time: float | None


def gathered(cluster, ingester, batch):
    weights = batch.updates.weights
    records, shares = cluster.gather("test", batch.updates.records, np.empty(0) if weights is None else weights)
    columns = [["+-"[op] for op in records["op"]], *(ingester.names.text(records[end]) for end in "uv")]
    rows = list(zip(*columns, *([] if weights is None else [shares.tolist()]), strict=True))
    rows = [tuple(row) for row in cluster.share("test", rows)]
    return Seen(rows, batch.number, batch.vertices, batch.records_read, batch.time)


def ingester_of(cluster, paths, notes=None, **options):
    paths = tuple(map(str, paths if isinstance(paths, list) else [paths]))
    return Ingester(cluster, StreamOptions(paths, **options), ([] if notes is None else notes).append)


def batches(paths, notes=None, **options):
    with closing(Cluster()) as cluster, ingester_of(cluster, paths, notes, **options) as ingester:
        for batch in ingester:
            yield gathered(cluster, ingester, batch)


def records(paths, notes=None, **options):
    return [record for batch in batches(paths, notes, **options) for record in batch.records]


def rows(text):
    """`+ a b 1.5 | - a b 1.5` as records."""
    split = [row.split() for row in text.split("|")]
    return [(*row[:3], *map(float, row[3:])) for row in split]


def binary(vertices, updates, count=None):
    header = struct.pack("<IQ", vertices, len(updates) if count is None else count)
    return header + np.array(updates, UPDATE).tobytes()


def write(cluster, path, content):
    """Collective."""
    cluster.agree("test: all have finished reading")
    if cluster.is_root:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    cluster.agree("test: written")
    return path
