"""Covariates as a matrix, built by formulaic in the same way for fitting and for every later prediction."""

from __future__ import annotations

import math
import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from survgen._kernels import Array, Mask
from survgen.data import checks
from survgen.data.factors import MAX_BASIS, Factor
from survgen.data.formulas import STAND_IN, Formula, parse
from survgen.data.frames import Covariates
from survgen.data.observations import Observations

MAX_COLUMNS = 5_000  # counting every level, also those that the coding then leaves out
_FILTERING = threading.RLock()  # all threads share the filters of warnings, so one at a time may change them


def _plain(value: Any) -> Any:
    """formulaic's state as JSON data. Dictionaries become pairs, since some have integer keys."""
    if isinstance(value, dict):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"The level {value!r} cannot be saved. Convert its column to text before fitting.")


def _restored(value: Any, longest: int) -> Any:
    items = value.get("array", value.get("pairs")) if isinstance(value, dict) else value
    if not isinstance(items, list):
        return value
    if len(items) > longest:
        raise ValueError(f"a list of knots or levels is longer than the limit of {longest:,}")
    if isinstance(value, list):
        return [_restored(item, longest) for item in items]
    return np.array(items, float) if "array" in value else {key: _restored(item, longest) for key, item in items}


@dataclass(frozen=True)
class Design:
    """A formula with what it learnt from the data: levels, knots and centres. It has no intercept column."""

    formula: str
    columns: tuple[str, ...] = ()
    levels: dict[str, list[Any]] = field(default_factory=dict)  # by the factor's label
    transform_state: dict[str, Any] = field(default_factory=dict)
    counts_flags: bool = True  # whether True + True is 2
    left_out: tuple[str, ...] = ()  # columns of the formula that the model does without
    terms: tuple[str, ...] = field(default=(), compare=False)  # each column's; a saved design has none

    @staticmethod
    def learn(formula: str, source: Covariates) -> tuple[Design, Array]:
        """The design, and its matrix with one row for each column."""
        parsed = parse(formula)
        design, matrix = _listed(formula, source) or Design(formula)._built(source.frame(parsed.columns), True)  # noqa: SLF001
        for name, found in design.levels.items():
            if len(found) < 2:
                raise ValueError(f"The column {name!r} is constant, so its effect cannot be estimated. Leave it out.")
        return design, matrix

    def _built(self, covariates: pd.DataFrame, is_fitting: bool) -> tuple[Design, Array]:
        parsed, state = parse(self.formula), dict(self.transform_state)
        known = {name: self.levels[own.label] for name, own in parsed.factors.items() if own.label in self.levels}
        values, widths = {}, {}
        with _FILTERING, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            for name, factor in parsed.factors.items():
                options = {"is_fitting": is_fitting, "counts_flags": self.counts_flags}
                values[name] = factor.values(covariates, state, names=parsed.identifiers, **options)
                widths[name] = len(known[name]) if name in known else max(_width(values[name]), factor.longest_list)
                _check_width(sum(widths.values()))
            _check_width(sum(math.prod(widths.get(own.expr, 1) for own in term.factors) for term in parsed.terms))
            categorical = formulaic.parser.types.Factor.Kind.CATEGORICAL
            encoders = {name: (categorical, {"categories": found}) for name, found in known.items()}
            spec = formulaic.ModelSpec(parsed.terms, output="numpy", na_action="ignore", encoder_state=encoders)
            try:
                built = spec.get_model_matrix(covariates[[]], context=values)
            except (FormulaicError, DataMismatchWarning, ValueError, TypeError, AttributeError) as error:
                (reason,) = _labelled([str(error)], parsed)
                raise ValueError(f"The formula {self.formula} does not suit the data: {reason}") from None
        encodings = built.model_spec.encoder_state.items()
        levels = {
            parsed.factors[name].label: list(own["categories"]) for name, (_, own) in encodings if "categories" in own
        }
        columns = _labelled(built.model_spec.column_names[parsed.has_intercept :], parsed)
        by_term = built.model_spec.term_indices.items()
        terms = _labelled([str(term) for term, own in by_term for _ in own][parsed.has_intercept :], parsed)
        design = replace(self, columns=columns, terms=terms, levels=levels, transform_state=state)
        return design, _finite(columns, np.asarray(built)[:, int(parsed.has_intercept) :].T, len(covariates))

    @property
    def factors(self) -> list[Factor]:
        return list(parse(self.formula).factors.values())

    @property
    def _direct_levels(self) -> list[tuple[str, list[Any]]]:
        """The columns whose own values are a factor's levels, with those levels."""
        direct = [factor for factor in self.factors if factor.is_direct and factor.label in self.levels]
        return [(factor.columns[0], self.levels[factor.label]) for factor in direct]

    def matrix(self, frame: pd.DataFrame) -> Array:
        """A new array, with one row for each column."""
        source = Covariates(frame)
        if (listed := _listed(self.formula, source, self.levels)) and listed[0].columns == self.columns:
            return listed[1]
        covariates = source.frame(parse(self.formula).columns)
        for name, levels in self._direct_levels:
            values, remedy = covariates[name], f"The model was fitted on the levels {levels}."
            unseen = ~values.isin(levels).to_numpy()
            checks.refuse_rows(f"The column {name!r}", unseen, values.to_numpy(), "has an unseen level", remedy)
        for name, label in ((factor.columns[0], factor.label) for factor in self.factors if factor.is_column):
            if label in self.levels:
                covariates[name] = covariates[name].astype("category")
            elif covariates[name].dtype.kind not in "fiub":
                raise ValueError(f"The column {name!r} held numbers in the fit, but does not here. Convert it.")
        design, matrix = self._built(covariates, is_fitting=False)
        if design.without(self.left_out).columns != self.columns:
            raise ValueError(f"These data give the columns {design.columns}, but the fit had {self.columns}.")
        return matrix[[name in self.columns for name in design.columns]] if self.left_out else matrix

    def without(self, columns: Sequence[str]) -> Design:
        is_kept = [own not in columns for own in self.columns]
        kept, terms = (tuple(compress(own, is_kept)) for own in (self.columns, self.terms))
        return replace(self, columns=kept, terms=terms, left_out=tuple(columns))

    def levels_of(self, column: str) -> list[Any] | None:
        """Those of a column that is coded by its own values, with the reference level first."""
        for factor in self.factors:
            if factor.is_direct and factor.columns == (column,) and (levels := self.levels.get(factor.label)):
                names = ":".join((*self.columns, *self.left_out))
                uncoded = [level for level in levels if f"{factor.label}[T.{level}]" not in names]
                return list(dict.fromkeys([*uncoded, *levels])) if len(uncoded) == 1 else levels
        return None

    def knows(self, frame: pd.DataFrame) -> Mask:
        """Which rows have no level that is new."""
        is_known = np.ones(len(frame), dtype=bool)
        for name, levels in self._direct_levels:
            is_known &= pd.Series(Covariates(frame)[name].values).isin(levels).to_numpy()
        return is_known

    def record(self) -> dict[str, Any]:
        states = {"levels": _plain(self.levels), "transform_state": _plain(self.transform_state)}
        states |= {"left_out": list(self.left_out)} if self.left_out else {}
        return {"formula": self.formula, "columns": list(self.columns), "counts_flags": self.counts_flags, **states}

    @staticmethod
    def from_record(record: dict[str, Any]) -> Design:
        formula, counts_flags = record["formula"], record.get("counts_flags")
        if counts_flags is None:  # in format 1, a column called 1 or called nothing was no part of the model
            formula = re.sub(r"(^|\+) *`1?` *(?=\+|$)", r"\1 1 ", formula)
        parse(formula)
        states = _restored(record["levels"], MAX_COLUMNS), _restored(record["transform_state"], 10 * MAX_BASIS)
        columns, left_out = (tuple(map(str, names)) for names in (record["columns"], record.get("left_out", ())))
        return Design(formula, columns, *states, bool(counts_flags), left_out)

    def levels_without_events(self, source: Covariates, matrix: Array, rows: Observations) -> list[str]:
        """Descriptions of the groups whose effect runs to infinity."""
        failed = rows.has_failed if rows.weights is None else rows.has_failed & (rows.weights > 0)
        if not len(events := np.flatnonzero(failed)):
            return []
        found = []
        for name, levels in self._direct_levels:
            values, codes, own = source[name]
            seen = set(pd.unique(values[events]) if codes is None else compress(own or (), np.bincount(codes[events])))
            found += [f"{name} = {level}" for level in levels if level not in seen]
        for name, values in zip(self.columns, matrix, strict=True):
            is_alike = (
                not (found or checks.is_offset(name))
                and len(set(values[events[:50]].tolist())) == 1
                and np.ptp(values[events]) == 0
            )
            if is_alike and values[events[0]] in (values.min(), values.max()):
                found.append(f"{name} other than {values[events[0]]:g}")
        return found


