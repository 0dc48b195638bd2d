"""One factor of a formula, such as log(age): arithmetic on columns, and a fixed list of functions.

A formula may come from a saved file, so it is never run as Python. Its syntax tree is checked and then walked here,
which also keeps the arithmetic in float64 and the columns' names out of any code.
"""

import ast
import inspect
import operator
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS

MAX_DEPTH = 100
MAX_BASIS = 100  # of a spline or polynomial: its degrees of freedom, its degree and its knots

_NUMPY = "log log1p log2 log10 exp expm1 sqrt abs square power minimum maximum clip where sin cos tanh floor"
_ELEMENTWISE = {f"np.{name}": getattr(np, name) for name in _NUMPY.split()}
_ELEMENTWISE |= {name: getattr(np, name) for name in ("log", "log2", "log10", "exp")}
_BASES = {name: TRANSFORMS[name] for name in ("bs", "cr", "cs", "cc", "poly")}
_LEARNING = _BASES | {name: TRANSFORMS[name] for name in ("center", "scale", "standardize")}
_CONTRASTS = {name: TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")} | {
    f"contr.{name}": getattr(TRANSFORMS["contr"], name)
    for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS")
}
_FUNCTIONS = (
    _ELEMENTWISE | _LEARNING | _CONTRASTS | {name: TRANSFORMS[name] for name in "CI"} | {"offset": TRANSFORMS["I"]}
)

