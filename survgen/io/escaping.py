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
_RISKY = re.compile(r"'*(\s*[-=+@]|[\t\r])")  # a label's own apostrophes count too, so that it reads back as it was
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def plain_text(value: object) -> str:
    """On one line, without control characters."""
    return _CONTROL.sub(" ", str(value))


def latex_text(value: object) -> str:
    return "".join(_LATEX.get(char, char) for char in plain_text(value))


def spreadsheet_text(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula. Numbers pass unchanged."""
    return f"'{value}" if isinstance(value, str) and _RISKY.match(value) else value


def unescaped(text: str) -> str:
    """Undoes `spreadsheet_text`."""
    return text[1:] if text[:1] == "'" and _RISKY.match(text, 1) else text


def plot_text(value: object) -> str:
    """Matplotlib reads $...$ as mathematics, and leaves a label that starts with _ out of legends."""
    text = plain_text(value).replace("$", r"\$")
    return " " + text if text.startswith("_") else text
