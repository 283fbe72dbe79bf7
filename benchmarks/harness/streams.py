"""The generated streams: as cached files, as a command that writes them, or in memory."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from zlib import crc32

from benchmarks.harness.settings import Settings
from mpcmpi.generators import generate, write_stream
from mpcmpi.updates import Updates


@dataclass(frozen=True)
class Stream:
    shape: str
    vertices: int
    window: int
    max_weight: int | None = None
    insert_only: bool = False

    def sized(self, settings: Settings) -> "Stream":
        return replace(self, vertices=settings.vertices(self.vertices), window=settings.edges(self.window))

    def batches(self, start: int, stop: int, size: int) -> Iterator[Updates]:
        return generate(
            self.shape,
            self.vertices,
            self.window,
            stop,
            max_weight=self.max_weight,
            insert_only=self.insert_only,
            chunk_records=size,
            skip=start,
        )

    def file(self, settings: Settings, records: int) -> Path:
        """A binary file of the first `records`. Its name has a digest, so a changed generator is noticed."""
        digest = crc32(next(self.batches(max(0, records - 100), records, 100)).records.tobytes())
        path = settings.scratch / f"{self.shape}-{self.vertices}-{self.window}-{records}-{digest:08x}.bin"
        if not path.exists():
            partial = path.with_suffix(f".{os.getpid()}")
            write_stream(partial, self.batches(0, records, 1 << 16), self.vertices, records, "binary")
            partial.rename(path)
        return path

    def command(self, records: int, out: Path) -> list[str]:
        sizes = f"{self.shape} --vertices {self.vertices} --window {self.window} --updates {records}"
        return [sys.executable, "-m", "mpcmpi.generate", *sizes.split(), "--format=binary", f"--out={out}"]


DENSE = Stream("dense", 8192, 4_000_000)
SPARSE = Stream("sparse", 131_072, 1_000_000)
