"""The fitted object that users hold."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from inma._base.covariates import CALENDAR
from inma._base.deferred import ndtri
from inma._base.domains import OPEN_UNIT, check_choice, check_number
from inma._base.typing import Floats, Seed
from inma._results import storage
from inma._results.forecaster import Forecaster
from inma._results.summary import Summary, summarise
from inma.estimators import _resampling
from inma.estimators._fitting import Estimated
from inma.estimators._problem import JTest, Problem
from inma.estimators._profile import profile_intervals
from inma.models import INGARCH, Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Forecaster):
    r"""A model with its estimates and its counts, as ``fit``, ``fix`` and :func:`load` return it.

    It is the same kind of object whatever the method, and never changes.

    Attributes
    ----------
    model : Model
        The model.
    method : str
        How it was fitted, or ``"fixed"`` for known parameters.
    options : dict
        The method's options, with the defaults filled in.
    nobs : int
        The number of times that the method used.
    converged : bool
        Whether the search ended at an optimum, rather than at its limit on steps.
    boundary : tuple of str
        The parameters that lie on the boundary of the admissible region.
    uncertainty : str
        Where the standard errors come from.
    j_test : tuple or None
        Hansen's test of the moment conditions, as ``statistic``, ``df`` and ``pvalue``. It needs
        more conditions than parameters and an estimate off the boundary, and is valid for any
        weights. The p-value is from Hotelling's distribution, which allows for noise in the
        conditions' covariance and tends to the chi-square.
    resamples : pandas.DataFrame or None
        After :meth:`bootstrap` or :meth:`subsample`, each refit's estimates; NaN if it failed.

    Examples
    --------
    >>> import inma
    >>> fit = inma.NBINMA().fit(inma.datasets.load("sex_offences"))
    >>> round(fit.aic, 1), fit.converged, fit.on_boundary
    (302.8, True, False)
    >>> fit.conf_int(method="profile").loc["beta"].round(2).tolist()
    [0.15, 0.57]
    """

    model: Model
    method: str
    options: Mapping[str, Any]
    nobs: int
    converged: bool
    boundary: tuple[str, ...]
    uncertainty: str
    j_test: JTest | None = None
    resamples: pd.DataFrame | None = None
    _state: Estimated

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates, by name."""
        return pd.Series(self._state.vector, self._state.space.index, copy=True)

    @property
    def bse(self) -> "pd.Series[float]":
        """The standard errors, by name. Where one does not exist it is NaN, and a note says so."""
        errors = np.sqrt(np.maximum(self._state.covariance.diagonal(), 0))
        return pd.Series(errors, self._state.space.index, copy=False)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimates."""
        names = self._state.space.index
        return pd.DataFrame(self._state.covariance, names, names, copy=True)

    @property
    def llf(self) -> float:
        """The exact log-likelihood at the estimates. It raises ``ValueError`` if too costly."""
        return self._state.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, which is -2 ``llf``, plus 2 for each estimated parameter.

        Where ``llf`` covers only m of the n observed counts, as in an autoregression, it is first
        multiplied by n / m. So any two fits to the same counts can be compared.
        """
        return self._state.criteria()[0]

    @property
    def bic(self) -> float:
        """The Bayesian criterion, which has log n for each parameter where `aic` has 2."""
        return self._state.criteria()[1]

    @property
    def on_boundary(self) -> bool:
        """Whether any estimate lies on the boundary of the admissible region."""
        return bool(self.boundary)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the estimates should know. The summary prints these."""
        notes = [] if self.converged else ["The search did NOT converge. Try another start."]
        if self.boundary:
            notes.append(
                f"On the boundary of the admissible region: {', '.join(self.boundary)}. There "
                "standard errors and Wald intervals are only a rough guide."
            )
        if self._state.is_poisson:
            what = "counts" if isinstance(self.model, INGARCH) else "innovations"
            notes.append(f"The negative binomial {what} have reached their Poisson limit.")
        if lost := self.bse.index[self.bse.isna()].tolist():
            notes.append(
                f"No standard error exists for {', '.join(lost)}, as the objective has no peak "
                "in that direction; the Wald interval is the whole range."
            )
        if held := [name for name in self._state.fixed if name != CALENDAR]:
            notes.append(f"Held fixed, and not counted in the AIC: {', '.join(held)}.")
        if self._state.appended and self.method != "fixed":
            notes.append(
                f"The last {self._state.appended:,} times were appended after the estimation. "
                "The log-likelihood and the checks include them."
            )
        return (*notes, *self._state.remarks)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return confidence intervals, as the columns ``lower`` and ``upper``.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"wald", "profile"}
            The estimate plus or minus a multiple of its standard error, cut to the parameter's
            range; or, for ML, all values that a likelihood-ratio test accepts. The profile is
            slower, but more reliable in short series and near a boundary.
        """
        alpha, space = check_number("alpha", alpha, OPEN_UNIT), self._state.space
        if check_choice("method", method, ("wald", "profile")) == "wald":
            half = np.nan_to_num(-ndtri(alpha / 2) * self.bse.to_numpy(), nan=np.inf)
            ends = self._state.vector[:, None] + np.outer(half, [-1, 1])
        elif (fitted := self._state.as_estimated()).is_at_peak:
            problem = Problem(fitted.space, fitted.counts, fitted.labels, fixed=fitted.fixed)
            ends = profile_intervals(problem, fitted.space.coordinates(fitted.params), alpha)
        else:
            raise ValueError(
                f"Profile intervals need a fit by 'ml' with no priors, but this is {self.method!r}."
            )
        (lowest, highest), estimates = space.ranges(), self._state.vector
        lowest, highest = np.minimum(lowest, estimates), np.maximum(highest, estimates)
        return pd.DataFrame(np.clip(ends.T, lowest, highest).T, space.index, ["lower", "upper"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a table of the fit, which displays as text or HTML and exports to LaTeX."""
        table = pd.concat({"estimate": self.params, "std. error": self.bse}, axis=1)
        ends = self.conf_int(alpha).set_axis([f"{50 * alpha:g}%", f"{100 - 50 * alpha:g}%"], axis=1)
        return summarise(self._state, table.join(ends), self.notes)

    def bootstrap(
        self,
        replications: int = 500,
        *,
        rng: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> "Fit":
        """Return this fit with standard errors from the parametric bootstrap.

        Each replication simulates the fitted model, with the same covariates and gaps, and refits
        by the same method. A seed gives the same answer for any ``n_jobs``, the number of workers.
        A long run shows a progress bar unless ``progress`` is False.
        """
        parallel = {"n_jobs": n_jobs, "progress": progress}
        return as_fit(_resampling.bootstrap(self._state, replications, rng, **parallel))

    def subsample(
        self,
        blocks: Sequence[int] | None = None,
        *,
        stride: int = 1,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> "Fit":
        r"""Return this fit with standard errors by subsampling, which holds if the model is wrong.

        The series must be stationary, with a dependence that fades, and the estimator must have
        a limiting distribution.

        For each block length :math:`B` the model is refitted to the overlapping blocks, whose
        estimates have the variance :math:`v_B`. Then :math:`B v_B / (1 - B/n)` is regressed on
        :math:`1/B`, and the intercept over :math:`n` is the variance of the estimate (Martin,
        Tremayne and Jung, 2012, section 3.2, with a correction for the finite series).

        Parameters
        ----------
        blocks : list of int, optional
            Two or more lengths. By default four, from about :math:`3 n^{1/3}` to eight times
            that, but at most :math:`n/2`.
        stride : int
            The distance between the starts of blocks. Above 1 it saves time on a long series.
        n_jobs, progress
            As for :meth:`bootstrap`.
        """
        parallel = {"n_jobs": n_jobs, "progress": progress}
        return as_fit(_resampling.subsample(self._state, blocks, stride, **parallel))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its counts as versioned JSON, which :func:`load` reads."""
        record = storage.encode_estimates(self._state) | storage.encode_data(self._state)
        storage.save(storage.FORMAT, record, path)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.4g}" for name, value in self._state.params.items())
        flags = "" if self.converged else "; NOT converged"
        flags += "; on the boundary" if self.on_boundary else ""
        return f"<Fit of {self.model!r} by {self.method}: {estimates}{flags}>"

    def _members(self) -> tuple[list[Estimated], Floats]:
        return [self._state], np.ones(1)


_RECORDED = [field.name for field in fields(Fit) if field.name != "_state"]


def as_fit(state: Estimated) -> Fit:
    """Wrap what an estimator found for the user."""
    return Fit(**{name: getattr(state, name) for name in _RECORDED}, _state=state)


def state_of(fit: Fit) -> Estimated:
    """Invert `as_fit`."""
    return fit._state  # noqa: SLF001
