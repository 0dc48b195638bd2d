"""Keeps a user's text as text wherever it could be read as markup, a formula or a terminal command."""

import re

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def plain_text(value: object) -> str:
    """On one line, without control characters."""
    return _CONTROL.sub(" ", str(value))


def latex_text(value: object) -> str:
    return "".join(_LATEX.get(char, char) for char in plain_text(value))


def spreadsheet_text(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula. Numbers pass unchanged."""
    is_risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if is_risky else value


def plot_text(value: object) -> str:
    """Matplotlib reads $...$ as mathematics, and leaves a label that starts with _ out of legends."""
    text = plain_text(value).replace("$", r"\$")
    return " " + text if text.startswith("_") else text
