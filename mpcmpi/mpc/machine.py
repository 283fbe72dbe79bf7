"""How much memory the job's machines have."""

import os
import socket
from contextlib import suppress
from pathlib import Path

from mpcmpi.mpc.cluster import Cluster


def job_memory(cluster: Cluster) -> int:
    """Collective. The bytes of all hosts together, within their control groups' limits."""
    return sum(dict(cluster.collect("machines", [socket.gethostname(), _host_memory()])).values())


def _host_memory() -> int:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":", 2)[2].lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                memory = min(memory, int(("/sys/fs/cgroup" / folder / "memory.max").read_text()))
    return memory
