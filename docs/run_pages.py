"""Runs the examples of a page, and sets what each gives beneath it, as a notebook would."""

import ast
import io
import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import fill

import matplotlib.pyplot as plt
import pandas as pd
from click.testing import CliRunner
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning
from matplotlib.axes import Axes

from survgen.cli import main

DISPLAY = (
    "display.width",
    100,
    "display.float_format",
    "{:.3f}".format,
    "display.max_rows",
    20,
    "display.max_columns",
    12,
)
MOST_LINES = 45  # of one output


def _fenced(text: str, language: str) -> str:
    return f"```{language}\n{text.strip(chr(10))}\n```\n\n" if text.strip() else ""


def _output(text: str) -> str:
    """Sentences are wrapped, and the rows of tables are not."""
    lines = [fill(own, 100) if own.endswith(".") and "  " not in own else own for own in text.rstrip().splitlines()]
    rest = [f"... and {len(lines) - MOST_LINES} more lines"] if len(lines) > MOST_LINES else []
    return "{.output}\n" + _fenced("\n".join(lines[:MOST_LINES] + rest), "text") if lines else ""


def _said_by(statement: ast.stmt, names: dict[str, object]) -> str:
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", StatisticalWarning)
        if not isinstance(statement, ast.Expr):
            exec(ast.unparse(statement), names)
        elif (value := eval(ast.unparse(statement), names)) is not None and not isinstance(value, Axes):
            print(value)
    cautions = (f"Warning: {own.message}\n" for own in caught if own.category is StatisticalWarning)
    return "".join(cautions) + printed.getvalue()


def _python(source: str, names: dict[str, object]) -> Iterator[str]:
    lines, start = source.splitlines(), 0
    for statement in ast.parse(source).body:
        if said := _said_by(statement, names):
            yield _fenced("\n".join(lines[start : statement.end_lineno]), "python") + _output(said)
            start = statement.end_lineno
    yield _fenced("\n".join(lines[start:]), "python")


def _shell(source: str) -> Iterator[str]:
    yield _fenced(source, "sh")
    for line in (line for line in source.splitlines() if line.startswith("survgen ")):
        result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:], catch_exceptions=False)
        if result.exit_code:
            raise RuntimeError(f"{line}\n{result.output}")
        yield _output(result.output)


def with_output(page: Path, figures: Path) -> str:
    """The page's text with its output. Its figures go to a folder, and it runs in an empty one beside trial.csv."""
    text, figures, names, numbers = page.read_text(encoding="utf-8"), figures.resolve(), {}, count(1)

    def shown(block: re.Match[str]) -> str:
        parts = list(_python(block[2], names) if block[1] == "python" else _shell(block[2]))
        for figure in map(plt.figure, plt.get_fignums()):
            figure.savefig(path := figures / f"{page.stem}-{next(numbers)}.png", dpi=100, bbox_inches="tight")
            parts.append(f"![The figure that the code above draws]({path.name})\n\n")
        plt.close("all")
        return "".join(parts)

    plt.close("all")
    with TemporaryDirectory() as scratch, chdir(scratch), pd.option_context(*DISPLAY):
        load_gbsg2().to_csv("trial.csv")
        return re.sub(r"```(python|sh)\n(.*?)```", shown, text, flags=re.S)
