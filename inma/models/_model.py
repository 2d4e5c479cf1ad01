"""The methods that users call on a model. Its family does the mathematics."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, singledispatch
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np

from inma._base.censoring import MISSING, ranges, with_ranges
from inma._base.counts import check_counts
from inma._base.covariates import NO_REGRESSORS, Regressors, by_time, check_regressors
from inma._base.domains import check_integer, check_rng
from inma._base.inversion import pmf_from_pgf
from inma._base.limits import MAX_COUNT, MAX_LAG, MAX_LENGTH, NoFormula, TooCostly
from inma._base.moments import Moments, present
from inma._base.typing import Floats, Integers, Numeric, Seed
from inma.models._family import Family
from inma.models._parts import check_options
from inma.models._space import Space, with_covariates

if TYPE_CHECKING:
    import pandas as pd

    from inma._results.fit import Fit

Params: TypeAlias = "Mapping[str, float] | pd.Series[float]"


class Model:
    """The methods that every model has.

    A model is immutable and holds no parameters. Its ``repr`` is the call that builds it, which
    :func:`~inma.parse_model` reads back. ``params`` is a dict or a Series by parameter name, and
    ``y`` a list, an array or a pandas object, with None or NaN for a missing count.

    Attributes
    ----------
    n_series : int
        One or two.

    Examples
    --------
    >>> import inma
    >>> model = inma.INMA(q=1)
    >>> isinstance(model, inma.Model), model.param_names
    (True, ('beta1', 'lam'))
    >>> round(model.loglike({"beta1": 0.6, "lam": 1.3}, [2, 0, 3, 1, 1]), 4)
    -9.2133
    """

    n_series: ClassVar[int] = 1

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the parameters, in the order in which fits list them."""
        return family_of(self).param_names

    @property
    def methods(self) -> tuple[str, ...]:
        """The values of ``method`` that :meth:`fit` accepts for this model."""
        return family_of(self).methods

    def simulate(
        self,
        params: Params,
        n: int,
        *,
        rng: Seed = None,
        exog: Any = None,
        offset: Any = None,
        thinning_exog: Any = None,
    ) -> Integers:
        """Draw ``n`` counts, stationary from the first, with the shape ``(n,)`` or ``(n, 2)``.

        With covariates, the time before the first count has their first row, except that an
        autoregression's thinning parameters are at their means over time.
        """
        n = check_integer("n", n, 1, MAX_LENGTH)
        space = space_of(self, Regressors(exog, offset, thinning_exog), n)
        values = space.values_of(params)
        with suppress(NoFormula):
            mean = 0 if space.covariates else space.family.moments(values, 0).mean.max()
            if mean > MAX_COUNT:
                raise ValueError(
                    f"The mean is {mean:.6g}, above the limit of {MAX_COUNT:,} on counts."
                )
        counts = space.family.simulate(by_time(values, space.rows), n, check_rng(rng))
        return counts[:, 0] if self.n_series == 1 else counts

    def moments(self, params: Params, lags: int = 10) -> Moments:
        """Return the stationary mean, variance and correlations up to ``lags``, in closed form."""
        lags = check_integer("lags", lags, 0, 10 * MAX_LAG)
        return present(family_of(self).moments(space_of(self).values_of(params), lags))

    def pgf(self, params: Params, *s: Numeric) -> Numeric:
        """Return the generating function of one stationary count at ``s``, or of a pair at s1, s2.

        The arguments are real or complex numbers of modulus at most one, or arrays of them.
        """
        if len(s) != self.n_series:
            raise ValueError(
                f"The pgf of {self!r} takes {self.n_series} argument(s), not {len(s)}."
            )
        points = [np.asarray(point) * 1.0 for point in s]
        if not all((np.abs(point) <= 1 + 1e-12).all() for point in points):
            raise ValueError("The arguments of a pgf must have a modulus of at most 1.")
        return family_of(self).pgf(space_of(self).parse(params), points)

    def marginal_pmf(self, params: Params) -> Floats:
        """Return the stationary probabilities of 0, 1, 2, ...; for two series, a joint table.

        They reach to where less than 1e-12 is left, and each is accurate to about 1e-15. For an
        autoregression whose thinning parameters sum to nearly 1 that is 1e-13, and the work grows
        until it is refused.
        """
        space, family = space_of(self), family_of(self)
        values, (mean, cov) = space.parse(params), family.moments(space.values_of(params), 0)
        return pmf_from_pgf(lambda s: family.pgf(values, s), mean[:, 0], cov[0, ..., 0].diagonal())

    def loglike(
        self,
        params: Params,
        y: Any,
        *,
        exog: Any = None,
        offset: Any = None,
        thinning_exog: Any = None,
    ) -> float:
        """Return the exact log-likelihood, with every constant and missing counts summed out.

        It covers all the counts for moving-average and mixed models, from the stationary start.
        For an autoregression it is conditional on the first p, and :class:`INGARCH` has its own
        rules. Counts that cannot occur give minus infinity.
        """
        counts, labels = check_counts(y, self.n_series)
        space = space_of(self, Regressors(exog, offset, thinning_exog), len(counts), labels.index)
        values = space.values_of(params)
        try:
            return space.family.likelihood(counts, space.rows).at(values)
        except TooCostly as reason:
            raise too_costly(space, reason, counts) from None

    def fit(
        self,
        y: Any,
        method: str = "ml",
        *,
        exog: Any = None,
        offset: Any = None,
        thinning_exog: Any = None,
        censored: Any = None,
        fixed: "Params | None" = None,
        start: "Params | None" = None,
        weights: str | None = None,
        lags: int | Sequence[int] | None = None,
        auxiliary: int | None = None,
        simulations: int | None = None,
        rng: Seed = None,
    ) -> "Fit":
        """Estimate the parameters.

        Parameters
        ----------
        y : array_like
            The counts, in two columns for a model of two series.
        method : {"ml", "gmm", "emm", "pgf", "yw", "cls", "fgls"}
            Exact maximum likelihood; the generalised or the efficient method of moments; GMM on
            the joint probability generating function, for moving averages; Yule-Walker;
            conditional or feasible generalised least squares. See :attr:`methods`.
        exog : array_like, optional
            For ML: covariates, a row for each count. The log of the innovation mean is then
            ``const`` plus a coefficient times each column. In an :class:`INGARCH` they multiply
            the whole conditional mean instead.
        offset : array_like, optional
            For ML: the log of an exposure for each count, such as ``np.log(population)``. It
            enters as a covariate whose coefficient is 1. For two series it may have a column for
            each.
        thinning_exog : array_like, optional
            For ML in :class:`INMA`, :class:`INAR`, :class:`BINMA` and :class:`BINAR`: covariates
            of the thinning that makes each count. Every thinning parameter gets its own
            coefficients, such as ``beta1:const`` and ``beta1:winter``. The link is the log under
            ``"poisson"`` and ``"negbin"`` thinning, and otherwise the logit.
        censored : tuple, optional
            For ML: the range in which each missing count lies, such as ``(1, 4)``. Either end may
            have a row for each time, with NaN where a count is simply missing. The counts of
            :func:`~inma.read_counts` bring their own ranges.
        fixed : dict, optional
            For ML: parameters to hold at given values. They do not count in the AIC.
        start : dict, optional
            Parameters to search from. By default the search starts from the sample moments.
        weights : {"covariance", "identity", "diagonal", "hac"}, optional
            For GMM: the weights of the conditions. The default is the inverse of their
            covariance, as in the thesis; ``"hac"`` inverts their long-run covariance.
        lags : int or list of int, optional
            For GMM, the lags of the products to match; by default the model's own. For EMM, the
            lags of the auxiliary autoregression; by default the model's own, the first, and the
            one after the last. For ``"pgf"``, the lags of the pairs of counts; by default 1 to
            2q + 1. An integer stands for all lags up to it.
        auxiliary : {2, 1}, optional
            For EMM: whether the auxiliary score includes the residual variance (2, the default).
        simulations : int, optional
            For EMM: replace the exact expected score by its mean over a simulated series that is
            this many times as long as ``y``.
        rng : int or numpy.random.Generator, optional
            For EMM with ``simulations``.

        Returns
        -------
        Fit
        """
        from inma._results.fit import as_fit  # doors: the later layers import this one
        from inma.estimators._fitting import estimate

        options = {
            "weights": weights,
            "lags": lags,
            "auxiliary": auxiliary,
            "simulations": simulations,
            "rng": rng,
        }
        given = {name: value for name, value in options.items() if value is not None}
        y, regressors = with_ranges(y, censored), Regressors(exog, offset, thinning_exog)
        return as_fit(estimate(self, y, method, regressors, start, given, fixed))

    def fix(
        self,
        params: Params,
        y: Any,
        *,
        exog: Any = None,
        offset: Any = None,
        thinning_exog: Any = None,
        censored: Any = None,
    ) -> "Fit":
        """Return a result at known parameters, to forecast or check ``y`` without estimating."""
        from inma._results.fit import as_fit
        from inma.estimators._fitting import take_as_known

        regressors = Regressors(exog, offset, thinning_exog)
        return as_fit(take_as_known(self, params, with_ranges(y, censored), regressors))

    def __post_init__(self) -> None:
        check_options(vars(self))
        # Building the family also refuses a user's class that is inconsistent.
        if len(set(self.param_names)) < len(self.param_names):
            raise ValueError(f"The parameters {self.param_names} must differ in name.")

    def __repr__(self: Any) -> str:
        """Show the order, or else the lags, and every option that differs from its default."""
        shown = {
            field.name: value
            for field in dataclasses.fields(self)
            if (value := getattr(self, field.name)) != field.default or field.name in ("p", "q")
        }
        if isinstance(shown.get("lags"), tuple):
            shown["lags"] = list(shown["lags"])
            del shown["p"]
        texts = (f"{name}={getattr(v, '__name__', None) or repr(v)}" for name, v in shown.items())
        return f"{type(self).__name__}({', '.join(texts)})"

    def _set(self, **fields: Any) -> None:
        """Replace fields by their checked forms, while the model is being built."""
        vars(self).update(fields)