Operations = dict[type, Callable[..., Any]]
_ARITHMETIC: Operations = {ast.Add: operator.add, ast.Sub: operator.sub, ast.UAdd: operator.pos, ast.USub: operator.neg}
_ARITHMETIC |= {ast.Mult: operator.mul, ast.Div: operator.truediv, ast.Pow: operator.pow}
_ARITHMETIC |= {ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod}
_LOGIC: Operations = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.Invert: operator.invert}
_LOGIC |= {ast.BitXor: operator.xor, ast.RShift: operator.rshift, ast.Eq: operator.eq, ast.NotEq: operator.ne}
_LOGIC |= {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_LOGIC |= {ast.In: lambda a, b: pd.Series(a).isin(b), ast.NotIn: lambda a, b: ~pd.Series(a).isin(b)}
# A saved model of format 1 was fitted with NumPy's arithmetic on flags, and has to predict with it.
_ON_FLAGS: Operations = {ast.Add: operator.or_, ast.USub: operator.invert}


class _NotAllowed(Exception):
    pass


def column_name(spelling: str) -> str:
    return spelling[1:-1] if spelling.startswith("`") else spelling


def _is_contrast(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id in _CONTRASTS


def _respelt(tree: ast.expr, spelling: Callable[[str], str]) -> ast.expr:
    """A copy with each name changed. A dotted name, as R's columns and NumPy's functions have, counts as one."""

    class Speller(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.Name:
            return ast.Name(spelling(node.id))

        def visit_Attribute(self, node: ast.Attribute) -> ast.Name:
            if not isinstance(owner := self.visit(node.value), ast.Name):
                raise _NotAllowed(f"the attribute {node.attr}")
            return ast.Name(f"{owner.id}.{node.attr}")

    respelt: ast.expr = Speller().visit(deepcopy(tree))
    return respelt


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _check_basis(name: str, node: ast.Call) -> None:
    if any(isinstance(part, ast.Call) and ast.unparse(part.func) in _BASES for part in ast.walk(node.args[0])):
        raise _NotAllowed("a spline or polynomial of another")
    signature = inspect.signature(_BASES[name])
    given = dict(zip(signature.parameters, node.args, strict=False)) | {word.arg: word.value for word in node.keywords}
    for option in {"df", "degree", "knots"} & set(given):
        if list(_columns_in(given[option])):
            raise _NotAllowed(f"a column for {option}")
        value = _Evaluation(pd.DataFrame(), {}, {}).of(given[option])
        if value is not None and not (np.size(value) if option == "knots" else value) <= MAX_BASIS:
            raise ValueError(f"In {name}(), {option} is beyond the limit of {MAX_BASIS}. Use a smaller one.")


def _arguments(node: ast.Call) -> list[ast.expr]:
    """Those that are values, once the call itself is checked."""
    name = ast.unparse(node.func)
    if name not in _FUNCTIONS:
        raise _NotAllowed(f"the function {name}")
    words = [word.arg or "_" for word in node.keywords]
    if name in _ELEMENTWISE:
        # NumPy takes one more argument as the place to write its result.
        if len(node.args) > getattr(_ELEMENTWISE[name], "nin", 3) or set(words) - {"a_min", "a_max", "min", "max"}:
            raise _NotAllowed(f"an extra argument to {name}")
    elif any(word.startswith("_") for word in words):
        raise _NotAllowed("that keyword")
    options = [*node.args[1:], *(word.value for word in node.keywords)]
    return [*node.args[:1], *(part for part in options if not (name == "C" and _is_contrast(part)))]


def _columns_in(node: ast.expr) -> Iterator[str]:
    """Raises _NotAllowed for anything that `_Evaluation` does not know."""
    parts: list[ast.expr] = []
    match node:
        case ast.Name(id=spelling):
            yield column_name(spelling)
        case ast.Constant(value=str(text)) if set(text) & set('"`\\\n'):  # formulaic's tokenizer could end it early
            raise _NotAllowed("text with a double quote, a backtick or a backslash in it")
        case ast.Constant(value=None | bool() | int() | float() | str()):
            pass
        case ast.List(elts=items) | ast.Tuple(elts=items):
            parts = items
        case ast.UnaryOp() if type(node.op) in _ARITHMETIC | _LOGIC:
            parts = [node.operand]
        case ast.BinOp() if type(node.op) in _ARITHMETIC | _LOGIC:
            parts = [node.left, node.right]
        case ast.Compare() if all(type(op) in _LOGIC for op in node.ops):
            parts = [node.left, *node.comparators]
        case ast.Call():
            parts = _arguments(node)
        case _:
            raise _NotAllowed(repr(ast.unparse(node)[:40]))
    for part in parts:
        yield from _columns_in(part)
    if isinstance(node, ast.Call) and node.args and (name := ast.unparse(node.func)) in _BASES:
        _check_basis(name, node)


def _is_flags(value: Any) -> bool:
    return bool(getattr(value, "dtype", None) == np.bool_)


def _number(value: Any, keeps_whole: bool = False) -> Any:
    """Numbers of any type as wide ones. Text and constants pass unchanged."""
    if isinstance(value, list):
        raise ValueError("a list is not a number")
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        value = pd.Series(value.to_numpy())
    if type(value) not in (pd.Series, np.ndarray) or value.dtype.kind not in "fiub":
        return value
    return value.astype(np.int64 if keeps_whole and value.dtype.kind != "f" else np.float64)


@dataclass(frozen=True)
class _Evaluation:
    frame: pd.DataFrame
    state: dict[str, Any]  # what each call of a learning function has learnt
    identifiers: Mapping[str, str]  # for the columns, in the keys of `state`
    is_fitting: bool = True
    counts_flags: bool = True
    is_for_levels: bool = False  # whole numbers then stay whole, since they name the levels

    def _operated(self, op: ast.AST, *operands: Any) -> Any:
        if type(op) in _LOGIC:
            return _LOGIC[type(op)](*operands)
        if not self.counts_flags and type(op) in _ON_FLAGS and all(map(_is_flags, operands)):
            return _ON_FLAGS[type(op)](*operands)
        numbers = [_number(operand, self.is_for_levels) for operand in operands]
        if not isinstance(op, ast.Add) and any(np.asarray(number).dtype.kind in "OU" for number in numbers):
            raise ValueError("arithmetic needs numbers, and not text")
        if isinstance(op, ast.Pow) and np.ndim(numbers[0]) == np.ndim(numbers[1]) == 0:
            return np.float64(numbers[0]) ** numbers[1]  # Python's whole numbers have no bound
        return _ARITHMETIC[type(op)](*numbers)

    def _called(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func)
        inner = replace(self, is_for_levels=name == "C" or (self.is_for_levels and name not in _LEARNING))

        def option(part: ast.expr) -> Any:
            return _CONTRASTS[ast.unparse(part)] if name == "C" and _is_contrast(part) else inner.of(part)

        arguments = [*map(inner.of, node.args[:1]), *map(option, node.args[1:])]
        keywords = {str(word.arg): option(word.value) for word in node.keywords}
        if name == "offset" and np.asarray(_number(arguments[0])).dtype.kind != "f":
            raise ValueError("an offset must be a column of numbers")
        if name in _ELEMENTWISE or name == "offset":
            arguments = [_number(argument, inner.is_for_levels) for argument in arguments]
        elif name in _LEARNING:
            key = ast.unparse(_respelt(node, lambda spelling: self.identifiers.get(column_name(spelling), spelling)))
            if not self.is_fitting and key not in self.state:
                raise ValueError("the model does not hold what this function learnt, so fit it again")
            arguments[0], keywords["_state"] = _number(arguments[0]), self.state.setdefault(key, {})
        result = _FUNCTIONS[name](*arguments, **keywords)
        if name in ("cr", "cs", "cc"):
            # Unless they are constrained these columns add up to 1, which formulaic does not allow for.
            if self.is_fitting and np.allclose(sum(result.values()), 1):
                keywords["_state"]["spans_intercept"] = True
            if keywords["_state"].get("spans_intercept"):
                return FactorValues(result, spans_intercept=True, drop_field=next(iter(result)))
        return pd.Series(result, dtype=object) if type(result) is np.ndarray and result.dtype.kind in "OU" else result

    def of(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self.frame[column_name(node.id)]
            case ast.Constant():
                return node.value
            case ast.List() | ast.Tuple():
                return [self.of(item) for item in node.elts]
            case ast.UnaryOp():
                return self._operated(node.op, self.of(node.operand))
            case ast.BinOp():
                return self._operated(node.op, self.of(node.left), self.of(node.right))
            case ast.Compare():
                sides = [self.of(side) for side in (node.left, *node.comparators)]
                return reduce(operator.and_, map(self._operated, node.ops, sides, sides[1:]))
        assert isinstance(node, ast.Call)
        return self._called(node)


@dataclass(frozen=True)
class Factor:
    """`label` names it in tables. The names in `tree` are spelt as in the formula, with any backticks."""

    label: str
    tree: ast.expr
    columns: tuple[str, ...]

    @staticmethod
    def of_column(name: str) -> "Factor":
        return Factor(name, ast.Name(f"`{name}`"), (name,))

    @staticmethod
    def of_code(code: str, spellings: Mapping[str, str]) -> "Factor":
        """`code` has a stand-in for each name that Python could not read; `spellings` gives the names back."""
        try:
            tree = ast.parse(code.strip(), mode="eval").body
        except (RecursionError, MemoryError):  # the parser's own limits on depth
            tree = None
        if tree is None or _depth(tree) > MAX_DEPTH:
            raise ValueError(
                f"A term of the formula is more than {MAX_DEPTH} operations deep, which is the limit. Compute it as a "
                "column first."
            )
        try:
            tree = _respelt(tree, lambda name: spellings.get(name, name))
            if isinstance(tree, ast.Name):
                return Factor.of_column(column_name(tree.id))
            return Factor(ast.unparse(tree), tree, tuple(sorted(set(_columns_in(tree)))))
        except _NotAllowed as error:
            raise ValueError(
                f"The formula's term {ast.unparse(tree)[:100]} uses {error}, which is not allowed. Compute it as a "
                f"column first; a formula takes arithmetic, comparisons and these functions: "
                f"{', '.join(sorted(_FUNCTIONS))}."
            ) from None

    @property
    def is_column(self) -> bool:
        return isinstance(self.tree, ast.Name)

    @property
    def is_direct(self) -> bool:
        """Whether its values, or its levels, are a column's own."""
        match self.tree:
            case ast.Name() | ast.Call(func=ast.Name(id="C"), args=[ast.Name(), *_]):
                return True
        return False

    @property
    def longest_list(self) -> int:
        """It bounds the levels that the formula itself may spell out."""
        return max(
            (len(node.elts) for node in ast.walk(self.tree) if isinstance(node, ast.List | ast.Tuple)), default=0
        )

    def values(
        self,
        frame: pd.DataFrame,
        state: dict[str, Any],
        *,
        is_fitting: bool,
        counts_flags: bool,
        names: Mapping[str, str],
    ) -> Any:
        """As formulaic encodes them. `state` holds knots and centres, under the calls' text with `names` in it."""
        evaluation = _Evaluation(frame, state, names, is_fitting, counts_flags)
        try:
            found = evaluation.of(self.tree)
        except (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
            raise ValueError(f"The formula's term {self.label} does not suit the data: {error}") from None
        is_numbers = type(found) in (pd.Series, np.ndarray) and found.dtype.kind in "fiub"
        return found.astype(np.float64) if is_numbers else found
