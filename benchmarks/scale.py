"""Time a batch and memory at n and 10 n, at m and 10 m, and on streams with hubs and with long paths."""

import os
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.harness.processes import ROOT, Run, after_filling, command_line
from benchmarks.harness.settings import Settings
from benchmarks.harness.streams import Stream
from benchmarks.harness.tables import megabytes, milliseconds, rate, rounds, row, short, table

K, M = 10**3, 10**6
LARGEST_FILE = 100 * M  # records
CASES = [  # stream, batch size, timed batches
    (Stream("sparse", 100 * K, 300 * K), 100 * K, 20),
    (Stream("sparse", M, 3 * M), 100 * K, 20),
    (Stream("sparse", M, 3 * M), M, 4),
    (Stream("sparse", 10 * M, 30 * M), M, 4),
    (Stream("dense", 32768, 40 * M), M, 4),
    (Stream("dense", 32768, 400 * M), M, 4),
    (Stream("kronecker", 2**20, 8 * M), 100 * K, 20),
    (Stream("ring", M, 990 * K), 10 * K, 20),
]


def _piped(settings: Settings, stream: Stream, batch: int, batches: int) -> Run:
    """Through a named pipe, because launchers forward standard input slowly."""
    with tempfile.TemporaryDirectory(dir=settings.scratch) as folder:
        pipe = Path(folder) / "stream.bin"
        os.mkfifo(pipe)
        with subprocess.Popen(stream.command(stream.window + batch * batches, pipe), cwd=ROOT) as generator:
            try:
                return command_line(settings, pipe, batch, "--format=binary").since(stream.window)
            finally:
                generator.kill()


def main(settings: Settings) -> None:
    table(
        "One run each, through the command line, after the window has filled. "
        "A piped run shares its cores with the generator.",
        *("stream", "batch", "ms a batch", "M updates/s", "rounds (median / most)", "fill, s"),
        *("state, MB", "fullest rank", "peak RSS, MB"),
    )
    for full_size, batch, batches in CASES:
        stream, piped = full_size.sized(settings), full_size.window > LARGEST_FILE
        label = f"{stream.shape}, n = {short(stream.vertices)}, m = {short(stream.window)}"
        label += ", piped" if piped else ""
        if not settings.wants(label):
            continue
        batch = settings.edges(batch)
        run = (_piped if piped else after_filling)(settings, stream, batch, settings.batches(batches))
        last = run.batches[-1]
        row(
            *(label, short(batch), milliseconds(median(run.durations)), rate([run]), rounds(run)),
            *(f"{run.batches[0]['seconds']:.1f}", megabytes(last["state_bytes"])),
            *(f"{last['max_state_bytes'] / last['state_bytes']:.0%}", megabytes(run.peak_rss)),
        )
