"""What this process may use of the machine: memory and cores.

In a container or a batch job, Linux control groups (cgroups) allow less than the host has.
"""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

FILE_SYSTEM = Path("/")
"""The folder that holds `proc` and `sys`."""


def memory_limit() -> int:
    """The bytes of memory that this process may use: the machine's, or fewer if a control group says so."""
    return min([psutil.virtual_memory().total, *_memory_limits(FILE_SYSTEM)])


def cores() -> int:
    """The number of cores that this process may keep busy. A quota of 1.5 cores counts as 2."""
    return min([_schedulable_cores(), *_core_quotas(FILE_SYSTEM)])


def _schedulable_cores() -> int:
    """The number of cores that the system may run this process on."""
    if hasattr(os, "process_cpu_count"):
        # From Python 3.13, which also obeys PYTHON_CPU_COUNT.
        return os.process_cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _memory_limits(file_system: Path) -> Iterator[int]:
    """Each limit in bytes that a control group sets. Version 1 writes "none" as a huge number, version 2 as "max"."""
    for folder in _group_folders(file_system, "memory"):
        stated = [_read(folder / "memory.max"), _read(folder / "memory.limit_in_bytes")]
        # Version 1 also tells the limit of enclosing groups that a container cannot see.
        stated += re.findall(r"^hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"), re.MULTILINE)
        yield from (int(text) for text in stated if text.isdecimal())


@cache
def _core_quotas(file_system: Path) -> list[int]:
    """Each quota of processor time that a control group sets, in cores. No quota is written as "max" or -1."""
    quotas = []
    for folder in _group_folders(file_system, "cpu"):
        version_2 = _read(folder / "cpu.max").split()
        version_1 = [_read(folder / "cpu.cfs_quota_us"), _read(folder / "cpu.cfs_period_us")]
        stated = version_2 or version_1
        if len(stated) == 2 and all(text.isdecimal() and int(text) > 0 for text in stated):
            allowed_time, period = map(int, stated)
            quotas.append(math.ceil(allowed_time / period))
    return quotas


def _group_folders(file_system: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of the groups around it, whose limits apply as well."""
    groups = _own_groups(file_system)
    for line in _read(file_system / "proc/self/mountinfo").splitlines():
        # See proc_pid_mountinfo(5).
        mount = re.fullmatch(
            r"(?:\S+ ){3}(?P<top>\S+) (?P<point>\S+) .* - (?P<type>cgroup2?) \S* (?P<options>\S+)", line
        )
        if mount is None:
            continue
        if mount["type"] == "cgroup2":
            group = groups.get("unified")
        elif controller in mount["options"].split(","):
            group = groups.get(controller)
        else:
            continue
        if group is None:
            continue
        mount_point = file_system / _unescaped(mount["point"]).lstrip("/")
        inner_path = _path_in_mount(group, PurePosixPath(_unescaped(mount["top"])))
        for path in (inner_path, *inner_path.parents):
            yield mount_point / path


def _own_groups(file_system: Path) -> dict[str, PurePosixPath]:
    """This process's group for each controller of version 1, and under "unified" its group of version 2."""
    groups = {}
    listed = _read(file_system / "proc/self/cgroup")
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)$", listed, re.MULTILINE):
        for controller in controllers.split(","):
            groups[controller or "unified"] = PurePosixPath(path)
    return groups


def _path_in_mount(group: PurePosixPath, mounted_group: PurePosixPath) -> PurePosixPath:
    """Where a group lies below the mount point. A container often has its own group mounted, under another name."""
    if group.is_relative_to(mounted_group) and ".." not in group.parts:
        return group.relative_to(mounted_group)
    return PurePosixPath()


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(file: Path) -> str:
    """The text of a system file. It is empty where there is no such file, as on Windows and macOS."""
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:
        return ""
