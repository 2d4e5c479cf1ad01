"""Fit several models to the same counts and rank them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inma._base.censoring import MISSING, with_ranges
from inma._base.counts import check_counts
from inma._base.covariates import Regressors
from inma._base.domains import check_choice, check_rng
from inma._base.limits import TooCostly
from inma._base.tables import Cell, floating_table
from inma._base.typing import Floats, Integers, Seed
from inma._results.fit import as_fit
from inma.diagnostics._laws import predictives
from inma.diagnostics._scores import RULES, scores_by_time
from inma.estimators._fitting import ESTIMATORS, Estimated, check_informative, estimate
from inma.models import BINAR, BINMA, BVBINMA, INAR, INARMA, INMA, NBBINMA, NBINMA, parse_model
from inma.models._model import Model, family_of, space_of
from inma.models._symbols import latex_name

# The default list leaves out a pair's moving averages above this many multiplications in a step of
# their full sums, as at two means of 80. Real counts of that size can then take minutes.
_SLOW_STEP = 1_000_000
_QUICK_COUNT = 500  # above this, a pair's autoregressions can take seconds too
_LEFT_OUT = "Counts this large can take minutes, so such a model is fitted only if you name it."
_COLUMNS = ["parameters", "nobs", "llf", "aic", "bic", *RULES, "note", "fit"]
_NO_SCORES = pd.DataFrame(columns=list(RULES), dtype=float)
_HEAD = ["Model", Cell("$k$"), "Log-lik.", "AIC", "BIC", "RPS"]


class Ranking(pd.DataFrame):
    """A DataFrame that can write itself. Whatever is derived from it is a plain one."""

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Return the fitted models as a LaTeX ``table``, for ``booktabs`` and ``graphicx``."""
        rows = [
            [Cell(latex_name(row["fit"].model)), int(row["parameters"])]
            + [f"{row[name]:.2f}" for name in ("llf", "aic", "bic")]
            + [f"{row['ranked_probability']:.3f}".replace("nan", "")]
            for _, row in self.dropna(subset="fit").iterrows()
        ]
        notes = [f"{model}: {note.rstrip('.')}." for model, note in self["note"].items() if note]
        caption = caption or (
            f"Models ranked by AIC on {self['nobs'].max():,.0f} common times. $k$ is the number of "
            "parameters, and RPS the mean ranked probability score."
        )
        return floating_table([_HEAD, *rows], 1, caption, label, " ".join(notes))

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """Do as `as_latex` does or, given any other option, as pandas does without the fits."""
        if args or options.keys() - {"caption", "label"}:
            return self.drop(columns="fit", errors="ignore").to_latex(*args, **options)
        return self.as_latex(**options)


class _Entry(NamedTuple):
    """A model with its fit and its scores at each time. The note says why one may be missing."""

    model: Model
    note: str
    fit: Estimated | None = None
    scores: pd.DataFrame = _NO_SCORES
    simulated: bool = False


def compare(
    y: ArrayLike,
    models: Iterable[Model | str] | Model | str | None = None,
    *,
    exog: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    censored: Any = None,
    method: str = "ml",
    rng: Seed = None,
) -> Ranking:
    r"""Fit several models to the same counts and rank them by AIC.

    An autoregression conditions on its first counts and a moving average does not. A fit's own
    ``aic`` scales up for that. Here every figure covers only the :math:`m` times at which all
    the fitted models have a one-step distribution. With :math:`k` parameters,

    .. math:: \ell = \sum_t \log \Pr(X_t = x_t \mid \text{past}), \qquad
              \text{AIC} = 2k - 2\ell, \qquad \text{BIC} = k \log m - 2\ell.

    Parameters
    ----------
    y : array_like
        The counts, of one series or two.
    models : list of model or str, optional
        Models, or their text such as ``"INMA(q=2)"``. The default for one series is `INMA` of
        order 0 and 1 and `INAR` of order 1 and 2, with Poisson and with negative binomial
        innovations, `NBINMA` and `INARMA`. For two it is `BINMA` of order 0 and 1 and `BINAR`,
        with both innovations, `NBBINMA` and `BVBINMA`. Order 0 has no serial dependence. Where
        a pair's means are above about 80, its first-order moving averages are left out as slow.
    exog, offset, censored : optional
        As in ``fit``, for every model. With covariates, the default list keeps the models that
        take them.
    method : str
        How to estimate. AIC and BIC assume maximum likelihood.
    rng : seed or Generator, optional
        Matters only for a model whose one-step distributions need particles, which its note then
        says. Its log-likelihood is still exact, unless that is too costly.

    Returns
    -------
    DataFrame
        A row for each model, best first, labelled by its text. The columns are ``parameters``,
        ``nobs`` (:math:`m`), ``llf``, ``aic``, ``bic``, the mean scores ``log``, ``quadratic`` and
        ``ranked_probability``, a ``note`` and the ``fit``. For two series ``log`` is the joint
        score and the other two are sums. A model that could not be fitted comes last, with the
        reason as its note and None as its fit. One whose exact likelihood is known but whose
        one-step distributions are too costly keeps its rank, and its note says that it is not
        fully scored. The table's ``as_latex(caption, label)`` writes it for a paper.

    Examples
    --------
    >>> import inma
    >>> table = inma.compare(inma.datasets.load("sex_offences"), ["INMA(q=1)", "NBINMA()"])
    >>> table["aic"].round(1).tolist()
    [302.8, 316.4]
    >>> table["fit"].iloc[0].model
    NBINMA()
    """
    y, given = with_ranges(y, censored), Regressors(exog, offset)
    return Ranking(rank(y, models, given, method, check_rng(rng)))