def _width(values: Any) -> int:
    """How many columns a factor can give."""
    if isinstance(values, dict):
        return len(values)
    if np.ndim(values) != 1:
        return math.prod(np.shape(values)[1:])
    return (
        1
        if type(values) in (pd.Series, np.ndarray) and values.dtype.kind == "f"
        else len(pd.unique(np.asarray(values)))
    )


def _check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"With its levels and splines the formula gives more than {MAX_COLUMNS:,} columns, which is the limit. "
            "Use fewer, and check that no identifier, and no column of numbers held as text, is among the covariates."
        )


def _labelled(texts: Iterable[str], parsed: Formula) -> tuple[str, ...]:
    """With the factors' labels for their stand-ins. Where two would read alike, they get their backticks."""

    def label(match: re.Match[str]) -> str:
        return parsed.factors[match[0]].label if match[0] in parsed.factors else match[0]

    texts = list(texts)
    plain = [STAND_IN.sub(label, text) for text in texts]
    counts = Counter(dict(zip(texts, plain, strict=True)).values())
    quoted = (STAND_IN.sub(lambda match: f"`{label(match)}`", text) for text in texts)
    return tuple(own if counts[own] == 1 else other for own, other in zip(plain, quoted, strict=True))


def _listed(formula: str, source: Covariates, known: dict[str, list[Any]] | None = None) -> tuple[Design, Array] | None:
    """Most formulas only list columns. Coding those here takes a tenth of formulaic's time, with the same result.

    `known` are the levels of a fit. It is None for any other formula, and for data that do not suit those.
    """
    parsed, labels, parts, levels = parse(formula), list[str](), list[Any](), dict[str, list[Any]]()
    is_list = all(len(term.factors) == 1 for term in parsed.terms)
    if not (is_list and parsed.has_intercept and all(factor.is_column for factor in parsed.factors.values())):
        return None
    terms = list[str]()
    for factor in parsed.factors.values():
        values, codes, own = source[factor.columns[0]]
        if known is not None and (own is not None or factor.label in known):
            fitted = known.get(factor.label, [])
            if own is None or codes is None or not set(own) <= set(fitted):
                return None
            codes, own = np.array([fitted.index(level) for level in own], np.intp)[codes], fitted
        if own is not None:
            _check_width(len(labels) + len(levels) + len(own))
            labels += [f"{factor.label}[T.{level}]" for level in own[1:]]
            parts += [codes == k for k in range(1, len(own))]
            levels[factor.label] = own
        elif values.dtype.kind in "fiub":
            labels.append(factor.label)
            parts.append(values)
        else:
            return None
        terms += [factor.label] * (len(labels) - len(terms))
    if len(set(labels)) < len(labels):
        return None
    return Design(formula, tuple(labels), levels, terms=tuple(terms)), _finite(labels, parts, len(source.index))


def _finite(names: Sequence[str], columns: Any, n_rows: int) -> Array:
    matrix = np.array(columns, dtype=np.float64, order="C").reshape(len(names), n_rows)
    if not np.isfinite(matrix).all():
        for name, values in zip(names, matrix, strict=True):
            remedy = "Mend those rows, or change the formula."
            checks.refuse_rows(f"The column {name!r}", ~np.isfinite(values), values, "is not finite", remedy)
    return matrix
