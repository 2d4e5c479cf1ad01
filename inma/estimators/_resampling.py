"""Standard errors from refitting: the parametric bootstrap, and subsampling."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from inma._base.domains import check_integer, check_lags, check_rng
from inma._base.limits import MAX_REPLICATIONS
from inma._base.parallel import stream_tasks
from inma._base.typing import Floats, Integers, Seed
from inma.estimators._fitting import Estimated

# Refits take milliseconds, so they travel to the workers in batches.
_BATCH = 25


def _estimates(fit: Estimated, counts: Integers, start: int = 0) -> Floats:
    """Refit, and give NaN for a fit that fails, so that the caller can count those."""
    try:
        refit = fit.with_counts(counts, start).refit()
    except ValueError:
        return fit.vector * np.nan
    return refit.vector if refit.converged else refit.vector * np.nan


def _simulated_batch(fit: Estimated, seeds: Sequence[np.random.SeedSequence]) -> list[Floats]:
    return [_estimates(fit, fit.simulate(1, np.random.default_rng(seed))[0]) for seed in seeds]


def _block_batch(fit: Estimated, blocks: Sequence[tuple[int, int]]) -> list[Floats]:
    return [_estimates(fit, fit.counts[start : start + n], start) for n, start in blocks]


def _run(
    batch: Any, fit: Estimated, tasks: Sequence[Any], name: str, **parallel: Any
) -> pd.DataFrame:
    if fit.method == "fixed":
        raise ValueError(f"{name} repeats an estimation, but these parameters were given.")
    batches = [tasks[start : start + _BATCH] for start in range(0, len(tasks), _BATCH)]
    refit = partial(batch, fit.as_estimated())
    results = stream_tasks(refit, batches, description=name, **parallel)
    return pd.DataFrame(np.concatenate(list(results)), columns=list(fit.space.names))


def _with_covariance(
    fit: Estimated, estimates: pd.DataFrame, covariance: Floats, how: str
) -> Estimated:
    failed = int(estimates.iloc[:, 0].isna().sum())
    how += f"; {failed} of {len(estimates)} refits failed and are left out" if failed else ""
    return dataclasses.replace(fit, covariance=covariance, uncertainty=how, resamples=estimates)


def _covariance(estimates: pd.DataFrame, what: str) -> Floats:
    usable = estimates.dropna()
    if len(usable) < max(2, len(estimates) / 2):
        raise ValueError(
            f"Only {len(usable)} of the {len(estimates)} refits to {what} succeeded, too few for "
            "standard errors. The series may be too short or too sparse for this model."
        )
    return usable.cov().to_numpy()


def bootstrap(fit: Estimated, replications: int, rng: Seed, **parallel: Any) -> Estimated:
    """Refit to series simulated from the fit, with the gaps of the original."""
    replications = check_integer("replications", replications, 2, MAX_REPLICATIONS)
    root = np.random.SeedSequence(check_rng(rng).integers(2**63, size=2).tolist())
    estimates = _run(_simulated_batch, fit, root.spawn(replications), "Bootstrap", **parallel)
    covariance = _covariance(estimates, "simulated series")
    how = f"parametric bootstrap, {replications} replications"
    return _with_covariance(fit, estimates.rename_axis("replication"), covariance, how)


def _default_blocks(fit: Estimated, n: int) -> list[int]:
    longest_lag = max([*fit.space.lags, *fit.options.get("lags", ())], default=0)
    shortest = max(3 * n ** (1 / 3), 2 * longest_lag + 5 * len(fit.vector))
    longest = min(8 * shortest, n / 2)
    if longest < 1.5 * shortest:
        raise ValueError(
            f"y has {n} counts, but subsampling this model needs {np.ceil(3 * shortest):.0f} or "
            "more. Give blocks yourself, or use bootstrap()."
        )
    return [round(length) for length in np.geomspace(shortest, longest, 4)]


def subsample(
    fit: Estimated, blocks: Sequence[int] | None, stride: int, **parallel: Any
) -> Estimated:
    """Refit to overlapping blocks, and extrapolate the scaled variance to infinite blocks."""
    n = len(fit.counts) - fit.appended
    blocks = _default_blocks(fit, n) if blocks is None else blocks
    lengths = np.array(check_lags("blocks", blocks, n - 2))
    if len(lengths) < 2:
        raise ValueError(
            f"blocks is {lengths.tolist()}, but the regression on 1/B needs two or more."
        )
    stride = check_integer("stride", stride, 1, n)
    tasks = [(int(b), start) for b in lengths for start in range(0, n - b + 1, stride)]
    estimates = _run(_block_batch, fit, tasks, "Subsampling", **parallel)
    estimates.index = pd.MultiIndex.from_tuples(tasks, names=["block", "start"])
    # Blocks of one series vary less than independent ones would, by the factor 1 - B / n.
    scaled = np.array(
        [_covariance(estimates.loc[[b]], f"blocks of {b}") * b / (1 - b / n) for b in lengths]
    )
    variances = np.polyfit(1 / lengths, np.einsum("bii->bi", scaled), 1)[1] / n
    if not (variances > 0).all():
        raise ValueError(
            f"With blocks of {lengths.tolist()} the regression on 1/B gives no positive variance "
            f"for {fit.space.names[variances.argmin()]}. Try longer blocks, or bootstrap()."
        )
    # Extrapolating each covariance on its own need not give a valid matrix, so they are pooled.
    pooled = scaled.mean(axis=0)
    factors = np.sqrt(variances / pooled.diagonal())
    how = f"subsampling, blocks of {', '.join(map(str, lengths))}"
    return _with_covariance(fit, estimates, pooled * np.outer(factors, factors), how)
