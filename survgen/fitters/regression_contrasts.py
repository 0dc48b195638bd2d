"""A regression's summaries over a population, and its contrasts between the levels of one covariate."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import frames
from survgen.data.checks import flat_floats
from survgen.data.observations import Population
from survgen.fitters.lifelines.regression_hooks import RegressionSurface, as_subjects
from survgen.inference import intervals, predictions
from survgen.inference.estimate import Estimate
from survgen.inference.predictions import Linearised
from survgen.inference.uncertainty.limits import Interval, never_rising

Average = Callable[[Estimate, Population, Array, float, bool], Linearised]
_MOST_LEVELS = 20


class RegressionContrasts(RegressionSurface):
    def standardized_survival(self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None) -> pd.DataFrame:
        """Survival averaged over the subjects of `df`, with the fit's weights column if `df` has it.

        Parameters
        ----------
        df : DataFrame
            The population. It is taken as given, so intervals carry the coefficients' error alone.
        times : array_like
        contrast : str, optional
            A column such as the treatment arm. Everyone is given each of its levels in turn, and each later
            level is also compared with the first, which is the formula's reference, in rows such as "B - A".

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by time, or with `contrast` by level and time.
        """
        t = flat_floats(times)
        return self._standardised(predictions.mean_survival, df, t, np.ones(len(t)), contrast)

    def standardized_restricted_mean(
        self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None
    ) -> pd.DataFrame:
        """As `standardized_survival`, for the expected time alive up to each of `times`."""
        t = flat_floats(times)
        return self._standardised(predictions.restricted_means, df, t, t, contrast)

    def _standardised(self, average: Average, df: Any, t: Array, most: Array, contrast: str | None) -> pd.DataFrame:
        frame, fit = as_subjects(df), self._estimate
        if not len(frame):
            raise ValueError("df has no rows to average over.")
        is_weighted = self.weights_col is not None and self.weights_col in frame.columns
        weights = frame[self.weights_col].to_numpy(float) if is_weighted else np.ones(len(frame))

        def over(subjects: pd.DataFrame) -> intervals.Average:
            population = Population.merged(self._covariates(subjects), weights)
            # A difference asks again for what each level has had. A fit is known by its coefficients.
            known: dict[tuple[bytes, bool], Linearised] = {}

            def remembered(fit: Estimate, with_gradient: bool) -> Linearised:
                if (key := (fit.coefficients.tobytes(), with_gradient)) not in known:
                    known[key] = average(fit, population, t, 0.0, with_gradient)
                return known[key]

            return remembered

        def alone(mean: intervals.Average) -> Interval:
            found = intervals.of_shares(fit, mean, most, self.alpha)
            return never_rising(t, found) if average is predictions.mean_survival else found

        def table(interval: Interval) -> pd.DataFrame:
            return pd.DataFrame(interval._asdict(), index=pd.Index(t, name="time"))

        if contrast is None:
            return table(alone(over(frame)))
        first, *later = levels = self._contrast_levels(frame, contrast)
        found = {level: over(frame.assign(**{contrast: level})) for level in levels}
        tables = {level: table(alone(found[level])) for level in levels}
        for level in later:
            difference = intervals.of_difference(fit, found[level], found[first], most, self.alpha)
            tables[f"{level} - {first}"] = table(difference)
        return pd.concat(tables, names=[contrast])

    def _levels(self, contrast: str, frame: pd.DataFrame) -> list[Any]:
        """The formula's, with its reference first; or the numbers in `frame`, or failing that in the fitted data."""
        if contrast not in self._central_values.columns:
            raise ValueError(f"contrast={contrast!r} is not a covariate of this model: {list(self._central_values)}.")
        if known := next(filter(None, (design.levels_of(contrast) for design in self._designs.values())), None):
            return known
        sources = (frames.column(own, contrast) for own in (frame, self._frame) if contrast in own.columns)
        return next((own for values in sources if len(own := sorted(values.dropna().unique().tolist())) > 1), [])

    def _contrast_levels(self, frame: pd.DataFrame, contrast: str) -> list[Any]:
        levels = self._levels(contrast, frame)
        if not 2 <= len(levels) <= _MOST_LEVELS:
            count = len(levels) or "too few"
            raise ValueError(f"contrast={contrast!r} has {count} levels in these data; it needs from 2 to 20.")
        return levels

    def hazard_ratio(
        self,
        contrast: str,
        times: ArrayLike | None = None,
        levels: Sequence[Any] | None = None,
        subject: Mapping[str, Any] | pd.Series | None = None,
    ) -> pd.DataFrame:
        """One subject's hazard at each later level of a covariate over that at the first, as it changes with time.

        Parameters
        ----------
        contrast : str
            A column such as the treatment arm.
        times : array_like, optional
            By default, a grid from the first events to the last.
        levels : sequence, optional
            The values to compare, with the reference first. By default they are the formula's levels. A number with
            many values is compared one unit above its median with its median.
        subject : dict or Series, optional
            Values of the other covariates. By default each is at its median or commonest level.

        Returns
        -------
        DataFrame
            estimate, se, lower, upper and beyond_follow_up, indexed by a label such as "B / A" and time.
        """
        known, central = self._levels(contrast, pd.DataFrame()), self._central_values
        central = central.assign(
            **{str(name): value for name, value in dict({} if subject is None else subject).items()}
        )
        if levels is None:
            is_few = 2 <= len(known) <= _MOST_LEVELS or isinstance(central[contrast].item(), str)
            levels = known if is_few else [central[contrast].item(), central[contrast].item() + 1]
        if len(levels) < 2:
            raise ValueError(f"levels must be the reference and at least one other value, not {levels!r}.")
        t = self._event_grid() if times is None else self._times(times)
        covariates = self._covariates(central.iloc[[0] * len(levels)].assign(**{contrast: list(levels)}))
        tables = {}
        for k, level in enumerate(levels[1:], start=1):
            found = intervals.hazard_ratio(self._estimate, covariates[:, [0, k]], t, self.alpha)
            tables[f"{level} / {levels[0]}"] = pd.DataFrame(found._asdict(), t)
        result = pd.concat(tables, names=["groups", "time"])
        return result.assign(beyond_follow_up=result.index.get_level_values("time") > self._facts.last)

    def _event_grid(self) -> Array:
        if self._rows is None:
            return self.timeline[self.timeline > 0]
        return np.linspace(*np.quantile(self._rows.sample.imputed().exact.times, [0.03, 1]), 100)  # type: ignore[no-any-return, call-overload]
