"""What the fitters of several outcomes share: their transitions' fits, and their tables by state."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks, frames, memory, order, pieces
from survgen.data.aalen_johansen import aalen_johansen
from survgen.data.cautions import cautions
from survgen.data.life_tables import Cohort, background_of, size_of
from survgen.data.stays import Graph, Stays, names_death
from survgen.data.subjects import Subjects
from survgen.data.units import checked_per_year
from survgen.families import catalogue
from survgen.families.family import Family
from survgen.fitters.adapters import fitter_of
from survgen.fitters.base import Fitter, as_convergence_error
from survgen.fitters.lifelines import printing
from survgen.fitters.regression_summaries import as_subjects
from survgen.fitters.state_records import state_record
from survgen.inference.estimate import Settings
from survgen.inference.fit import NotFittedError
from survgen.inference.fit_options import FitOptions
from survgen.inference.messages import joined
from survgen.inference.prediction import estimands
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.repeat import Seed, entropy_of
from survgen.inference.specification import checked_effect
from survgen.inference.states.model import Columns, Plan, StateFit
from survgen.inference.uncertainty.limits import Interval, lost_link, share_link
from survgen.inference.uncertainty.normal import wald_interval
from survgen.io.documents import write_document
from survgen.io.writing import PathLike

Families = Family | str | Sequence[Family | str] | Mapping[Any, Family | str | Sequence[Family | str]]
Formulas = str | Mapping[Any, str | None] | None
OTHER_CAUSES = "other causes"


class StateFitter:
    _LEVEL: ClassVar[str]  # what its tables call a state
    _kept: StateFit | None = None

    def __init__(self, family: Families, alpha: float, effect: str | Mapping[Any, str], search: str) -> None:
        self.family, self.alpha, self.search = (
            family,
            checks.significance(alpha),
            Settings.checked("mle", search).search,
        )
        self.effect = effect if isinstance(effect, Mapping) else checked_effect(effect)

    def _key(self, graph: Graph, transition: tuple[int, int]) -> Hashable:
        """What the user calls a transition."""
        raise NotImplementedError

    def _shown(self, count: int) -> range:
        """Which of so many states its tables have."""
        raise NotImplementedError

    @property
    def _fit(self) -> StateFit:
        if self._kept is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._kept

    @property
    def _keys(self) -> list[Hashable]:
        return [self._key(self._fit.graph, own) for own in self._fit.graph.transitions]

    def _plans(self, graph: Graph, formula: Formulas) -> list[Plan]:
        keys, plans = [self._key(graph, own) for own in graph.transitions], []
        for name, given in (("family", self.family), ("effect", self.effect), ("formula", formula)):
            if isinstance(given, Mapping) and (unseen := [key for key in given if key not in keys]):
                raise ValueError(
                    f"{name} names {unseen[0]!r}, which has no events. The data have {', '.join(map(repr, keys))}."
                )
        for key in keys:
            family, effect, own = (
                given.get(key) if isinstance(given, Mapping) else given for given in (self.family, self.effect, formula)
            )
            if not family:
                raise ValueError(f"family has nothing for {key!r}. Give one for each of {', '.join(map(repr, keys))}.")
            families = catalogue.by_name(family, None)
            text = None if own is None else checks.text("formula", own, "text, such as 'age + arm'")
            options = FitOptions(self.search, self.alpha, None if text == "1" else text, str(effect or "aft"))
            plans.append(Plan(_label(key), families, options))
        return plans

    def _fit_stays(
        self,
        stays: Stays,
        df: pd.DataFrame,
        formula: Formulas,
        resets: bool,
        background: object,
        death: Hashable,
        time_unit: str | None,
        columns: Columns,
    ) -> Self:
        order.checked(df=df, background=background)
        stays, graph, place = (
            replace(stays, rows=stays.rows.in_unit(time_unit).with_background(background)),
            stays.graph,
            None,
        )
        if background is not None:
            named = [k for k in graph.absorbing if names_death(graph.states[k])] or graph.absorbing
            if death is None and len(named) != 1:
                raise ValueError(f"A background needs to know which {self._LEVEL} is death. Name it with death=.")
            if (place := named[0] if death is None else graph.place("death", death)) not in graph.absorbing:
                raise ValueError(f"death={death!r} is a state that subjects leave. Name the one that ends their lives.")
        with as_convergence_error():
            fit = StateFit.of(stays, df, self._plans(graph, formula), resets, place, columns)
        keys = (_label(self._key(graph, own)) for own in graph.transitions)
        said = (
            (key, joined(own.estimate.message, *cautions(own.rows, False)))
            for key, own in zip(keys, fit.fits, strict=True)
        )
        if message := " ".join(f"For {key}: {text}" for key, text in said if text):
            warnings.warn(message, StatisticalWarning, stacklevel=3)
        self._kept = fit
        return self

    @property
    def fitters_(self) -> dict[Hashable, Fitter]:
        """Each transition's fitted model. Its curves ignore the other ways out, and so are no probabilities."""
        fit = self._fit
        return {
            key: fitter_of(own, self.alpha, name)
            for key, own, name in zip(self._keys, fit.fits, fit.names, strict=True)
        }

    @property
    def log_likelihood_(self) -> float:
        """The sum over the transitions."""
        return sum(own.estimate.log_likelihood for own in self._fit.fits)

    @property
    def AIC_(self) -> float:
        """Akaike's information criterion. It compares the two clocks too."""
        return sum(2 * (own.estimate.effective_df - own.estimate.log_likelihood) for own in self._fit.fits)

    @property
    def transitions_(self) -> pd.DataFrame:
        """A row for each transition and each family that was tried, with its AIC and whether it was chosen."""
        fit, rows = self._fit, {}
        for key, own, chosen, aics in zip(self._keys, fit.fits, fit.names, fit.aics, strict=True):
            for name in sorted(aics, key=aics.__getitem__):
                rows[_label(key), name] = (
                    own.data.n_events,
                    aics[name] if aics[name] < math.inf else math.nan,
                    name == chosen,
                )
        return pd.DataFrame(
            rows.values(),
            pd.MultiIndex.from_tuples(rows, names=["transition", "model"]),
            ["events", "aic", "is_chosen"],
        )

    def _stacked(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """A fit without covariates has its parameters on their own scale."""
        levelled = (
            own if own.index.nlevels == 2 else own.set_axis(pd.MultiIndex.from_product([own.index, [""]]))
            for own in tables
        )
        return pd.concat(levelled, keys=map(_label, self._keys), names=["transition", "param", "covariate"])

    @property
    def summary(self) -> pd.DataFrame:
        """The tables of the transitions' fits, one below the other."""
        return self._stacked([own.summary for own in self.fitters_.values()]).drop(columns=["cmp to", "z", "-log2(p)"])

    def __repr__(self) -> str:
        if self._kept is None:
            return f"<survgen.{type(self).__name__}>"
        listed = ", ".join(f"{_label(key)} ({name})" for key, name in zip(self._keys, self._fit.names, strict=True))
        return f"<survgen.{type(self).__name__}: {listed}>"

    def print_summary(self, decimals: int = 2, style: str | None = None) -> None:
        """Print each transition's fit, as "ascii", "html" or "latex".

        Parameters
        ----------
        decimals : int
        style : {"ascii", "html", "latex"}, optional

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": range(1, 7), "cause": ["relapse", "death", "none"] * 2})
        >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause", censored="none")
        >>> risks.print_summary()  # doctest: +ELLIPSIS
        <survgen.C...
        """
        fit, decimals = self._fit, checks.whole_number("decimals", decimals, 0)
        above: dict[str, object] = {
            "clock": ("reset" if fit.resets else "forward") * (len(fit.graph.transient) > 1),
            "time unit": fit.unit or "",
        }
        for key, own, name in zip(self._keys, fit.fits, fit.names, strict=True):
            above[_label(key)] = f"{name}, {own.data.n_events:.10g} events, {own.estimate.status}"
        below = {"log-likelihood": f"{self.log_likelihood_:.{decimals}f}", "AIC": f"{self.AIC_:.{decimals}f}"}
        said = " ".join(
            f"For {_label(key)}: {own.estimate.message}"
            for key, own in zip(self._keys, fit.fits, strict=True)
            if own.estimate.message
        )
        status = ", ".join(dict.fromkeys(own.estimate.status for own in fit.fits))
        table = self.summary.filter(regex=r"^(coef|se|p$)")
        printing.print_table(f"<survgen.{type(self).__name__}>", above, table, below, status, said, decimals, style)

    def draws(self, count: int = 1000, random_state: Seed = None) -> pd.DataFrame:
        """Sets of all the transitions' parameters, as each of `fitters_` draws its own. One row serves all times.

        Parameters
        ----------
        count : int
        random_state : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": range(1, 7), "cause": ["relapse", "death", "none"] * 2})
        >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause", censored="none")
        >>> risks.draws(100, random_state=0).shape
        (100, 2)
        """
        entropy = entropy_of(random_state)
        return self._stacked([own.draws(count, entropy + k).T for k, own in enumerate(self.fitters_.values())]).T

    def save(self, path: PathLike) -> None:
        """Write the fitted model as JSON, without the data. `survgen.load` reads it back.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": range(1, 7), "cause": ["relapse", "death", "none"] * 2})
        >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause", censored="none")
        >>> risks.save("risks.json")
        """
        records = [own._saved(with_forecast=False) for own in self.fitters_.values()]  # noqa: SLF001
        write_document(
            path,
            state_record(self._fit, records)
            | {
                "class": "CompetingRisksFitter" if self._LEVEL == "cause" else "MultiStateFitter",
                "alpha": float(self.alpha),
            },
        )

    def _subjects(self, given: object, cohort: Cohort | None) -> Subjects:
        fit, subjects = self._fit, self._fit.subjects
        if given is not None:
            if not len(frame := as_subjects(given)):
                raise ValueError("subjects has no rows to average over.")
            order.checked(subjects=frame, background=cohort)
            subjects = subjects.like(pieces.first_rows(frame, *fit.columns[:2]))
        elif subjects.frame is None and fit.regressions:
            raise ValueError("A saved model holds no subjects to average over. Give them as subjects=.")
        if cohort is None:
            return subjects
        if fit.death is None or not isinstance(cohort, Cohort):
            raise ValueError("background here is a life table's cohort, for a model that was fitted with a background.")
        if given is None and not fit.regressions:
            subjects = Subjects(None, np.ones(size_of(cohort)))
        return subjects._replace(background=background_of(cohort, len(subjects.weights)))

    def _start(self, state: Hashable, given: object) -> tuple[Array, float]:
        fit = self._fit
        origin = checks.one_time("given", given, fit.unit)
        place = int(np.argmax(fit.start)) if state is None else fit.graph.place("start", state)
        return fit.start if state is None and not origin else np.eye(len(fit.start))[place], origin

    def _checked_times(self, name: str, times: object, origin: float) -> Array:
        t = checks.flat_floats(times, name, self._fit.unit)
        if not (len(t) and np.all((t >= origin) & (t < np.inf))):
            raise ValueError(f"{name} must be finite, and no earlier than {origin:g}, not {times!r}.")
        return t

    def _rate(self, discount: float) -> float:
        if not (yearly := checks.discount(discount)):
            return 0.0
        return math.log1p(yearly) / checked_per_year(self._fit.unit, "The discount rate is yearly")

    def _index(self, count: int, t: Array, has_times: bool, subjects: pd.Index | None = None) -> pd.Index:
        states = [[*self._fit.graph.states, OTHER_CAUSES][k] for k in self._shown(count)]
        levels = (
            ({} if subjects is None else {"subject": subjects.to_flat_index()})
            | {self._LEVEL: states}
            | ({"time": t} if has_times else {})
        )
        return (
            pd.MultiIndex.from_product(levels.values(), names=list(levels))
            if len(levels) > 1
            else pd.Index(states, name=self._LEVEL)
        )

    def _frame(
        self, by_state: Sequence[Interval], t: Array, has_times: bool, subjects: pd.Index | None = None
    ) -> pd.DataFrame:
        values = np.array([by_state[k] for k in self._shown(len(by_state))]).transpose(2, 0, 3, 1)
        return pd.DataFrame(values.reshape(-1, 4), self._index(len(by_state), t, has_times, subjects), Interval._fields)

    def _table(
        self,
        times: object,
        rate: float | None,
        subjects: object,
        contrast: str | None,
        each: bool,
        state: Hashable,
        given: object,
        cohort: Cohort | None,
    ) -> pd.DataFrame:
        fit, (start, origin), chosen = self._fit, self._start(state, given), self._subjects(subjects, cohort)
        t, each = self._checked_times("times" if rate is None else "horizon", times, origin), checks.flag("each", each)
        if each and chosen.frame is None:
            raise ValueError("each=True needs the subjects. Give them as subjects=.")
        memory.check_curves(len(chosen.weights) if each else 1, len(t), len(Interval._fields) * len(fit.graph.states))

        def by_state(own: Subjects) -> list[Estimand]:
            return fit.occupancy(own, start, origin, self.alpha, each, self._LEVEL == "cause").estimands(t, rate)

        def table(found: list[Estimand]) -> pd.DataFrame:
            labels = chosen.frame.index if each and chosen.frame is not None else None
            return self._frame([own.interval() for own in found], t, rate is None or np.ndim(times) > 0, labels)  # type: ignore[arg-type]

        if contrast is None:
            return table(by_state(chosen))
        first, *later = levels = fit.levels(checks.text("contrast", contrast, "the name of a column"), chosen.frame)
        assert chosen.frame is not None
        rows = {level: by_state(chosen._replace(frame=chosen.frame.assign(**{contrast: level}))) for level in levels}
        rows |= {f"{level} - {first}": list(map(estimands.difference, rows[level], rows[first])) for level in later}
        return pd.concat({label: table(found) for label, found in rows.items()}, names=[contrast])

    def observed(
        self, times: ArrayLike, by: str | None = None, *, start: Hashable = None, given: float = 0.0, area: bool = False
    ) -> pd.DataFrame:
        """Aalen and Johansen's estimate from the fitted rows, which rests on no model.

        Parameters
        ----------
        times : array_like
        by : str, optional
            A column of the data, such as the arm. Each of its levels gets its own estimate, which is not adjusted.
        start, given
            The state and the time to start from, as for the model's figures.
        area : bool
            Give the time spent in each state up to `times`, and not the share in it.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by any level, the state or cause, and time. They are NaN beyond
            follow-up.

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": [1, 2, 3, 4, 5, 6], "cause": [0, 1, 1, 2, 2, 0]})
        >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause")
        >>> risks.observed([6])["estimate"].round(2).tolist()
        [0.4, 0.4]
        """
        fit, (shares, origin), area = self._fit, self._start(start, given), checks.flag("area", area)
        if (stays := fit.stays) is None or fit.frame is None:
            raise NotFittedError("This needs the data, and a saved model holds none. Fit the model again.")
        t = self._checked_times("times", times, origin)
        most = t - origin if area else np.ones(len(t))

        def table(chosen: Any) -> pd.DataFrame:
            own = stays.initial_shares(chosen) if start is None and not origin else shares
            found, by_state = aalen_johansen(stays, chosen, own, origin, t, area), []
            for state, (estimate, se) in enumerate(zip(*found, strict=True)):
                is_transient = state in fit.graph.transient
                with np.errstate(all="ignore"):
                    kept = (estimate if is_transient else most - estimate) / most
                    spread = np.where(se > 0, se / most / np.abs(kept * np.log(kept)), 0.0)
                    link = (share_link if is_transient else lost_link)(most)
                    limits = wald_interval(link, np.log(-np.log(kept)), spread, self.alpha)[2:]
                by_state.append(
                    Interval(*np.array([estimate, se, *np.where(se > 1e-7 * most, limits, estimate)])[:, None])
                )
            return self._frame(by_state, t, True)

        if by is None:
            return table(np.ones(len(stays.rows), bool))
        groups = frames.column(fit.frame, by)
        checks.refuse_rows(
            f"The column {by!r}", groups.isna().to_numpy(), groups.to_numpy(), "is missing", "Give every row its group."
        )
        return pd.concat(
            {
                level: table((groups == level).to_numpy())
                for level in pd.Categorical(groups).remove_unused_categories().categories
            },
            names=[by],
        )


def _label(key: Hashable) -> str:
    return " \u2192 ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def state_fit_of(fitter: object) -> StateFit:
    """The one door from these fitters to the layers above."""
    if not isinstance(fitter, StateFitter):
        raise TypeError(f"This takes a fitted MultiStateFitter or CompetingRisksFitter, not {type(fitter).__name__}.")
    return fitter._fit  # noqa: SLF001
