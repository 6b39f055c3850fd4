"""How much more memory this process may take."""

import math
import os
import re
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

    limits: tuple[str, ...]  # the least counts: above memory.high a process is slowed to a crawl
    use: str
    page_cache: tuple[str, ...]  # lines of memory.stat: part of the use, but given back on demand


CONTROLLERS = {
    "": Controller(
        ("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file")
    ),  # version 2
    "memory": Controller(
        ("memory.limit_in_bytes",), "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []


def _bytes(path: Path) -> float:
    try:
        return int(_lines(path)[0])
    except (IndexError, ValueError):  # no such file, or "max"
        return math.inf


def _room(folder: Path, names: Controller) -> float:
    limit = min(_bytes(folder / name) for name in names.limits)
    use = _bytes(folder / names.use)
    if math.inf in (limit, use):
        return math.inf
    statistics = dict(line.split() for line in _lines(folder / "memory.stat"))
    return limit - use + sum(int(statistics.get(name, 0)) for name in names.page_cache)


def _cgroups() -> Iterator[float]:
    """The room in the cgroup of this process, and in each one above it."""
    for line in _lines(MEMBERSHIP):
        _, controller, group = line.split(":", 2)
        if controller in CONTROLLERS:
            for folder in Path(group), *Path(group).parents:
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


def _slurm_number(name: str) -> int:
    """Read a number from a variable of SLURM, or return 0 if it is not set."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _slurm_tasks() -> int:
    """Count the tasks that `srun` has started on this node. SLURM writes 2(x3),1 for 2, 2, 2, 1 by node.

    Its other variables tell only how many tasks the job could start, and a batch script may well run one.
    """
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, repeats in runs for _ in range(int(repeats or 1))]
    node = _slurm_number("NODEID")
    return tasks[node] if node < len(tasks) else min(tasks, default=1)


def _slurm() -> float:
    """This task's share of the memory that a SLURM job has on this node. It need not use a cgroup."""
    on_node = _slurm_number("MEM_PER_NODE") or _slurm_number("MEM_PER_CPU") * _slurm_number("CPUS_ON_NODE")
    if not on_node:  # no job, or one that asks for the whole node
        return math.inf
    return on_node * 2**20 / max(_slurm_tasks(), 1)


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
