"""Writing a file so that it is either whole or not there."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesgeo.errors import InputError


def check_writable(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Refuse a path that cannot take a file. Links are followed, so that they stay links."""
    target = Path(os.path.expanduser(path)).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist. Create it, or choose another path.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"The folder {target.parent} cannot be written to. Choose another path.")
    if target.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or allow it to be overwritten.")
    return target


@contextmanager
def atomic(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Give a temporary path beside `path`, and move it into place if all goes well."""
    target = check_writable(path, overwrite=overwrite)
    temporary = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
