"""How much more memory this process may take."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By controller (none in version 2): the limit, the use, and the part of the use that is spare cache.
FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
RESERVED = 3e8  # address space that the compiler, BLAS and new threads map without filling


def _cgroups() -> Iterator[float]:
    """The room in the cgroup of this process, and in each one above it."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else ():
        _, controller, own = line.split(":", 2)
        for folder in (Path(own), *Path(own).parents) if controller in FILES else ():
            limit, use, spare = FILES[controller]
            folder = CGROUPS / controller / folder.relative_to("/")
            with suppress(OSError, ValueError):  # no such file, or "max"
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                with suppress(OSError, KeyError):
                    lines = (folder / "memory.stat").read_text().splitlines()
                    room += int(dict(map(str.split, lines))[spare])
                yield room


def _limits() -> Iterator[float]:
    """The room under `ulimit -v` and `-d`, and in a SLURM job, which need not use a cgroup."""
    process = psutil.Process()
    used = process.memory_info()
    for name, taken in ("RLIMIT_AS", used.vms), ("RLIMIT_DATA", getattr(used, "data", 0)):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) > 0:
            yield max(limit - taken - RESERVED, (limit - taken) / 4)
    megabytes = os.environ.get("SLURM_MEM_PER_NODE", "")
    with suppress(KeyError, ValueError):
        limit = int(megabytes or int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]))
        if limit:  # zero asks for the whole node
            yield limit * 2**20 - used.rss


def available_memory() -> float:
    """Bytes: the least of what is free, and of the room under every limit."""
    return float(max(min(psutil.virtual_memory().available, *_cgroups(), *_limits(), float("inf")), 0))
