"""The cores and memory that this job may use, which on a cluster are not the node's."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from signwise.runtime.messages import InputError, flag, require_at_least

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
# Grid Engine, PBS Pro, Torque and LSF, then the general convention.
_CORE_VARIABLES = ("NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "OMP_NUM_THREADS")
# Version 1 of cgroups writes "no limit" as a number near 2^63.
_NO_LIMIT = 2**60
# A thread's buffers, in NumPy's BLAS and in SciPy's, then take about a tenth of the limit.
_ADDRESSES_PER_BLAS_THREAD = 800_000_000
_SIZE = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([kmgt]?)(i?b?)", re.IGNORECASE)


class Budget(int):
    """A number of bytes, and what set it."""

    source: str

    @classmethod
    def of(cls, size: float, source: str) -> "Budget":
        budget = cls(size)
        budget.source = source
        return budget


def allowed_threads(requested: int | None = None) -> int:
    """`requested`, or else the tightest of CPU affinity, cgroup quota and scheduler variables."""
    if requested is not None:
        require_at_least(flag("threads"), requested, 1)
        return requested
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += [cores for cores in (_slurm_cores(), *map(_variable, _CORE_VARIABLES)) if cores][:1]
    limits += _cgroup_cores()
    return max(1, min(limits))


def allowed_memory(requested: str | int | None = None) -> Budget:
    """Bytes for the whole process: `requested`, or the job's allowance, or what is free."""
    if isinstance(requested, Budget):
        return requested
    if requested is not None:
        return Budget.of(parse_size(requested), flag("memory"))
    import psutil

    resident = resident_memory()
    limits = [Budget.of(resident + psutil.virtual_memory().available, "the free memory")]
    limits += [Budget.of(resident + room, source) for source, room in _room_under_ulimits().items()]
    enforced = [
        Budget.of(int(text), "the job's cgroup")
        for folder in _cgroup_folders("memory")
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes")
        if (text := _read(folder / name)).isdecimal() and int(text) < _NO_LIMIT
    ]
    # SLURM sets one variable. Any other was inherited from the job that submitted this one.
    allocations = _slurm_memory()
    if len(allocations) == 1 or (allocations and not enforced):
        limits.append(max(allocations))
    return min(limits + enforced)


def ulimits() -> dict[str, int]:
    """The limits on reserved memory that are set, in bytes, by the shell's name for each."""
    if sys.platform == "darwin":  # It enforces neither.
        return {}
    try:
        from resource import RLIM_INFINITY, RLIMIT_AS, RLIMIT_DATA, getrlimit
    except ImportError:  # Windows
        return {}
    limits = {"ulimit -v": getrlimit(RLIMIT_AS)[0], "ulimit -d": getrlimit(RLIMIT_DATA)[0]}
    return {source: limit for source, limit in limits.items() if limit != RLIM_INFINITY}


def fit_blas_under_ulimits() -> None:
    """Call before NumPy is imported: BLAS then reserves buffers for every core of the node."""
    chosen = "OPENBLAS_NUM_THREADS" in os.environ
    if not chosen and (limits := ulimits()):
        threads = min(allowed_threads(), min(limits.values()) // _ADDRESSES_PER_BLAS_THREAD)
        os.environ["OPENBLAS_NUM_THREADS"] = str(max(1, threads))


def unused_address_space() -> int | None:
    """The bytes that `ulimit -v` and `ulimit -d` still allow, or None without such a limit.

    They count what is reserved, such as a thread's stack, whether or not it is resident.
    """
    return min(_room_under_ulimits().values(), default=None)


def require_memory(needed: float, budget: int | None, *, task: str, advice: str) -> int:
    """Refuse a task that needs more bytes than are left, or else return the bytes to spare."""
    allowed = allowed_memory(budget)
    total = resident_memory() + int(needed)
    if total > allowed:
        # The margin covers the small changes in a process's size from run to run.
        enough = format_size(total + 20e6)
        fix = f"Allow {enough}"
        if allowed.source.startswith("ulimit"):
            fix = f"Raise that limit by {format_size(total + 20e6 - allowed)}"
        raise InputError(
            f"{task} needs {enough} of memory, and {format_size(allowed)} is allowed by "
            f"{allowed.source}. {fix}, or {advice}."
        )
    return allowed - total


def resident_memory() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)


def running_threads() -> int:
    import psutil

    return int(psutil.Process().num_threads())


def parse_size(size: str | int) -> int:
    """'800MB' counts in powers of 1000; '8GiB', and '8G' as in SLURM, in powers of 1024."""
    match = _SIZE.fullmatch(str(size).strip())
    if not match or float(match[1]) == 0:
        raise InputError(f"{flag('memory')} cannot be {size!r}. Write a size such as 800MB or 16G.")
    base = 1000 if match[3].lower() == "b" else 1024
    return int(float(match[1]) * base ** " kmgt".index(match[2].lower() or " "))


def format_size(size: float) -> str:
    """Rounded up, so that the text can be passed back to --memory."""
    if size >= 1e10:
        return f"{math.ceil(size / 1e9)}GB"
    return f"{math.ceil(size / 1e6)}MB"


def _variable(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _slurm_cores() -> int:
    """A task's cores can be inherited from another job, and exceed what this one was given."""
    counts = map(_variable, ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    return min(filter(None, counts), default=0)


def _slurm_memory() -> list[Budget]:
    # salloc gives only the job's list of nodes, as in "72(x2),36".
    listed = re.match(r"\d+", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    on_node = _variable("SLURM_CPUS_ON_NODE") or (int(listed[0]) if listed else 0)
    # A script has the memory of all the node's tasks, unless srun has started one beside it.
    is_alone = _variable("SLURM_STEP_NUM_TASKS") <= 1
    shares = {
        "SLURM_MEM_PER_NODE": 1,
        "SLURM_MEM_PER_CPU": on_node if is_alone and on_node else _slurm_cores() or 1,
        "SLURM_MEM_PER_GPU": _variable("SLURM_GPUS_ON_NODE") or 1,
    }
    return [
        Budget.of(size * count * 2**20, name)
        for name, count in shares.items()
        if (size := _variable(name))
    ]


def _room_under_ulimits() -> dict[str, int]:
    if not (limits := ulimits()):
        return {}
    import psutil

    sizes = psutil.Process().memory_info()
    used = {"ulimit -v": sizes.vms, "ulimit -d": getattr(sizes, "data", 0)}
    return {source: max(0, limit - used[source]) for source, limit in limits.items()}


def _cgroup_cores() -> Iterator[int]:
    for folder in _cgroup_folders("cpu"):
        old = f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
        if found := re.fullmatch(r"(\d+) ([1-9]\d*)", _read(folder / "cpu.max") or old):
            yield math.ceil(int(found[1]) / int(found[2]))


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Where this process's cgroup and its parents may lie, in versions 1 and 2."""
    for controllers, path in re.findall(r"^\d+:([^:\n]*):/?(.*)$", _read(_OWN_CGROUPS), re.M):
        sharing = controllers.split(",")
        if controllers and controller not in sharing:
            continue
        # Linux may list "cpuacct,cpu" where the mount is "cpu,cpuacct", or just "cpu".
        mounts = {controllers, ",".join(sorted(sharing)), controller} if controllers else {""}
        for mount in mounts:
            for folder in (Path(path), *Path(path).parents):
                yield _CGROUP_ROOT / mount / folder


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""
