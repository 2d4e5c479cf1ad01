"""What a fit and a pool both do: check themselves, forecast later counts, and take them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeVar

import numpy as np
import pandas as pd

from inma._base.censoring import MISSING
from inma._base.counts import Labels, check_later_counts, labelled
from inma._base.covariates import Covariates, Regressors, check_later
from inma._base.domains import OPEN_UNIT, check_integer, check_number, check_rng, repeatable_rng
from inma._base.limits import MAX_HORIZON
from inma._base.typing import Floats, Integers, Seed
from inma._results.effects import effects_of
from inma._results.forecast import Forecast
from inma.diagnostics import _diagnosis, _envelopes, _frequencies, _pit, _residuals, _scores, _tests
from inma.diagnostics._layout import side_by_side
from inma.diagnostics._subject import Subject
from inma.estimators._fitting import Estimated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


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


@dataclass(frozen=True, eq=False, repr=False)
class Forecaster(ABC):
    """The methods that a `Fit` and a `Pool` share."""

    _state: Subject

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
    break_test = _method(_tests.break_test)

    @abstractmethod
    def _members(self) -> tuple[list[Estimated], Floats]:
        """Return the fitted models and their weights."""

    @property
    def data(self) -> Any:
        """The counts with their labels, as a Series or a DataFrame, with NaN where missing."""
        return labelled(self._state.counts, self._state.labels)

    @property
    def exog(self) -> pd.DataFrame | None:
        """The covariates, if there are any."""
        return self._as_frame(self._state.covariates)

    @property
    def offset(self) -> Any:
        """The offset, if there is one. It is a DataFrame where two series each have their own."""
        covariates = self._state.covariates
        if covariates is None or covariates.offset is None:
            return None
        if covariates.offset.ndim == 2:
            return self._state.labels.attach(covariates.offset.copy())
        return pd.Series(covariates.offset, self._state.labels.index, name="offset", copy=True)

    @property
    def thinning_exog(self) -> pd.DataFrame | None:
        """The covariates of the thinning, if there are any."""
        return self._as_frame(self._state.covariates and self._state.covariates.thinning)

    def effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the factor by which one more unit of each covariate multiplies the rate.

        In a thinning model that is the rate of new events, which the whole mean follows as the old
        events fade. A pool mixes its members' normal distributions of the coefficient by their
        weights, so its interval allows for the choice of model, and for a level that may have
        drifted by itself.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``ratio``, ``lower`` and ``upper`` by covariate, and for two series by series first.

        Examples
        --------
        >>> import inma
        >>> y = inma.datasets.load("van_killed")
        >>> law = (y.index >= "1983-02").astype(float)
        >>> effects = inma.auto(y, exog={"law": law}).effects()
        >>> effects.loc["law"].round(1).to_dict()
        {'ratio': 0.8, 'lower': 0.5, 'upper': 1.1}
        """
        alpha = check_number("alpha", alpha, OPEN_UNIT)
        return effects_of(*self._members(), self._state.covariates, alpha)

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
        state = self._extended(unseen, later, Regressors(exog, offset, thinning_exog))
        times = len(self._state.counts) + np.arange(steps)
        predictive = state.predict(times, repeatable_rng(rng), ahead=True)
        return Forecast(predictive, later, self.data, partial(state.draw_paths, steps))

    def append(
        self, y: Any, *, exog: Any = None, offset: Any = None, thinning_exog: Any = None
    ) -> Self:
        """Return the same parameters with more counts, to forecast from the latest.

        ``y`` follows the counts directly, and needs its own rows of any covariates and offset.
        Nothing is estimated again.
        """
        counts, labels = check_later_counts(y, self._state.labels)
        state = self._extended(counts, labels, Regressors(exog, offset, thinning_exog))
        return replace(self, _state=state)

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
            By time: ``observed``, ``mean``, ``lower``, ``upper``, the scores ``log`` and
            ``ranked_probability`` of :meth:`scores`, and ``tail``, the chance of a count at least
            as high. The last three are NaN for a count that was not observed. For two series the
            columns stand under the name of each.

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
        state = self._extended(counts, labels, Regressors(exog, offset, thinning_exog))
        times = len(self._state.counts) + np.arange(len(counts))
        predictive = state.predict(times, repeatable_rng(rng))
        tables = list(_scores.forecasts(state, predictive, level))
        for table, scores in zip(tables, _scores.series_scores(state, predictive), strict=True):
            table |= {rule: scores[rule] for rule in ("log", "ranked_probability")}
            table["tail"] = table.pop("tail")  # which is the last column
        return side_by_side(labels.names, tables, labels.index)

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

    def latest(self, periods: int = 4) -> pd.DataFrame:
        """Return how surprising the latest counts were, each forecast from those before it.

        The columns are ``observed``, ``mean``, ``lower``, ``upper`` and ``tail`` of
        :meth:`evaluate`, for 90% intervals. The parameters are those from all the counts.
        """
        state, labels = self._state, self._state.labels
        times = state.times[-check_integer("periods", periods, 1, MAX_HORIZON) :]
        tables = _scores.forecasts(state, state.predict(times, repeatable_rng(None)), 0.9)
        return side_by_side(labels.names, tables, labels.index[times])

    def _as_frame(self, columns: Covariates | None) -> pd.DataFrame | None:
        if columns is None or not columns.names:
            return None
        return pd.DataFrame(columns.matrix, self._state.labels.index, [*columns.names], copy=True)

    def _extended(self, counts: Integers, labels: Labels, given: Regressors) -> Subject:
        later = check_later(self._state.covariates, given, labels.index)
        return self._state.followed_by(counts, labels, later)
