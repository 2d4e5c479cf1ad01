"""What a fit and a pool both do with later times: forecast them, take their counts, score them."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from inma._base.counts import MISSING, Labels, check_later_counts, labelled
from inma._base.covariates import Covariates, Regressors, check_later
from inma._base.domains import OPEN_UNIT, check_integer, check_number, repeatable_rng
from inma._base.limits import MAX_HORIZON
from inma._base.predictive import Predictive
from inma._base.typing import Integers, Seed
from inma._results.checks import Checks
from inma._results.forecast import Forecast
from inma.diagnostics._layout import side_by_side
from inma.diagnostics._scores import RULES, series_scores
from inma.diagnostics._subject import Subject


class Predictor(Subject, Protocol):
    """What forecasting asks of a model with its counts, or of a pool of them."""

    @property
    def covariates(self) -> Covariates | None:
        """The user's covariates and offset."""

    def followed_by(self, counts: Integers, labels: Labels, later: Covariates | None) -> Self:
        """Append later counts, with their covariates."""

    def draw_paths(self, steps: int, number: int, rng: np.random.Generator) -> Integers:
        """Draw the last ``steps`` counts given all the others, by path, step and series."""


class Forecaster(Checks, ABC):
    """The methods that a `Fit` and a `Pool` share."""

    _state: Predictor

    @abstractmethod
    def _holding(self, state: Any) -> Self:
        """Return an object of this kind around another state."""

    @property
    def exog(self) -> pd.DataFrame | None:
        """The covariates, if there are any."""
        covariates, index = self._state.covariates, self._state.labels.index
        if covariates is None or not covariates.names:
            return None
        return pd.DataFrame(covariates.matrix, index, list(covariates.names), copy=True)

    @property
    def offset(self) -> "pd.Series[float] | None":
        """The offset, if there is one."""
        covariates = self._state.covariates
        if covariates is None or covariates.offset is None:
            return None
        return pd.Series(covariates.offset, self._state.labels.index, name="offset", copy=True)

    @property
    def thinning_exog(self) -> pd.DataFrame | None:
        """The covariates of the thinning, if there are any."""
        own = self._state.covariates and self._state.covariates.thinning
        if own is None:
            return None
        return pd.DataFrame(own.matrix, self._state.labels.index, [*own.names], copy=True)

    def forecast(
        self,
        steps: int = 1,
        *,
        exog: Any = None,
        offset: Any = None,
        thinning_exog: Any = None,
        rng: Seed = None,
    ) -> Forecast:
        """Return the distribution of each of the next ``steps`` counts, given all the counts.

        A fit with covariates or an offset needs them here too, with a row for each step. ``rng``
        matters only where the probabilities are approximated by simulation. By default the same
        random numbers are used every time, so that a forecast can be repeated.
        """
        steps, labels = check_integer("steps", steps, 1, MAX_HORIZON), self._state.labels
        unseen = np.full((steps, len(labels.names)), MISSING)
        later = Labels(labels.following(steps), labels.names)
        return self._look_ahead(
            unseen, later, Regressors(exog, offset, thinning_exog), rng, ahead=True
        )[0]

    def append(
        self, y: Any, *, exog: Any = None, offset: Any = None, thinning_exog: Any = None
    ) -> Self:
        """Return the same parameters with more counts, to forecast from the latest.

        ``y`` follows the counts directly, and needs its own rows of any covariates and offset.
        Nothing is estimated again.
        """
        counts, labels = check_later_counts(y, self._state.labels)
        return self._holding(
            self._extended(counts, labels, Regressors(exog, offset, thinning_exog))
        )

    def evaluate(
        self,
        y: Any,
        level: float = 0.9,
        *,
        exog: Any = None,
        offset: Any = None,
        thinning_exog: Any = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Forecast each of some later counts from all before it, and score the forecasts.

        The parameters stay as they are, so this scores a hold-out.

        Parameters
        ----------
        y : array_like
            The counts that follow, as for :meth:`append`.
        level : float
            The probability of the intervals.
        exog, offset, thinning_exog, rng
            As for :meth:`forecast`.

        Returns
        -------
        DataFrame
            By time: ``observed``, ``mean``, ``lower``, ``upper``, and the scores ``log`` and
            ``ranked_probability`` of :meth:`scores`, which are NaN for a missing count. For two
            series the columns stand under the name of each.

        Examples
        --------
        >>> import inma
        >>> y = inma.datasets.load("cuts")
        >>> scored = inma.INAR().fit(y[:96]).evaluate(y[96:])
        >>> int(scored["observed"].between(scored["lower"], scored["upper"]).sum())
        20
        """
        level = check_number("level", level, OPEN_UNIT)
        counts, labels = check_later_counts(y, self._state.labels)
        ahead, predictive = self._look_ahead(
            counts, labels, Regressors(exog, offset, thinning_exog), rng
        )
        observed, means = pd.DataFrame(labelled(counts, labels)), pd.DataFrame(ahead.mean)
        ends, frames = ahead.interval(level).to_numpy().T, []
        for j, column in enumerate(counts.T):
            table = {"observed": observed.iloc[:, j], "mean": means.iloc[:, j]}
            scores = dict(zip(RULES, series_scores(predictive, j, column), strict=True))
            del scores["quadratic"]
            frames.append(
                pd.DataFrame(table).assign(lower=ends[2 * j], upper=ends[2 * j + 1], **scores)
            )
        return side_by_side(labels.names, frames)

    def _extended(self, counts: Integers, labels: Labels, given: Regressors) -> Predictor:
        later = check_later(self._state.covariates, given, labels.index)
        return self._state.followed_by(counts, labels, later)

    def _look_ahead(
        self, counts: Integers, labels: Labels, given: Regressors, rng: Seed, ahead: bool = False
    ) -> tuple[Forecast, Predictive]:
        state, n = self._extended(counts, labels, given), len(self._state.counts)
        predictive = state.predict(np.arange(n, n + len(counts)), repeatable_rng(rng), ahead)
        draw_paths = partial(state.draw_paths, len(counts))
        return Forecast(predictive, labels, self.data, draw_paths), predictive
