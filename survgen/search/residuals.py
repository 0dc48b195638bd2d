"""Judges a regression's hazard on the scale of its residuals: log times less the covariates' effect on the scale.

Slopes can line up events on a kink that their times alone would not show.
"""

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Level, Quantity, Term
from survgen.data.observations import Observations
from survgen.data.sample import Tally
from survgen.families.compiler.parameters import Role
from survgen.families.family import structure_of
from survgen.families.model import Model
from survgen.search.degeneracy import Probes, is_piecewise, spread_of

_LEVELS = (np.arange(40) + 0.5) / 40  # the shares of the events that are carried to a subject's own curve
_COLLAPSED = 1e-4  # a subject whose spread is this share of all subjects' has a spike for a curve
_MARGIN = 0.05  # of a subject's spread; it keeps in view an event that the end of its curve sits on


class _Events(NamedTuple):
    x: Array  # distinct residuals, in rising order
    weights: Array
    end: float  # the largest residual of any row


class Residuals:
    def __init__(self, model: Model, rows: Observations, log_background: float) -> None:
        assert rows.covariates is not None
        self._log_background = log_background
        self._model, self._rows, self._covariates, self._failed = model, rows, rows.covariates, rows.has_failed
        self._weights = None if rows.weights is None else rows.weights[self._failed]
        # When each row failed, roughly if that is censored; and when it was last seen.
        self._log_times = np.log(np.maximum([(rows.lower + rows.last_seen) / 2, rows.last_seen], 1e-300))
        scales = [span for parameter, span in model.spans if model.parameters[parameter].role == Role.SCALE]
        self._stretching = scales[0] if scales else slice(0)
        # An effect on the hazard or the odds leaves any jump where it is, but one on a shape can make it.
        blocks = zip(model.blocks, model.spans, strict=True)
        self._shaping = [span for block, (_, span) in blocks if block.is_ancillary and span != self._stretching]

    def _is_rough(self, slots: Array, events: _Events, span: tuple[float, float], spread: float) -> bool:
        kept = (events.x >= span[0]) & (events.x <= span[1])
        probes = Probes.around(events.x[kept], events.weights[kept], span, spread)
        return self._model.program.chain.is_rough(
            slots, probes, self._log_background, is_piecewise(self._model.structure)
        )

    def _log_odds(self, coefficients: Array, x: Array) -> Array:
        """Each on its own row's curve: of the first event, of events at even shares, and of the last row."""
        term, counts = Term(Quantity.LOG_CUMULATIVE_HAZARD, x, covariates=self._covariates), self._rows.counts
        hazards = np.exp(np.clip(np.nan_to_num(self._model.values(coefficients, term)), -600, 600))
        order = np.flatnonzero(self._failed)[np.argsort(hazards[self._failed])]
        chosen = order[np.searchsorted(np.cumsum(counts[order]) / counts[order].sum(), _LEVELS)]
        hazards = np.concatenate([hazards[order[:1]], hazards[chosen], [hazards.max()]])
        log_odds: Array = hazards + np.log(-np.expm1(-hazards))
        return log_odds

    def _is_rough_for(self, slots: Array, log_odds: Array, events: _Events, pooled: float) -> bool:
        """By the data as one subject would have them, so that models side by side are each judged by its own spread."""
        first, end = events.x[0], events.end
        own = np.nan_to_num(self._model.program.chain.quantiles(slots, log_odds, Level.LOG_ODDS, True)[0], nan=end)
        if own[0] <= end and own[-1] >= first and np.ptp(own.clip(first - pooled, end + pooled)) < _COLLAPSED * pooled:
            return True
        start, *seen, stop = np.clip(own, first, end)
        spread = float(np.std(seen))
        is_plain = structure_of(self._model.baseline).is_plain and self._rows.background is None
        if is_plain or spread <= _COLLAPSED * pooled:
            return False
        span = max(start - _MARGIN * spread, first), min(stop + _MARGIN * spread, end)
        return self._is_rough(slots, events, span, spread)

    def are_degenerate(self, coefficients: Array) -> bool:
        """For the subject at the centres, and for those whose shapes are the most extreme."""
        model, coefficients = self._model, coefficients.copy()
        slopes = coefficients[model.n_intercepts :]
        residuals, last = self._log_times - slopes[self._stretching] @ self._covariates[self._stretching]
        slopes[self._stretching] = 0.0
        failures = Tally.of(residuals[self._failed], self._weights)
        x, events = failures.times, _Events(failures.times, failures.counts, last.max())
        pooled = spread_of(x, events.weights)
        if not self._shaping:
            return self._is_rough(model.program.slots(model.links(coefficients)), events, (x[0], events.end), pooled)
        shifts = [slopes[span] @ self._covariates[span] for span in self._shaping]
        extremes = sorted({int(pick(shift)) for shift in shifts for pick in (np.argmin, np.argmax)})
        log_odds = self._log_odds(coefficients, np.where(self._failed, residuals, last))
        curves = (model.program.slots(model.links(coefficients, own)) for own in [None, *self._covariates.T[extremes]])
        return any(self._is_rough_for(slots, log_odds, events, pooled) for slots in curves)
