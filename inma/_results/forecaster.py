"""What a fit and a pool both do: check themselves, forecast later counts, and take them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from inma._base.counts import MISSING, Labels, check_later_counts, labelled
from inma._base.covariates import Covariates, Regressors, check_later
from inma._base.domains import OPEN_UNIT, check_integer, check_number, check_rng, repeatable_rng
from inma._base.limits import MAX_HORIZON
from inma._base.predictive import Predictive
from inma._base.typing import Integers, Seed
from inma._results.forecast import Forecast
from inma.diagnostics import _diagnosis, _envelopes, _frequencies, _pit, _residuals, _scores
from inma.diagnostics._layout import side_by_side
from inma.diagnostics._subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Predictor(Subject, Protocol):
    """What forecasting asks of a model with its counts, or of a pool of them."""

    @property
    def covariates(self) -> Covariates | None:
        """The user's covariates and offset."""

    def followed_by(self, counts: Integers, labels: Labels, later: Covariates | None) -> Self:
        """Append later counts, with their covariates."""

    def draw_paths(self, steps: int, number: int, rng: np.random.Generator) -> Integers:
        """Draw the last ``steps`` counts given all the others, by path, step and series."""


def _method(
    check: Callable[Concatenate[Subject, _Arguments], _Result],
) -> Callable[Concatenate["Forecaster", _Arguments], _Result]:
    """Make a method of a check, which is written and documented in `inma.diagnostics`."""

    @wraps(check)
    def method(
        self: "Forecaster", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return check(self._state, *args, **kwargs)

    return method


class Forecaster(ABC):
    """The methods that a `Fit` and a `Pool` share."""

    _state: Predictor

    diagnose = _method(_diagnosis.diagnose)
    residuals = _method(_residuals.residuals)
    ljung_box = _method(_residuals.ljung_box)
    outliers = _method(_residuals.outliers)
    pit = _method(_pit.pit)
    pit_band = _method(_pit.pit_band)
    pit_test = _method(_pit.pit_test)
    frequencies = _method(_frequencies.frequencies)
    frequency_test = _method(_frequencies.frequency_test)
    envelope = _method(_envelopes.envelope)
    moment_check = _method(_envelopes.moment_check)
    scores = _method(_scores.scores)
    rolling_scores = _method(_scores.rolling_scores)

    @abstractmethod
    def _holding(self, state: Any) -> Self:
        """Return an object of this kind around another state."""

    @property
    def data(self) -> Any:
        """The counts with their labels, as a Series or a DataFrame, with NaN where missing."""
        return labelled(self._state.counts, self._state.labels)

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
        columns = self._state.covariates and self._state.covariates.thinning
        if columns is None:
            return None
        return pd.DataFrame(columns.matrix, self._state.labels.index, [*columns.names], copy=True)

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
            scores = dict(
                zip(_scores.RULES, _scores.series_scores(predictive, j, column), strict=True)
            )
            del scores["quadratic"]
            frames.append(
                pd.DataFrame(table).assign(lower=ends[2 * j], upper=ends[2 * j + 1], **scores)
            )
        return side_by_side(labels.names, frames)

    def plot_diagnostics(self, *, rng: Seed = None) -> "Figure":
        """Draw the main diagnostics on one figure.

        Each series gets its Pearson residuals, the envelope of its autocorrelations, its PIT
        histogram and its frequencies. Two series also get the envelope of their cross-correlations
        and their conditional PIT histograms. `inma.plots` draws each panel alone.

        Parameters
        ----------
        rng : seed or Generator, optional
            The source of the series that are simulated for the envelopes.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import inma
        >>> fit = inma.INMA(q=1).fit(inma.datasets.load("sex_offences"))
        >>> len(fit.plot_diagnostics(rng=1).axes)
        4
        """
        from inma.plots._fits import overview

        return overview(self, check_rng(rng))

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