@singledispatch
def _build_family(model: Model) -> Family:
    raise TypeError("Model holds what all models share. Use one of them, such as inma.INMA.")


# Decorates the family that does the mathematics of a class of model.
implements = _build_family.register


@lru_cache(maxsize=256)
def _plain_space(model: Model) -> Space:
    return Space(_build_family(model))


def family_of(model: Model) -> Family:
    """Return the model's family. Equal models share one, and with it their compiled graph."""
    return _plain_space(model).family


def space_of(
    model: Model,
    regressors: Regressors = NO_REGRESSORS,
    n: int = 0,
    index: "pd.Index[Any] | None" = None,
) -> Space:
    """Return the model's parameter space, with a user's covariates for n times if there are any."""
    return with_covariates(_plain_space(model), check_regressors(regressors, n, index))


def too_costly(space: Space, reason: TooCostly, counts: Integers) -> TooCostly:
    """Word the refusal of an exact likelihood, with the methods that do work."""
    others = ", ".join(repr(method) for method in space.family.methods if method != "ml")
    needs = ["covariates"] * bool(space.covariates) + ["censoring"] * int(counts.min() < MISSING)
    return TooCostly(
        f"The exact likelihood of {space.family!r} is too costly for counts up to "
        f"{ranges(counts)[1].max():,}: {reason}. These methods work"
        f"{', without ' + ' or '.join(needs) if needs else ''}: {others}."
    )
