"""A study's finished batches, kept in a folder so that it can resume. docs/saving.md describes the format."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from survgen._kernels import Array
from survgen.families.compiler.records import number_record
from survgen.io.documents import reading, write_document
from survgen.io.writing import PathLike

_KIND = "checkpoint"


class Checkpoint:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self._manifest = self.folder / "study.json"
        self.saved_settings: dict[str, Any] | None = None
        if self._manifest.exists():
            with reading(self._manifest, _KIND) as settings:
                self.saved_settings = dict(settings)

    def claim(self, settings: dict[str, Any]) -> None:
        """Start the folder for these settings, or check that it was started for them."""
        saved, settings = self.saved_settings, json.loads(json.dumps(settings))
        if saved is None and any(self.folder.glob("batch-*.json")):
            raise ValueError(f"{self.folder} has batches but no study.json to say what they are. Use an empty folder.")
        if saved is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_document(self._manifest, settings, _KIND)
        elif different := [name for name in settings if settings[name] != saved.get(name)]:
            raise ValueError(
                f"The checkpoint in {self.folder} comes from a study with other settings: {', '.join(different)}. "
                "Use the same settings to resume it, or another folder."
            )

    def _path(self, size: int, first: int) -> Path:
        return self.folder / f"batch-{size}-{first}.json"

    def read(self, size: int, first: int, shape: tuple[int, ...]) -> Array | None:
        """None if the batch has yet to be run."""
        if not self._path(size, first).exists():
            return None
        try:
            with reading(self._path(size, first), _KIND) as batch:
                return np.array([float(value) for value in batch["results"]]).reshape(shape)
        except ValueError:
            warnings.warn(f"{self._path(size, first)} is damaged, so its batch will be run again.", stacklevel=3)
            return None

    def write(self, size: int, first: int, results: Array) -> None:
        values = [number_record(value) for value in results.ravel().tolist()]
        write_document(self._path(size, first), {"results": values}, _KIND)
