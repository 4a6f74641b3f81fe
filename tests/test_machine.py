"""Limits of memory and cores, read from control groups that are laid out here as Linux lays them out."""

import sys
from types import SimpleNamespace

import pytest

from bayesgeo import machine

GB = 2**30
NO_LIMIT = "9223372036854771712"
OTHER_MOUNT = "23 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
VERSION_2 = OTHER_MOUNT + "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"


def version_1(top):
    return OTHER_MOUNT + "".join(
        f"31 23 0:27 {top} /sys/fs/cgroup/{names} ro,nosuid - cgroup cgroup rw,{names}\n"
        for names in ("cpuset", "cpu,cpuacct", "memory")
    )


HOSTS = {
    "no control groups": ("", "", {}, 256 * GB, 64),
    "version 2 with no limits": (VERSION_2, "0::/\n", {"memory.max": "max", "cpu.max": "max 100000"}, 256 * GB, 64),
    "version 2 container": (VERSION_2, "0::/\n", {"memory.max": 2 * GB, "cpu.max": "150000 100000"}, 2 * GB, 2),
    "limits above the host's": (VERSION_2, "0::/\n", {"memory.max": 999 * GB, "cpu.max": "9900 100"}, 256 * GB, 64),
    "batch job limited by an enclosing group": (
        VERSION_2,
        "0::/jobs/7/step:0\n",
        {
            "jobs/7/step:0/memory.max": "max",
            "jobs/7/step:0/cpu.max": "300000 100000",
            "jobs/7/memory.max": 3 * GB,
            "jobs/cpu.max": "800000 100000",
            "jobs/8/memory.max": GB,
        },
        3 * GB,
        3,
    ),
    "version 1 container with its own group mounted": (
        version_1("/docker/a\\040b"),
        "5:memory:/docker/a b/task\n3:cpu,cpuacct:/docker/a b\n2:cpuset:/\n",
        {
            "memory/task/memory.limit_in_bytes": GB,
            "cpu,cpuacct/cpu.cfs_quota_us": 20000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
        GB,
        1,
    ),
    "version 1 limited by a group out of sight": (
        version_1("/pods/one"),
        "5:memory:/\n3:cpu,cpuacct:/\n",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {4 * GB}\nhierarchical_memsw_limit {NO_LIMIT}",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
        4 * GB,
        64,
    ),
    "files that make no sense": (VERSION_2 + "?\n", "?\n0::/\n", {"memory.max": "", "cpu.max": "1 0"}, 256 * GB, 64),
}


@pytest.mark.skipif(sys.platform == "win32", reason="Names of groups are not valid file names there.")
@pytest.mark.parametrize(("mounts", "groups", "limits", "memory", "cores"), HOSTS.values(), ids=HOSTS)
def test_limits_come_from_the_control_group(mounts, groups, limits, memory, cores, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": f"{text}\n" for name, text in limits.items()}
    if mounts:
        files |= {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
    monkeypatch.setattr(machine, "FILE_SYSTEM", tmp_path)
    monkeypatch.setattr(machine, "_schedulable_cores", lambda: 64)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))
    assert machine.memory_limit() == memory
    assert machine.cores() == cores
