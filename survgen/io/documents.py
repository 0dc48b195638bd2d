"""The envelope of a saved model or a checkpoint: versioned JSON with a checksum. See docs/saving.md."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from survgen._kernels import Array
from survgen.io.writing import PathLike, write_atomically

VERSIONS = {"model": 2, "checkpoint": 1}  # what is written; every earlier version is read
_LARGEST_FILE = 100_000_000


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, allow_nan=False).encode()).hexdigest()


def write_document(path: PathLike, content: dict[str, Any], kind: str = "model") -> None:
    document = {"format": f"survgen-{kind}", "version": VERSIONS[kind], "sha256": _checksum(content), kind: content}
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


@contextmanager
def reading(path: PathLike, kind: str = "model") -> Iterator[dict[str, Any]]:
    """The content. Whatever then goes wrong with it is reported as damage to this file."""
    remedy = "Restore it from a copy, or make it again."
    with Path(path).open("rb") as file:
        content = file.read(_LARGEST_FILE)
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
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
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
