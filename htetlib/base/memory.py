"""How much more memory this process may take."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

OVERRIDE = "HTETLIB_MEMORY_GB"  # the user's own limit for the whole process, in place of all others
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
RESERVED = 3e8  # measured: address space that the compiler, BLAS and new threads map without filling


class Controller(NamedTuple):
    """The names that one version of cgroups uses."""

    limit: str
    use: str
    page_cache: tuple[str, ...]  # lines of memory.stat: part of the use, but given back on demand


CONTROLLERS = {
    "": Controller("memory.max", "memory.current", ("active_file", "inactive_file")),  # version 2
    "memory": Controller(
        "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []


def _room(folder: Path, names: Controller) -> float:
    try:
        limit = int(_lines(folder / names.limit)[0])
        use = int(_lines(folder / names.use)[0])
    except (IndexError, ValueError):  # no such file, or "max"
        return math.inf
    statistics = dict(line.split() for line in _lines(folder / "memory.stat"))
    return limit - use + sum(int(statistics.get(name, 0)) for name in names.page_cache)


def _cgroups() -> Iterator[float]:
    """The room in the cgroup of this process, and in each one above it."""
    for line in _lines(MEMBERSHIP):
        _, controller, own = line.split(":", 2)
        if controller in CONTROLLERS:
            for folder in Path(own), *Path(own).parents:
                yield _room(CGROUPS / controller / folder.relative_to("/"), CONTROLLERS[controller])


def _ulimits() -> Iterator[float]:
    """The room under `ulimit -v` and `-d`."""
    process = psutil.Process()
    used = process.memory_info()
    for name, taken in ("RLIMIT_AS", used.vms), ("RLIMIT_DATA", getattr(used, "data", 0)):
        if hasattr(psutil, name):
            limit, _ = process.rlimit(getattr(psutil, name))
            if limit > 0:
                yield max(limit - taken - RESERVED, (limit - taken) / 4)


def _slurm() -> float:
    """The memory of a SLURM job, which need not use a cgroup."""
    megabytes = 0  # which also asks for the whole node
    with suppress(KeyError, ValueError):
        if os.environ.get("SLURM_MEM_PER_NODE"):
            megabytes = int(os.environ["SLURM_MEM_PER_NODE"])
        else:
            megabytes = int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"])
    return megabytes * 2**20 if megabytes else math.inf


def _override(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return 1e9 * float(text)
    raise ValueError(f"{OVERRIDE} must be a positive number of gigabytes, such as 16, got {text!r}")


def available_memory() -> float:
    """Bytes: the least of what is free, and of the room under every limit."""
    resident = psutil.Process().memory_info().rss
    if text := os.environ.get(OVERRIDE):
        room = _override(text) - resident
    else:
        room = min(psutil.virtual_memory().available, _slurm() - resident, *_cgroups(), *_ulimits())
    return float(max(room, 0))
