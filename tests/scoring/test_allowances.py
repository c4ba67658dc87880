"""The cores and memory of a job, under mock cgroups and schedulers, and a real `ulimit`."""

import os
import resource
import subprocess
import sys
from types import SimpleNamespace

import anndata as ad
import psutil
import pytest
from screens import FLAGS, assert_same_scores, cli

import signwise
from signwise import InputError
from signwise.runtime import resources

MIB = 2**20
# Limits the process to what it holds once loaded, plus less than its keys and one slab take.
UNDER_A_ULIMIT = """
import psutil, resource, signwise.scoring.api
from signwise.cli import main
limit = psutil.Process().memory_info().vms + 240_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
main()
"""


@pytest.fixture
def job(monkeypatch, tmp_path):
    """A node with 16 cores and 1 TB, no variables, and a function that writes its cgroup files."""
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**12))
    monkeypatch.setattr(os, "environ", {})

    def write(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def limit_addresses(monkeypatch, size):
    limits = {resource.RLIMIT_AS: size, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limits[which],) * 2)


def test_allowances_come_from_the_job(job):
    assert resources.allowed_threads() == 16
    os.environ.update(SLURM_CPUS_PER_TASK="4", SLURM_MEM_PER_CPU="50")
    assert (resources.allowed_threads(), resources.allowed_memory()) == (4, 200 * MIB)
    job("0::/job/step", {"job/memory.max": 10**8, "job/cpu.max": "150000 100000"})
    assert (resources.allowed_threads(), resources.allowed_memory()) == (2, 10**8)
    assert [resources.parse_size(s) for s in ("800MB", "2G", "1.5GiB")] == [8e8, 2**31, 1.5 * 2**30]


@pytest.mark.parametrize("listed", ["cpu", "cpu,cpuacct", "cpuacct,cpu"])
@pytest.mark.parametrize("folder", ["job", ""])
def test_a_version_1_quota_is_found_however_it_is_listed(job, listed, folder):
    mount = "cpu" if listed == "cpu" else "cpu,cpuacct"
    quota = {f"{mount}/{folder}/cpu.cfs_{n}_us": v for n, v in (("quota", 300), ("period", 100))}
    job(f"4:cpuset:/job\n3:{listed}:/job\n0::/", quota)
    assert resources.allowed_threads() == 3


def test_cgroups_without_a_limit_or_with_a_soft_one(job):
    job("garbled\n0::/job", {"job/cpu.max": "max 100000", "job/memory.max": "max"})
    assert (resources.allowed_threads(), resources.allowed_memory() > 10**12) == (16, True)
    job("0::/job", {"job/memory.high": 10**9})
    assert resources.allowed_memory() == 10**9


@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        ({"MEM_PER_NODE": 200, "MEM_PER_CPU": 4096, "CPUS_ON_NODE": 8}, 8 * 4096),
        ({"MEM_PER_NODE": 9000, "MEM_PER_CPU": 100, "CPUS_ON_NODE": 8}, 9000),
        ({"MEM_PER_NODE": 200, "MEM_PER_GPU": 4096, "GPUS_ON_NODE": 2}, 2 * 4096),
    ],
)
def test_an_inherited_slurm_variable_does_not_shrink_the_job(job, variables, mebibytes):
    os.environ.update({f"SLURM_{name}": str(value) for name, value in variables.items()})
    job("5:memory:/job", {"memory/job/memory.limit_in_bytes": 2**63 - 4096})
    assert resources.allowed_memory() == mebibytes * MIB
    job("5:memory:/job", {"memory/job/memory.limit_in_bytes": 5000 * MIB})
    assert resources.allowed_memory() == 5000 * MIB


@pytest.mark.parametrize(
    ("variables", "cpus"),
    [
        ({"CPUS_PER_TASK": 1, "CPUS_ON_NODE": 8, "JOB_CPUS_PER_NODE": "8(x2)"}, 8),
        ({"JOB_CPUS_PER_NODE": "6(x2),4"}, 6),
        ({"CPUS_PER_TASK": 2, "CPUS_ON_NODE": 2, "JOB_CPUS_PER_NODE": 8, "STEP_NUM_TASKS": 1}, 2),
        ({"CPUS_PER_TASK": 2, "CPUS_ON_NODE": 8, "STEP_NUM_TASKS": 4}, 2),
    ],
    ids=["sbatch", "salloc", "one task of srun", "several tasks of srun"],
)
def test_memory_per_cpu_counts_every_cpu_that_no_other_task_runs_on(job, variables, cpus):
    os.environ.update({f"SLURM_{name}": str(value) for name, value in variables.items()})
    os.environ.update(SLURM_NTASKS="8", SLURM_MEM_PER_CPU="50")
    assert resources.allowed_memory() == cpus * 50 * MIB


def test_inherited_cores_do_not_grow_the_job(job):
    os.environ.update(SLURM_CPUS_PER_TASK="12", SLURM_CPUS_ON_NODE="2", SLURM_MEM_PER_CPU="50")
    assert (resources.allowed_threads(), resources.allowed_memory()) == (2, 100 * MIB)


def test_a_refusal_says_where_the_limit_came_from(job, monkeypatch):
    def refusal(requested=None):
        with pytest.raises(InputError) as caught:
            resources.require_memory(1e13, resources.allowed_memory(requested), task="", advice="")
        return str(caught.value)

    assert "by the free memory" in refusal()
    assert "by --memory" in refusal("1G")
    limit_addresses(monkeypatch, 9 * 10**11)
    assert "by ulimit -v. Raise that limit by" in refusal()
    os.environ["SLURM_MEM_PER_NODE"] = "200"
    assert "210MB is allowed by SLURM_MEM_PER_NODE" in refusal()
    job("0::/", {"memory.max": 10**8})
    assert "by the job's cgroup" in refusal()


@pytest.mark.parametrize(
    ("size", "threads"), [(resource.RLIM_INFINITY, None), (4 * 10**9, "5"), (10**8, "1")]
)
def test_blas_starts_no_more_threads_than_ulimit_v_can_hold(job, monkeypatch, size, threads):
    limit_addresses(monkeypatch, size)
    resources.fit_blas_under_ulimits()
    assert os.environ.get("OPENBLAS_NUM_THREADS") == threads


def test_a_library_that_ulimit_v_keeps_from_loading_is_no_bug(monkeypatch, tmp_path):
    def load(**_):
        raise ImportError("failed to map segment from shared object")

    monkeypatch.setattr(signwise, "simulate", load, raising=False)
    assert "This is a bug" in cli("simulate", "-o", tmp_path / "out.h5ad", status=1).stderr
    limit_addresses(monkeypatch, 4 * 10**8)
    assert (
        "ulimit -v, which allows 400MB"
        in cli("simulate", "-o", tmp_path / "out.h5ad", status=1).stderr
    )


@pytest.mark.slow
def test_a_run_spills_to_stay_under_ulimit_v(large, large_file, tmp_path):
    script, output = UNDER_A_ULIMIT, tmp_path / "out.h5ad"
    options = "--threads", "4", "--scratch", tmp_path
    command = [sys.executable, "-c", script, "zscore", large_file, "-o", output, *FLAGS, *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_same_scores(ad.read_h5ad(output), large[1])
