"""The cores and memory that this job may use, which on a cluster are not the node's."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from signwise.errors import InputError, require_at_least

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
# SLURM, Grid Engine, PBS Pro, Torque and LSF, then the general convention.
_CORE_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "NCPUS",
    "PBS_NUM_PPN",
    "LSB_DJOB_NUMPROC",
    "OMP_NUM_THREADS",
)
_SIZE = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([kmgt]?)(i?b?)", re.IGNORECASE)


def allowed_threads(requested: int | None = None) -> int:
    """`requested`, or else the tightest of CPU affinity, cgroup quota and scheduler variables."""
    if requested is not None:
        require_at_least("--threads", requested, 1)
        return requested
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += [cores for name in _CORE_VARIABLES if (cores := _variable(name))][:1]
    limits += _cgroup_cores()
    return max(1, min(limits))


def allowed_memory(requested: str | int | None = None) -> int:
    """Bytes for the whole process: `requested`, or the job's allowance, or what is free."""
    if requested is not None:
        return parse_size(requested)
    import psutil

    limits = [resident_memory() + psutil.virtual_memory().available]
    for text in _cgroup_values("memory", "memory.max", "memory.limit_in_bytes"):
        if text.isdigit():
            limits.append(int(text))
    if per_node := _variable("SLURM_MEM_PER_NODE"):
        limits.append(per_node * 2**20)
    elif per_core := _variable("SLURM_MEM_PER_CPU"):
        cores = _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE") or 1
        limits.append(per_core * cores * 2**20)
    return int(min(limits))


def require_memory(needed: float, budget: int | None, *, task: str, advice: str) -> int:
    """Refuse a task that needs more bytes than are left, or else return the bytes to spare."""
    budget = allowed_memory(budget)
    total = resident_memory() + int(needed)
    if total > budget:
        # The margin covers the small changes in a process's size from run to run.
        enough = format_size(total + 20e6)
        raise InputError(
            f"{task} needs {enough} of memory, and {format_size(budget)} is allowed. "
            f"Allow {enough}, or {advice}."
        )
    return budget - total


def resident_memory() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)


def parse_size(size: str | int) -> int:
    """'800MB' counts in powers of 1000; '8GiB', and '8G' as in SLURM, in powers of 1024."""
    match = _SIZE.fullmatch(str(size).strip())
    if not match or float(match[1]) == 0:
        raise InputError(f"--memory cannot be {size!r}. Write a size such as 800MB or 16G.")
    base = 1000 if match[3].lower() == "b" else 1024
    return int(float(match[1]) * base ** " kmgt".index(match[2].lower() or " "))


def format_size(size: float) -> str:
    """Rounded up, so that the text can be passed back to --memory."""
    if size >= 1e10:
        return f"{math.ceil(size / 1e9)}GB"
    return f"{math.ceil(size / 1e6)}MB"


def _variable(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdigit() else None


def _cgroup_cores() -> Iterator[int]:
    quotas = [text.split() for text in _cgroup_values("cpu", "cpu.max")]
    old_quotas = _cgroup_values("cpu", "cpu.cfs_quota_us")
    old_periods = _cgroup_values("cpu", "cpu.cfs_period_us")
    for quota, period in [*quotas, *zip(old_quotas, old_periods, strict=False)]:
        if quota.isdigit():
            yield math.ceil(int(quota) / int(period))


def _cgroup_values(controller: str, *names: str) -> Iterator[str]:
    """The named settings of this process's cgroup and its parents, in versions 1 and 2."""
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for folder in (own, *own.parents):
            for name in names:
                if text := _read(_CGROUP_ROOT / controllers / folder / name):
                    yield text


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
