"""The kinds of file that commands write, and the one check of them. It runs before every command."""

import os
from collections.abc import Iterator
from pathlib import Path

import click

from survgen.io.writing import checked_destination

FILE, TABLE, PLOT, WORKBOOK = (click.Path(dir_okay=False, path_type=Path) for _ in range(4))
FOLDER = click.Path(file_okay=False, path_type=Path)
_SUFFIXES: dict[object, tuple[str, ...]] = {
    FILE: (),
    TABLE: (".csv", ".tex"),
    PLOT: (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp", ""),
    WORKBOOK: (".xlsx",),
}


def _inputs(context: click.Context) -> Iterator[Path]:
    """Every file that any other argument names, and the data files in any folder that is read."""
    for parameter in context.command.params:
        given = context.params.get(parameter.name or "")
        for value in given if isinstance(given, tuple) else [given]:
            if parameter.type in _SUFFIXES or not isinstance(value, str | Path):
                continue
            if os.path.isfile(value):
                yield Path(value)
            elif isinstance(value, Path) and value.is_dir():
                yield from value.glob("*.json" if parameter.type is FOLDER else "*.csv*")


def check(context: click.Context) -> None:
    inputs, targets = list(_inputs(context)), list[Path]()
    for parameter in context.command.params:
        if (suffixes := _SUFFIXES.get(parameter.type)) is None or (
            path := context.params[parameter.name or ""]
        ) is None:
            continue
        target = checked_destination(path)
        if path.exists() and any(own.exists() and path.samefile(own) for own in inputs):
            raise ValueError(f"{path} is the input file, and would be overwritten. Choose another name.")
        if any(target == own or (target.is_file() and own.exists() and target.samefile(own)) for own in targets):
            raise ValueError(f"Two outputs are both called {path}. Give each its own name.")
        if suffixes and path.suffix.lower() not in suffixes:
            raise ValueError(f"Cannot tell the format from the name {path}. End it in {' or '.join(suffixes[:3])}.")
        targets.append(target)