def rank(
    y: ArrayLike,
    models: Iterable[Model | str] | Model | str | None,
    given: Regressors,
    method: str,
    rng: np.random.Generator | None,
    last: int | None = None,
) -> pd.DataFrame:
    """Do as `compare` does.

    The scores that need whole distributions cover only the ``last`` times, or without ``rng`` none.
    """
    counts = _check_data(y, given, method)
    listed = _defaults(counts.shape[1], bool(given.given)) if models is None else _parsed(models)
    entries = []
    for model in listed:
        if models is None and _is_slow(model, counts):
            entries.append(_Entry(model, _LEFT_OUT))
            continue
        try:
            entries.append(_scored(estimate(model, y, method, given, None, {}), rng, last))
        except ValueError as error:
            entries.append(_Entry(model, str(error)))
    return _tabulate(entries)


def compare_fitted(
    fits: Mapping[str, Estimated], rng: np.random.Generator, last: int | None
) -> pd.DataFrame:
    """Return the table of `compare` for the members of a pool."""
    # Copies are scored, so that the pool does not keep each member's distributions.
    return _tabulate([_scored(replace(fit), rng, last) for fit in fits.values()], member=list(fits))


def _tabulate(entries: list[_Entry], **columns: list[str]) -> pd.DataFrame:
    common = common_times([entry.fit for entry in entries if entry.fit])
    index = pd.Index([repr(entry.model) for entry in entries], name="model")
    table = pd.DataFrame([_row(entry, common) for entry in entries], index, _COLUMNS)
    # Nested models can tie, and the last digits of an optimum must not settle their order.
    return table.assign(**columns).sort_values("aic", kind="stable", key=lambda aic: aic.round(4))


def _check_data(y: ArrayLike, given: Regressors, method: str) -> Integers:
    """Return the counts. Data that no model could take are an error, not a note."""
    counts, labels = check_counts(y, None)
    if (n_series := counts.shape[1]) not in (1, 2):
        raise ValueError(f"y has the shape {counts.shape}, but must have one or two columns.")
    labels.check_unbroken()
    check_choice("method", method, ["ml"] if given.given else ESTIMATORS)
    space = space_of(_defaults(n_series, False)[0], given, len(counts), labels.index)
    check_informative(space, counts, labels, method)
    return counts


def _defaults(n_series: int, covariates: bool) -> list[Model]:
    """List models with no memory, a short one and a long one, with and without overdispersion."""
    singles = INMA(q=0), INMA(q=1), NBINMA(), INAR(p=1), INAR(p=2), INARMA(p=1)
    pairs = BINMA(q=(0, 0)), BINMA(q=(1, 1)), NBBINMA(), BVBINMA(), BINAR()
    models = []
    for model in singles if n_series == 1 else pairs:
        models.append(model)
        if isinstance(model, INMA | INAR | BINMA | BINAR):
            models.append(replace(model, innovation="negbin"))
    return [model for model in models if family_of(model).takes_covariates or not covariates]


