"""Each fault ends the whole job, with its cause, and the last checkpoint survives it."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.cluster.kills import survive
from tests.cluster.support import contents, results, saved_batch, write_sparse
from tests.launching import batches, run_cli, run_python


def errors(result):
    assert result.returncode == 2 and "Traceback" not in result.stderr, result.stderr
    return [line for line in result.stderr.splitlines() if line.startswith("mpcmpi: error")]


def test_killed_ranks(tmp_path):
    assert survive(5, 0, tmp_path)["kills"] > 0


@pytest.fixture
def small_disk():
    """A file system of 4 MB, mounted where only its holder sees it, and reached through that process."""
    script = "mount -t tmpfs -o size=4m small /mnt && cd /mnt && echo mounted && read -r"
    command = ["unshare", "--mount", *(["--map-root-user"] if os.getuid() else []), "bash", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this user cannot make a mount namespace")
        yield Path(f"/proc/{holder.pid}/cwd")


def fill(disk, leaving):
    status = os.statvfs(disk)
    (disk / "filler").write_bytes(bytes(status.f_bavail * status.f_frsize - leaving))


def test_a_full_disk_during_a_save(tmp_path, small_disk):
    saved = small_disk / "saved"
    options = ["stream.txt", "--batch-size", 100, "--exact-degree", 0, "--json"]
    resuming = [*options, "--checkpoint", saved, "--resume", "--out", "broken"]
    write_sparse(tmp_path / "stream.txt", 500)
    batches(run_cli(*resuming, cwd=tmp_path))
    write_sparse(tmp_path / "stream.txt", 900)
    fill(small_disk, leaving=40 << 10)
    before = contents(saved)

    (message,) = errors(run_cli(*resuming, ranks=2, cwd=tmp_path))
    assert f"{saved}: cannot write a shard: No space left on device" in message
    assert {path for path, data in contents(saved).items() if before.get(path) != data} == {saved / "batches.log"}
    assert saved_batch(saved) == 5

    (small_disk / "filler").unlink()
    batches(run_cli(*resuming, ranks=2, cwd=tmp_path))
    batches(run_cli(*options, "--out", "unbroken", cwd=tmp_path))
    assert results(tmp_path / "broken") == results(tmp_path / "unbroken")


def test_a_disk_that_fills_under_the_log(tmp_path, small_disk):
    stream = write_sparse(tmp_path / "stream.txt", 5000)
    fill(small_disk, leaving=8 << 10)
    (message,) = errors(run_cli(stream, "--batch-size", 10, "--out", small_disk / "out", ranks=2))
    assert "No space left on device" in message
    assert not list((small_disk / "out").iterdir())


@pytest.mark.parametrize("flag", ["--out", "--checkpoint", "--events"])
def test_an_unwritable_output_is_found_before_the_work(tmp_path, flag):
    stream = write_sparse(tmp_path / "stream.txt", 500)
    result = run_cli(stream, flag, stream / "below a file", ranks=2)
    (message,) = errors(result)
    assert "below a file" in message and "Not a directory" in message
    assert result.stdout == ""


@pytest.mark.parametrize(
    ("where", "fault", "status", "cause"),
    [
        ("command_line", "raising", 1, "ZeroDivisionError: a bug on one rank"),
        ("command_line", "short_of_memory", 1, "mpcmpi: error: rank 1 ran out of memory"),
        ("with_block", "raising", 1, "ZeroDivisionError: a bug on one rank"),
        ("with_block", "short_of_memory", 1, "MemoryError"),
        ("with_block", "exiting", 7, "rank 1 exited with status 7"),
    ],
)
def test_a_rank_that_fails_alone(tmp_path, where, fault, status, cause):
    stream = write_sparse(tmp_path / "stream.bin", 100_000, vertices=100_000)
    options = stream, "--exact-degree", 0, "--batch-size", 5000
    result = run_python("-m", "tests.cluster.faulty", where, fault, *options, ranks=2)
    assert cause in result.stderr
    # MPICH's launcher may mix in the signal with which it ended the other rank.
    assert result.returncode in (status, status | 9, 9)


def test_ranks_that_all_exit_are_not_aborted():
    result = run_python("-m", "tests.cluster.faulty", "with_block", "all_exiting", ranks=2)
    assert result.returncode == 7 and "abort" not in result.stderr.lower()
