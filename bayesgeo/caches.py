"""Folders for compiled code, where the installation and the home folder are read-only.

PyTensor cannot be imported without a folder that it can write to. Numba's is chosen in `compiled`. Matplotlib
finds a temporary one by itself.
"""

import os
import shlex
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def private_temporary_folder() -> Path | None:
    """A temporary folder that outlasts this process and that only this user can write to, if one can be had.

    Caches hold code that is loaded and run, so a folder that someone else prepared must not be used.
    """
    try:
        if sys.platform == "win32":
            # Each user has a temporary folder of their own there.
            folder = Path(tempfile.gettempdir(), "bayesgeo")
            folder.mkdir(exist_ok=True)
            return folder
        folder = Path(tempfile.gettempdir(), f"bayesgeo-{os.geteuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return folder if is_ours and not others_can_write else None


def give_pytensor_a_folder() -> None:
    """Point PyTensor to a temporary folder, if it cannot write to its usual one and the user has named no other.

    It reads its settings once, so this must come before it is imported.
    """
    if "pytensor" in sys.modules or _can_write_to(_usual_pytensor_folder()) or _user_named_a_folder():
        return
    folder = private_temporary_folder()
    if folder is None:
        return
    # PyTensor splits its flags as a shell would.
    flag = f"base_compiledir={shlex.quote(str(folder / 'pytensor'))}"
    os.environ["PYTENSOR_FLAGS"] = f"{flag},{os.environ.get('PYTENSOR_FLAGS', '')}"


def _usual_pytensor_folder() -> Path:
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"], "PyTensor")
    return Path(os.path.expanduser("~"), ".pytensor")


def _can_write_to(folder: Path) -> bool:
    """Whether the folder can be written to, or else be made. Nothing is created to find out."""
    for path in (folder, *folder.parents):
        if os.path.lexists(path):
            return os.path.isdir(path) and os.access(path, os.W_OK | os.X_OK)
    return False


def _user_named_a_folder() -> bool:
    """Whether PyTensor's flags, or one of its files of settings, has a `base_compiledir`."""
    if "base_compiledir" in os.environ.get("PYTENSOR_FLAGS", ""):
        return True
    for file in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            lines = Path(os.path.expanduser(file)).read_bytes().splitlines()
            if any(line.lstrip().startswith(b"base_compiledir") for line in lines):
                return True
    return False
