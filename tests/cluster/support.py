"""What the tests of whole jobs share: streams on disk, what a job left behind, and its ranks."""

import json
import time
from contextlib import suppress
from pathlib import Path

import networkx as nx

from mpcmpi.generators import generate, write_stream
from tests.launching import SECONDS, descendants
from tests.oracle import Oracle

# These depend on the rank count or on the clock; every other key is an answer.
COSTS = {"rounds", "max_round_bytes", "state_bytes", "max_state_bytes", "seconds"}


def write_sparse(path, updates, vertices=300, seed=0, max_weight=None, insert_only=False):
    """A window of as many edges as vertices, whose components keep changing."""
    chunks = generate("sparse", vertices, vertices, updates, seed, max_weight, insert_only=insert_only)
    write_stream(path, chunks, vertices, updates, "binary" if path.suffix == ".bin" else "text")
    return path


def records_of(path):
    return [line for line in path.read_text().splitlines(keepends=True) if line[0] in "+-"]


def logged(out):
    return [json.loads(line) for line in (out / "batches.jsonl").read_text().splitlines()]


def answers(records):
    return [{key: value for key, value in record.items() if key not in COSTS} for record in records]


def results(out):
    """All in an --out folder that must not depend on how the job was run.

    Which spanning forest is kept depends on the rank counts, so forest.csv stands for what it spans.
    """
    files = {path.name: path.read_text() for path in out.glob("*.csv")}
    forest = nx.parse_edgelist(files["forest.csv"].splitlines()[1:], delimiter=",")
    assert nx.is_forest(forest)
    trees = set(map(frozenset, nx.connected_components(forest)))
    return files | {"batches": answers(logged(out)), "forest.csv": trees}


def contents(*folders):
    return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}


def saved_batch(checkpoint):
    return json.loads((checkpoint / "manifest.json").read_text())["contents"]["run"]["last"]["batch"]


def check_labels(out, records, vertices=300):
    oracle, edges = Oracle(vertices), {"+": [], "-": []}
    for op, u, v in map(str.split, records):
        edges[op].append((int(u), int(v)))
    oracle.update(edges["+"], edges["-"])
    expected = [f"{vertex},{label}" for vertex, label in enumerate(oracle.labels())]
    assert (out / "labels.csv").read_text().split() == ["vertex,component", *expected]


def wait_until(condition, pause=0.02):
    deadline = time.monotonic() + SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause)
    return result


def has_batches(checkpoint):
    log = checkpoint / "batches.log"
    return log.exists() and log.stat().st_size > 0


def ranks_of(launcher):
    """The ids of the Python processes that this process started, or is."""
    found = []
    for process in [launcher, *descendants(launcher)]:
        with suppress(OSError):
            if Path(f"/proc/{process}/comm").read_text().startswith("python"):
                found.append(process)
    return found


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    except OSError:
        return False
