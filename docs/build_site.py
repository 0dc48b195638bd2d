"""Builds a searchable site from the README, docs/ and the docstrings. `make docs` runs it.

The pages keep their places, so that a link means the same in the repository and on the site. Any warning,
such as a link to a missing page or heading, fails the build.
"""

import inspect
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import click
from sphinx.cmd.build import build_main

import survgen as sg
from docs.run_pages import with_output
from survgen.analysis.comparison.compare import Comparison
from survgen.analysis.studies.simulation import Study
from survgen.analysis.validation import Validation
from survgen.appraisal import Appraisal
from survgen.cli import main
from survgen.data.life_tables import Cohort, LifeTable
from survgen.extrapolation import Extrapolation
from survgen.families.likelihood import Likelihood
from survgen.fitters.base import Bootstrap
from survgen.io.reading import SurvivalData

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ["README.md", "LICENSE", "survgen/data/bundled/SOURCES.md", "docs/*.md", "docs/*.png"]
RUN = ["tutorial.md", "lifetime-tutorial.md", "states.md", "gallery.md"]  # the site shows these pages' output
STYLE = """
.content { width: 56em; }
math[display="block"] { margin: 1em 0; font-size: 1.15em; }
.highlight-sh pre { white-space: pre-wrap; }
.output .highlight { background: none; border-left: 3px solid var(--color-brand-primary); }
"""
# Returned by public functions, but not exported.
RESULTS = [
    Appraisal,
    Bootstrap,
    Cohort,
    Comparison,
    Extrapolation,
    LifeTable,
    Likelihood,
    Study,
    SurvivalData,
    Validation,
]
CONFIGURATION = f"""
project, release, html_title = "survgen", "{sg.__version__}", "survgen"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "docs.equations"]
html_math_renderer = "mathml"
html_theme, html_show_copyright, html_copy_source = "furo", False, False
html_static_path, html_css_files = ["static"], ["site.css"]
myst_heading_anchors, myst_enable_extensions = 3, ["attrs_block", "dollarmath"]
default_role = "py:obj"
smartquotes = False  # it would turn a --flag into a dash
autodoc_typehints, autodoc_inherit_docstrings, autodoc_preserve_defaults = "none", False, True
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False
strip_signature_backslash = True  # or status_ would lose its underscore
toc_object_entries_show_parents = "hide"
"""


def page_name(path: str, subject: object) -> str:
    """Family and family must not share a file where letter case is ignored."""
    return f"{path}.class" if inspect.isclass(subject) else path


def _heading(title: str) -> str:
    return f"``{title}``\n{'=' * (len(title) + 4)}\n\n"


def _contents(pages: list[str], caption: str = "") -> str:
    options = f"   :caption: {caption}\n   :hidden:\n" if caption else ""
    return f".. toctree::\n   :titlesonly:\n{options}\n" + "".join(f"   {page}\n" for page in pages) + "\n"


def _class_page(path: str, kind: type) -> str:
    """Another library's members are named, and their text is left to its manual."""
    if issubclass(kind, sg.FamilyFitter) and kind is not sg.FamilyFitter:
        return f".. autoclass:: {path}\n\nIts methods and attributes are those of `FamilyFitter`.\n"
    owners = {name: base for base in kind.__mro__[::-1] for name in vars(base) if not name.startswith("_")}
    foreign = sorted(name for name, owner in owners.items() if not owner.__module__.startswith("survgen"))
    library = "scikit-learn" if kind is sg.SurvivalRegressor else "lifelines"
    foreign += [name for name in owners if name.endswith("_request")]  # which scikit-learn writes into the class
    members = f"   :members:\n   :inherited-members:\n   :exclude-members: {', '.join([*foreign, '__init__'])}\n"
    members += "   :special-members: __call__\n" if "__call__" in vars(kind) else ""
    familiar = sorted({*foreign, *(name for name in owners if not getattr(kind, name).__doc__)} if foreign else ())
    inherited = f"\nAs in {library}, it also has {', '.join(f'``{name}``' for name in familiar)}.\n" if foreign else ""
    signature = "()" if kind in RESULTS or kind in (sg.Family, sg.Distribution) else ""  # users never build these
    return f".. autoclass:: {path}{signature}\n{members}{inherited}"


