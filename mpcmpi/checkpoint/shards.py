"""A shard: one rank's chunks of records, end to end. The manifest says where each is, and its checksum."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_hexdigest

from mpcmpi.errors import CheckpointError
from mpcmpi.files import errors_as
from mpcmpi.updates import Array


class Chunk(NamedTuple):
    section: str  # "part/section"
    offset: int
    size: int
    checksum: str


def write_shard(path: Path, chunks: Iterable[tuple[str, Array]]) -> list[Chunk]:
    written = []
    path.unlink(missing_ok=True)  # a rank of a job that was killed may still be writing to the old file
    with path.open("wb") as file:
        for section, records in chunks:
            if len(records):
                data = np.ascontiguousarray(records).view(np.uint8)
                written.append(Chunk(section, file.tell(), data.nbytes, xxh3_64_hexdigest(data.data)))
                file.write(data.data)
                _start_writing_back(file.fileno(), written[-1])
        file.flush()
        os.fsync(file.fileno())
    return written


def read_chunk(path: Path, chunk: Chunk) -> Array:
    data = np.empty(chunk.size, np.uint8)
    with errors_as(CheckpointError, "read this shard", path), path.open("rb") as file:
        file.seek(chunk.offset)
        size = file.readinto(data.data)
    if size != chunk.size or xxh3_64_hexdigest(data.data) != chunk.checksum:
        fault = "it ends too soon" if size != chunk.size else f"wrong checksum at byte {chunk.offset}"
        raise CheckpointError(f"{path}: this shard is damaged ({fault})")
    return data


def _start_writing_back(descriptor: int, chunk: Chunk) -> None:
    """Lets the disk work while the next chunk is made, rather than all at the final sync."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, chunk.offset, chunk.size, os.POSIX_FADV_DONTNEED)