def quick_pair_models(counts: Floats, covariates: bool) -> list[Model]:
    """Return those default models of two series that take well under a second on these counts."""
    models = [model for model in _defaults(2, covariates) if not isinstance(model, BVBINMA)]
    if np.nanmax(counts, initial=0) > _QUICK_COUNT:
        return [model for model in models if family_of(model).memory == 0]
    return [model for model in models if not _is_slow(model, counts)]


def _is_slow(model: Model, counts: Floats | Integers) -> bool:
    sizes = np.fmax(counts, 0.0)
    is_large = len(sizes.T) == 2 and (sizes.prod(axis=1) * sizes.sum(axis=1)).mean() > _SLOW_STEP
    # BVBINMA is not slow at this size, but refused, and says so itself.
    return bool(is_large and family_of(model).memory and not isinstance(model, BVBINMA))


def _parsed(models: Iterable[Model | str] | Model | str) -> list[Model]:
    listed = [models] if isinstance(models, str) or not isinstance(models, Iterable) else models
    parsed = [parse_model(model) if isinstance(model, str) else model for model in listed]
    if not parsed:
        raise ValueError("models is empty; list at least one, or leave it out for the default set")
    for position, model in enumerate(parsed):
        if not isinstance(model, Model):
            raise ValueError(
                f"models[{position}] is {model!r}; give a model such as inma.INMA(q=1), or its text"
            )
    return list(dict.fromkeys(parsed))


def _scored(fit: Estimated, rng: np.random.Generator | None, last: int | None) -> _Entry:
    """Score a fit at each time, unless ``rng`` is None."""
    flags = {"did not converge": not fit.converged, "on the boundary": bool(fit.boundary)}
    notes, tables, simulated = [text for text, raised in flags.items() if raised], [], False
    try:
        for block in predictives(fit, rng, last) if rng else ():
            tables.append(scores_by_time(fit, block))
            simulated |= bool(block.monte_carlo_error)
    except ValueError as error:
        if fit.known_llf is None:
            return _Entry(fit.model, str(error))
        return _Entry(fit.model, "; ".join([*notes, f"not fully scored: {error}"]), fit)
    note = "; ".join([*notes, "scored by particles"] if simulated else notes)
    return _Entry(fit.model, note, fit, pd.concat(tables) if tables else _NO_SCORES, simulated)


def _own_times(fit: Estimated) -> Integers:
    """Return the times of the observed counts that a fit's likelihood covers."""
    return np.compress((fit.counts[fit.times] != MISSING).any(axis=1), fit.times)


def common_times(fits: Sequence[Estimated]) -> Integers:
    """Return the times of the observed counts that all the fits predict."""
    common: Integers = reduce(np.intersect1d, map(_own_times, fits)) if fits else np.arange(0)
    if fits and not len(common):
        raise ValueError(
            "no count has a one-step distribution under every model; drop the longest lags"
        )
    return common


def _row(entry: _Entry, common: Integers) -> dict[str, Any]:
    _, note, fit, scores, simulated = entry
    if fit is None:
        return {"note": note, "fit": None}
    k, nobs, means = fit.n_estimated, len(common), scores.reindex(common).mean()
    llf = -nobs * means.get("joint_log", means["log"])
    # Particles would let chance decide the ranking, and the scores leave censored counts out.
    if simulated or not np.isin(common, scores.index).all() or fit.counts.min() < MISSING:
        with suppress(TooCostly) if simulated else nullcontext():
            llf = exact_loglike(fit, common)
    row = {"parameters": k, "nobs": nobs, "note": note, "fit": as_fit(fit), "log": -llf / nobs}
    criteria = {"llf": llf, "aic": 2 * k - 2 * llf, "bic": k * np.log(nobs) - 2 * llf}
    return dict(means) | row | criteria


def exact_loglike(fit: Estimated, common: Integers) -> float:
    """Take from the likelihood what the times that are not common add to it."""
    own = _own_times(fit)

    def up_to(end: int) -> float:
        return fit.with_counts(fit.counts[:end]).llf if end > own[0] else 0.0

    left_out = np.setdiff1d(own, common)
    if fit.likelihood.conditioned_on and len(left_out):  # fewer counts might bridge other gaps
        return float(fit.llf - fit.log_probabilities(left_out).sum())
    starts, ends = np.setdiff1d(left_out, left_out + 1), np.setdiff1d(left_out + 1, left_out)
    return fit.llf - sum(up_to(end) - up_to(start) for start, end in zip(starts, ends, strict=True))
