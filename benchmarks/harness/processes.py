"""Runs a program that prints a JSON line per batch, and measures its memory."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.harness.settings import Settings
from benchmarks.harness.streams import Stream

ROOT = Path(__file__).resolve().parents[2]
SKETCHED = ("--exact-degree", "0")
_TIME_LIMIT = 900
_BAD_INPUT = 2


class BenchmarkError(Exception):
    """A program failed or answered wrongly, so its figures mean nothing."""


class Refused(BenchmarkError):
    """A program would not run with these options."""


@dataclass(frozen=True)
class Run:
    batches: list[dict[str, Any]]  # each has the running totals `updates` and `seconds`
    peak_rss: int = 0  # summed over the ranks

    def since(self, updates: int) -> "Run":
        """The batch that ends at `updates`, where the clock starts, and those after it."""
        batches = [batch for batch in self.batches if batch["updates"] >= updates]
        if len(batches) < 2 or batches[0]["updates"] != updates:
            raise BenchmarkError(f"expected an answer after {updates} records, and at least one more")
        return Run(batches, self.peak_rss)

    @property
    def rate(self) -> float:
        first, last = self.batches[0], self.batches[-1]
        return float((last["updates"] - first["updates"]) / (last["seconds"] - first["seconds"]))

    @property
    def durations(self) -> list[float]:
        return [after["seconds"] - before["seconds"] for before, after in pairwise(self.batches)]

    def timed(self, key: str) -> list[Any]:
        return [batch[key] for batch in self.batches[1:]]


def environment() -> dict[str, str]:
    """Ours, with this interpreter's mpiexec first on the path."""
    return {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "OPENBLAS_NUM_THREADS": "1",  # nobody here uses BLAS, and its idle threads spin
    }


def measure(settings: Settings, command: Sequence[object], ranks: int | None = None) -> Run:
    """Runs the command, under the launcher if `ranks` is given."""
    launcher = [] if ranks is None else [*settings.mpiexec, "-n", str(ranks)]
    words = [str(word) for word in command]
    with tempfile.TemporaryDirectory(dir=settings.scratch) as peaks:
        wrapper = [sys.executable, "-I", "-S", str(Path(__file__).with_name("peak_rss.py")), peaks]
        done = subprocess.run(
            ["timeout", str(_TIME_LIMIT * settings.longer), *launcher, *wrapper, *words],
            cwd=ROOT,
            env=environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        peak_rss = sum(int(path.read_text() or 0) for path in Path(peaks).iterdir())
    if done.returncode:
        kind = Refused if done.returncode == _BAD_INPUT else BenchmarkError
        raise kind(f"status {done.returncode} from {shlex.join(launcher + words)}\n{done.stderr[-2000:]}")
    return Run([json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")], peak_rss)


def command_line(settings: Settings, path: Path, batch: int, *options: object, ranks: int = 0) -> Run:
    command = [sys.executable, "-m", "mpcmpi.run", path, "--json", "--seed=0", f"--batch-size={batch}"]
    return measure(settings, [*command, *options], ranks or settings.ranks)


def after_filling(
    settings: Settings, stream: Stream, batch: int, batches: int, *options: object, ranks: int = 0
) -> Run:
    """The command line on a file that fills the window and goes on for `batches`; only those are kept."""
    filled = -(-stream.window // batch) * batch
    path = stream.file(settings, filled + batch * batches)
    return command_line(settings, path, batch, *options, ranks=ranks).since(filled)


def python_api(
    settings: Settings,
    problem: str,
    stream: Stream,
    stages: list[tuple[int, int]],
    options: dict[str, Any],
    *,
    queries: Sequence[int] = (),
    trim: bool = False,
    ranks: int = 0,
) -> Run:
    """A class of mpcmpi on stages of (batch size, batches), with the input in memory."""
    job: dict[str, Any] = {"problem": problem, "options": options, "stream": asdict(stream), "stages": stages}
    job |= {"queries": queries, "trim": trim}
    command = [sys.executable, "-m", "benchmarks.harness.worker", json.dumps(job)]
    return measure(settings, command, ranks or settings.ranks)
