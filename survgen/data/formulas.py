"""Parses a model formula, and admits only arithmetic on columns and a fixed list of functions.

formulaic evaluates a formula's factors as Python. A formula may come from a saved file, so every factor is
checked first, and fits take the same formulas so that whatever fits can also be saved.
"""

import ast
import re
from functools import lru_cache
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.utils.code import sanitize_variable_names

_NUMPY = "log log1p log2 log10 exp expm1 sqrt abs square power minimum maximum clip where sin cos tanh floor"
_TRANSFORMS = "C I bs cr cs cc poly center scale standardize log log2 log10 exp Treatment Sum Helmert Poly Diff"
_CONTRASTS = {f"contr.{name}" for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS")}
_FUNCTIONS = {*_TRANSFORMS.split(), *(f"np.{name}" for name in _NUMPY.split()), *_CONTRASTS}
_PLAIN_NODES = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.operator, ast.unaryop, ast.cmpop)


def _refuse(factor: str, what: str) -> ValueError:
    return ValueError(
        f"The formula's term {factor} uses {what}, which is not allowed. Compute it as a column first; a formula "
        f"takes arithmetic, comparisons and these functions: {', '.join(sorted(_FUNCTIONS))}."
    )


def _names_in(node: ast.AST, factor: str) -> set[str]:
    if isinstance(node, ast.Name):
        if node.id.startswith("__"):
            raise _refuse(factor, node.id)
        return {node.id}
    if isinstance(node, ast.Constant):
        # formulaic pastes the text of a call into new code, where a quote could end a string early.
        if isinstance(node.value, bytes) or (isinstance(node.value, str) and re.search(r"[\"'`\\\n]", node.value)):
            raise _refuse(factor, "text with a quote or a backslash in it")
        return set()
    if isinstance(node, ast.Call):
        if ast.unparse(node.func) not in _FUNCTIONS:
            raise _refuse(factor, f"the function {ast.unparse(node.func)}")
        if any(word.arg is None or word.arg.startswith("_") or word.arg == "out" for word in node.keywords):
            raise _refuse(factor, "that keyword")
        options = [part for part in node.args[1:] if not (isinstance(part, ast.Name) and part.id in _FUNCTIONS)]
        children: list[ast.AST] = [*node.args[:1], *options, *(word.value for word in node.keywords)]
    elif isinstance(node, ast.Attribute) and ast.unparse(node) in _CONTRASTS:
        return set()
    elif isinstance(node, _PLAIN_NODES):
        children = [child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.Load)]
    else:
        raise _refuse(factor, repr(ast.unparse(node)))
    names = set[str]().union(*(_names_in(child, factor) for child in children))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift) and not names:
        raise _refuse(factor, "a power of constants")
    return names


def _columns_of(factor: Any) -> list[str]:
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval")
    return sorted(aliases.get(name, name) for name in _names_in(tree.body, factor.expr))


@lru_cache(maxsize=64)
def parse(text: str) -> tuple[Any, dict[str, list[str]]]:
    """The formula, and the columns that each of its factors reads."""
    if not isinstance(text, str):
        raise TypeError(f"A formula is text, such as 'age + arm', not {text!r}.")
    if "~" in re.sub(r"`[^`]*`", "", text).lstrip("~ "):
        raise ValueError(f"The formula {text!r} has a left-hand side. Give the covariates alone, as in 'age + arm'.")
    try:
        formula = Formula(text)
        factors = {factor.expr: _columns_of(factor) for term in formula for factor in term.factors}
    except (FormulaicError, SyntaxError, AttributeError, RecursionError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(
            f"The formula {text!r} cannot be read: {reason} Put a name with spaces in `backticks`."
        ) from None
    if "1" not in map(str, formula):
        raise ValueError(f"The formula {text!r} removes the intercept, which these models need. Leave it in.")
    return formula, factors