def _page(path: str, subject: object) -> str:
    module, name = path.rsplit(".", 1)
    opening = _heading(name) + f".. currentmodule:: {module}\n\n"
    if inspect.ismodule(subject):
        return opening + f".. automodule:: {path}\n\n" + _contents([f"{path}.{name}" for name in subject.__all__])
    return opening + (_class_page(path, subject) if inspect.isclass(subject) else f".. autofunction:: {path}\n")


def _command_page(name: str, command: click.Command) -> str:
    text = command.get_help(click.Context(command, info_name=f"survgen {name}", terminal_width=90))
    return _heading(f"survgen {name}") + ".. code-block:: text\n\n" + re.sub(r"(?m)^", "   ", text) + "\n"


def _linked(text: str, folder: str, paths: dict[str, str]) -> str:
    """With each public name in the prose as a link to its page."""

    def link(match: re.Match[str]) -> str:
        is_plain_word = re.fullmatch(r"`[a-z]+`", match[0])  # such as gamma, which may be a parameter
        return f"[{match[0]}]({folder}{paths[match[2]]}.rst)" if match[2] in paths and not is_plain_word else match[0]

    return re.sub(r"(```.*?```)|`(?:sg\.)?(\w+)(?:\([^`]*\))?`", link, text, flags=re.S)


def stage(root: Path, folder: Path, run: Sequence[str]) -> None:
    """Copies the manual from `root`, and adds a page for each public name and each command."""
    names = {f"survgen.{name}": getattr(sg, name) for name in sg.__all__}
    results = {f"{kind.__module__}.{kind.__name__}": kind for kind in RESULTS}
    modules = {path: module for path, module in names.items() if inspect.ismodule(module)}
    members = {f"{path}.{name}": getattr(module, name) for path, module in modules.items() for name in module.__all__}
    subjects = names | members | results
    pages = {page_name(path, subject): _page(path, subject) for path, subject in subjects.items()}
    commands = {f"command.{name}": _command_page(name, command) for name, command in main.commands.items()}
    (folder / "api").mkdir()
    for page, text in (pages | commands).items():
        (folder / "api" / f"{page}.rst").write_text(text)
    # A name that is both a baseline and a generator could mean either, and gets no link.
    short = [path.rsplit(".", 1)[1] for path in subjects]
    paths = {name: page for name, page in zip(short, pages, strict=True) if short.count(name) == 1}
    for source in (path for pattern in SOURCES for path in root.glob(pattern)):
        target = folder / source.relative_to(root)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, target)
        if source.match("docs/*.md") and source.name != "models.md":
            text = with_output(source, target.parent) if source.name in run else source.read_text(encoding="utf-8")
            target.write_text(_linked(text, "../api/", paths), encoding="utf-8")
    readme = (folder / "README.md").rename(folder / "index.md")
    parts = re.findall(r"(?m)^\| \*\*(.*)\*\* \| \|\n((?:\| \[.*\n)+)", readme.read_text())
    contents = "".join(_contents(re.findall(r"\]\((.*?)\.md\)", rows), title) for title, rows in parts)
    sections = {"Names": names, "Results": results, "Commands": commands}
    for title, section in sections.items():
        contents += _contents([f"api/{page_name(*entry)}" for entry in section.items()], title)
    readme.write_text(f"{readme.read_text()}\n```{{eval-rst}}\n{contents}```\n")
    (folder / "conf.py").write_text(CONFIGURATION)
    (folder / "static").mkdir()
    (folder / "static" / "site.css").write_text(STYLE)


def build(output: Path, root: Path = ROOT, run: Sequence[str] = RUN) -> int:
    """Sphinx's exit code."""
    with tempfile.TemporaryDirectory() as scratch:
        stage(root, Path(scratch), run)
        return build_main(["-q", "-W", "-E", "-b", "html", "-d", f"{scratch}/.doctrees", scratch, str(output)])


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1])) or print(f"Open {Path(sys.argv[1], 'index.html')}"))
