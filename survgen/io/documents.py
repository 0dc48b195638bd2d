"""The envelope of a saved model or a checkpoint: versioned JSON with a checksum. See docs/saving.md."""

import codecs
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from survgen._kernels import Array
from survgen.io.writing import PathLike, write_atomically

VERSIONS = {"model": 3, "checkpoint": 1}  # what is written; every earlier version is read
MAX_BYTES = 100_000_000
MAX_NESTING = 40
MAX_VALUES = 10_000_000
MAX_LISTS = 1_000_000  # with dictionaries; an empty one takes 3 bytes in the file and 60 in memory
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, allow_nan=False).encode()).hexdigest()


def write_document(path: PathLike, content: dict[str, Any], kind: str = "model") -> None:
    document = {"format": f"survgen-{kind}", "version": VERSIONS[kind], "sha256": _checksum(content), kind: content}
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def _beyond_limits(content: bytes) -> str | None:
    """Judged before parsing, which is where the memory would go."""
    if len(content) > MAX_BYTES:
        return f"is larger than {MAX_BYTES:,} bytes"
    if content.count(b"[") + content.count(b"{") > MAX_LISTS or content.count(b",") > MAX_VALUES:
        return f"has more than {MAX_LISTS:,} lists or {MAX_VALUES:,} values"
    marks = np.frombuffer(content.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE), np.uint8)
    is_quote = marks == ord('"')
    brackets = marks[~is_quote & ~np.logical_xor.accumulate(is_quote)]
    opens = np.isin(brackets[: 2 * MAX_LISTS], list(b"[{"))
    return f"is nested more than {MAX_NESTING} deep" if np.cumsum(2 * opens - 1).max(initial=0) > MAX_NESTING else None


@contextmanager
def reading(path: PathLike, kind: str = "model") -> Iterator[dict[str, Any]]:
    """The content. Whatever then goes wrong with it is reported as damage to this file."""
    remedy = "Restore it from a copy, or make it again."
    with Path(path).open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if content.lstrip().removeprefix(codecs.BOM_UTF8)[:1] in (b"{", b"[") and (fault := _beyond_limits(content)):
        raise ValueError(
            f"{path} is damaged, or is not a saved survgen {kind}: it {fault}, which is the limit. {remedy}"
        )
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved survgen {kind}: it is not JSON. {remedy}") from error
    if not isinstance(document, dict) or document.get("format") != f"survgen-{kind}":
        raise ValueError(f"{path} is not a saved survgen {kind}. Check the path.")
    version, newest = document.get("version"), VERSIONS[kind]
    if isinstance(version, int) and version > newest:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the version {newest} that this "
            "survgen reads. Upgrade survgen to open it."
        )
    try:
        if version not in range(1, newest + 1) or _checksum(document[kind]) != document["sha256"]:
            raise ValueError("its content does not match its version and checksum")
        yield document[kind]
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} is damaged: {reason}. {remedy}") from error


def finite_array(values: object, *shape: int) -> Array:
    """A size of -1 takes whatever the record has."""
    array = np.array(values, dtype=np.float64)
    array = array.reshape([max(size, 0) for size in shape] if array.size == 0 else array.shape)
    fits = array.ndim == len(shape) and all(size in (-1, own) for size, own in zip(shape, array.shape, strict=True))
    if not fits or not np.isfinite(array).all():
        raise ValueError("an array has the wrong size, or a value that is not finite")
    return array
