"""Writing a file so that it is either whole or not there, together with the files that belong beside it."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bayesgeo.errors import InputError

type SideFiles = Callable[[Path], Sequence[Path]]
"""Lists the files that may belong beside a file, always as many and in the same order."""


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


def in_use(path: Path) -> InputError:
    """The error for a file that another program will not let go of."""
    return InputError(
        f"{path} is open in another program, or is protected, and was left as it was. Close it there, or choose "
        "another name."
    )


def move_into_place(finished: Path, target: Path) -> None:
    """Rename a file over another, whose permissions it takes. A program that has the older one open keeps that."""
    with finished.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, finished)
    try:
        os.replace(finished, target)
    except PermissionError:
        raise in_use(target) from None


@contextmanager
def atomic(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Give a temporary path beside `path`, and move it into place if all goes well."""
    target = check_writable(path, overwrite=overwrite)
    temporary = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        yield temporary
        move_into_place(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _removed(files: Sequence[Path]) -> Iterator[None]:
    """Take some files away, and put them back if what follows fails."""
    hidden: dict[Path, Path] = {}
    try:
        for file in filter(Path.is_file, files):
            hiding_place = file.with_name(f".{secrets.token_hex(6)}.old")
            try:
                os.replace(file, hiding_place)
            except PermissionError:
                raise in_use(file) from None
            hidden[file] = hiding_place
        yield
    except BaseException:
        for file, hiding_place in hidden.items():
            os.replace(hiding_place, file)
        raise
    for hiding_place in hidden.values():
        hiding_place.unlink()


@contextmanager
def atomic_with_side_files(
    path: str | os.PathLike[str],
    side_files: SideFiles,
    install: Callable[[Path, Path], None] = move_into_place,
    *,
    overwrite: bool,
) -> Iterator[Path]:
    """Give a path of the same name in an empty folder. If all goes well, what is written there replaces the older file.

    The older file's side files are removed, since readers would take them for the new one's. `install` puts the
    finished file in the place of its target.
    """
    target = check_writable(path, overwrite=overwrite)
    given = Path(os.path.expanduser(path))
    # A reader looks beside the name that it was given, which may be a link or the file itself.
    names = [target, given] if given.is_symlink() else [target]
    with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=target.parent) as folder:
        draft = Path(folder, given.name)
        yield draft
        with _removed([side for name in names for side in side_files(name)]):
            install(draft, target)
        for name in names:
            for written, side in zip(side_files(draft), side_files(name), strict=True):
                if written.exists():
                    shutil.copyfile(written, side)
