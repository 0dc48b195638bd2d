"""Writes files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextmanager
def _unless_locked(path: PathLike) -> Iterator[None]:
    """Windows lets nobody write a file that Excel has open."""
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"Cannot write {path}: it is protected, or another program such as Excel has it open. Close it there, or "
            "choose another name."
        ) from error


def checked_destination(path: PathLike) -> Path:
    """The file that `path` leads to, through any links."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if (target.is_file() or not target.exists()) and not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {target.parent} is read-only. Choose another.")
    if target.is_file() and os.access(target, os.W_OK):
        with _unless_locked(path):
            target.open("r+b").close()
    return target


def check_workbook_path(path: PathLike) -> None:
    """A workbook takes long to make, so this comes first."""
    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"A workbook's name must end in .xlsx, and {path} does not.")
    checked_destination(path)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """An interruption leaves any earlier file at `path` as it was."""
    target = checked_destination(path)
    data = content.encode() if isinstance(content, str) else content
    if os.path.exists(path) and not os.path.isfile(path):
        Path(path).write_bytes(data)  # a pipe or a device must not be replaced by a file
        return
    draft = target.with_name(f".survgen-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        with _unless_locked(path):
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
