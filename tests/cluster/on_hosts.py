"""Jobs across three hosts, over TCP. `make test-hosts` makes the hosts, and needs MPICH's launcher."""

import json
import os
import signal
import subprocess

import pytest

from tests.cluster.support import (
    check_labels,
    is_running,
    ranks_of,
    records_of,
    results,
    saved_batch,
    wait_until,
    write_sparse,
)
from tests.launching import CLI, batches, finish, run_cli, start_python

OPTIONS = ["stream.txt", "--vertices", 300, "--batch-size", 100, "--exact-degree", 0, "--json"]
RESUMING = [*OPTIONS, "--checkpoint", "saved", "--resume", "--out", "hosts"]
HOSTS = os.environ["TEST_HOSTS"].split(",")


@pytest.fixture
def start(tmp_path, monkeypatch):
    for name, value in {"UCX_TLS": "self,tcp", "UCX_NET_DEVICES": "eth0", "FI_PROVIDER": "tcp"}.items():
        monkeypatch.setenv(name, value)
    launching = ["-launcher", "rsh", "-launcher-exec", "/run/enter-host", "-hosts", ",".join(HOSTS)]
    return lambda *arguments: start_python(*arguments, ranks=3, launching=launching, cwd=tmp_path)


def bytes_sent(host):
    link = subprocess.check_output(["ip", "-n", host, "-json", "-stats", "link", "show", "eth0"])
    return json.loads(link)[0]["stats64"]["tx"]["bytes"]


def test_each_rank_has_a_host_of_its_own(start):
    program = "import os; from mpi4py import MPI; os.write(1, MPI.Get_processor_name().encode() + b'\\n')"
    result = finish(start("-c", program))
    assert sorted(result.stdout.split()) == HOSTS, result.stderr


def test_a_stopped_and_resumed_job_gives_the_answers_of_one_rank(start, tmp_path):
    problems = ["--problem", "connectivity,bipartite,matching,matching-size", "--verify"]
    before = [bytes_sent(host) for host in HOSTS]
    write_sparse(tmp_path / "stream.txt", 10**6)
    job = start(*CLI, *RESUMING, *problems)
    job.stdout.readline()
    job.send_signal(signal.SIGUSR1)
    assert finish(job).returncode == 75

    stream = write_sparse(tmp_path / "stream.txt", (saved_batch(tmp_path / "saved") + 40) * 100)
    assert len(batches(finish(start(*CLI, *RESUMING, *problems)))) == 40
    assert all(bytes_sent(host) - earlier > 10**6 for host, earlier in zip(HOSTS, before, strict=True))
    batches(run_cli(*OPTIONS, *problems, "--out", "alone", cwd=tmp_path))
    assert results(tmp_path / "hosts") == results(tmp_path / "alone")
    check_labels(tmp_path / "hosts", records_of(stream))


def test_a_killed_rank_ends_the_job_on_every_host(start, tmp_path):
    write_sparse(tmp_path / "stream.txt", 10**6)
    job = start(*CLI, *OPTIONS)
    job.stdout.readline()
    ranks = ranks_of(job.pid)
    assert len(ranks) == 3
    os.kill(ranks[-1], signal.SIGKILL)
    assert finish(job).returncode != 0
    wait_until(lambda: not any(map(is_running, ranks)))
