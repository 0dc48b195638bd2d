"""Parses a model formula into terms and factors, within limits on its size.

formulaic expands the terms, but sees only a stand-in for each factor. So no column's name can be taken for syntax.
"""

import ast
import keyword
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, count
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize

from survgen._caching import cached_property
from survgen.data.checks import is_offset
from survgen.data.factors import MAX_DEPTH, Factor, column_name

MAX_LENGTH = 50_000
MAX_TERMS = 1_000
MAX_INTERACTION = 6
_MAX_EXPANSION = 700_000  # in terms copied; a sum of MAX_TERMS terms copies 500,000
_PRODUCT_COST = 12  # of multiplying two terms, in the same unit

# Text, a name in backticks, or a name that Python would normalise, as it does the micro sign.
_SPELLING = re.compile(r"""('[^']*'|"[^"]*")|`[^`]*`|(?<![\w.])(?=[\w.]*[^\W\x00-\x7f])[^\W\d][\w.]*""")
STAND_IN = re.compile("\ue000\\d+\ue001")  # from Unicode's private area, so that no level spells one


@dataclass(frozen=True)
class Formula:
    terms: Any  # formulaic's, over the stand-ins, with any intercept first
    factors: dict[str, Factor]  # by stand-in
    has_intercept: bool

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors.values() for name in factor.columns))

    @cached_property
    def identifiers(self) -> dict[str, str]:
        """A distinct Python name for each column. Saved models keep knots and centres under these."""
        found = {name: name for name in self.columns if name.isidentifier()}
        taken = set(found)
        for name in self.columns:
            if name not in found:
                identifier = re.sub(r"^(?=\d|$)|\W", "_", name)
                while identifier in taken or keyword.iskeyword(identifier):
                    identifier += "_"
                found[name] = identifier
                taken.add(identifier)
        return found


def of_columns(columns: Iterable[object]) -> str:
    names = [str(column) for column in columns]
    if awkward := [name for name in names if "`" in name]:
        raise ValueError(f"The column {awkward[0]!r} has a backtick in its name. Rename it.")
    return " + ".join(f"`{name}`" for name in names) or "1"


def _too_large(what: str) -> ValueError:
    return ValueError(f"The formula {what}, which is the limit. Simplify it, or compute some terms as columns first.")


def _with_stand_ins(text: str) -> tuple[str, dict[str, Factor]]:
    """The formula's algebra alone, and the factor that each name in it stands for."""
    prefix, spellings = next(own for k in count() if (own := f"q{k}_") not in text), dict[str, str]()

    def hidden(match: re.Match[str]) -> str:
        return match[1] or f" {spellings.setdefault(match[0], f'{prefix}{len(spellings)}')} "

    code = _SPELLING.sub(hidden, text)
    spellings = {name: spelling for spelling, name in spellings.items()}
    brackets = re.findall(r"[][(){}]", _SPELLING.sub("", code))
    if max(accumulate(1 if mark in "([{" else -1 for mark in brackets), default=0) > MAX_DEPTH:
        raise _too_large(f"has brackets more than {MAX_DEPTH} deep")
    words, stand_ins, factors = list[str](), dict[tuple[bool, str], str](), {}
    for token in tokenize(code):
        word, kind = token.token, token.kind.value
        if kind == "python" or (kind == "name" and word != "."):
            is_code = kind == "python"
            factor = (
                Factor.of_code(word, spellings) if is_code else Factor.of_column(column_name(spellings.get(word, word)))
            )
            stand_in = stand_ins.setdefault((factor.is_column, factor.label), f"\ue000{len(stand_ins)}\ue001")
            factors[stand_in], word = factor, f"`{stand_in}`"
        elif kind == "operator" and "~" in word and words:
            raise ValueError(
                f"The formula {text!r} has a left-hand side. Give the covariates alone, as in 'age + arm'."
            )
        words.append(f"%{word}%" if kind == "operator" and word.isalpha() else word)
        if len(words) > 10 * MAX_TERMS:
            raise _too_large(f"has more than {MAX_TERMS:,} terms")
    return " ".join(words), factors


def _check_expansion(algebra: str) -> None:
    """Bounds the terms before they are multiplied out, as a short formula can stand for billions of products."""
    nodes, work, terms = [DefaultFormulaParser().get_ast(algebra)], 0, dict[int, int]()
    for node in nodes:
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        sizes = [terms[id(part)] for part in getattr(node, "args", ())]
        size, symbol = sum(sizes) or 1, node.operator.symbol if len(sizes) == 2 else "+"
        if symbol in ("**", "^"):
            power = int(exponent) if (exponent := getattr(node.args[1], "token", "")[:9]).isdecimal() else 1
            work += _PRODUCT_COST * power * sizes[0] ** min(power, 30) // 2
            size = sum(math.comb(sizes[0], k + 1) for k in range(min(power, 30)))
        elif symbol in (":", "*"):
            work += _PRODUCT_COST * math.prod(sizes)
            size = math.prod(sizes) + size * (symbol == "*")
        elif symbol == "-":
            size = sizes[0]
        terms[id(node)], work = size, work + size
        if size > MAX_TERMS + 1 or work > _MAX_EXPANSION:
            raise _too_large(f"multiplies out to more than {MAX_TERMS:,} terms, or to as much work")


def _labelled_apart(factors: dict[str, Factor]) -> dict[str, Factor]:
    """A column keeps its backticks if its name is that of the intercept, or of a computed factor."""
    taken = {"Intercept", *(factor.label for factor in factors.values() if not factor.is_column)}
    return {
        name: replace(factor, label=f"`{factor.label}`")
        if factor.is_column and (factor.label in taken or is_offset(factor.label))
        else factor
        for name, factor in factors.items()
    }


@lru_cache(maxsize=64)
def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise TypeError(f"A formula is text, such as 'age + arm', not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise _too_large(f"is longer than {MAX_LENGTH:,} characters")
    shown = repr(text if len(text) < 200 else text[:200] + "...")
    try:
        algebra, factors = _with_stand_ins(text)
        _check_expansion(algebra)
        terms = formulaic.Formula(algebra)
        used = [[factor.expr for factor in term.factors] for term in terms]
    except (FormulaicError, SyntaxError, ArithmeticError, AttributeError, TypeError, StopIteration) as error:
        reason = STAND_IN.sub("...", str(error).partition("\n")[0]).rstrip(".")
        raise ValueError(
            f"The formula {shown} cannot be read: {reason}. Put a name with spaces in `backticks`."
        ) from None
    if max(map(len, used), default=0) > MAX_INTERACTION:
        raise _too_large(f"has an interaction of more than {MAX_INTERACTION} factors")
    kept = {name: factors[name] for names in used for name in names if name in factors}
    for name, factor in kept.items():
        is_whole = (
            is_offset(factor.label)
            and isinstance(factor.tree, ast.Call)
            and all(names == [name] for names in used if name in names)
        )
        if not factor.is_column and re.search(r"\boffset\(", factor.label) and not is_whole:
            raise ValueError(
                f"In the formula {shown}, offset() must be a term of its own, as in 'age + offset(2 * z)'."
            )
    return Formula(terms, _labelled_apart(kept), ["1"] in used)
