"""The effects of covariates as ratios of rates, for one model or averaged over several."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from inma._base.covariates import Covariates
from inma._base.deferred import ndtr, ndtri
from inma._base.typing import Floats
from inma.estimators._fitting import Estimated

_BISECTIONS = 60


def effects_of(
    fits: Sequence[Estimated], weights: Floats, covariates: Covariates | None, alpha: float
) -> pd.DataFrame:
    """Mix the members' normal distributions of each coefficient. Give the quantiles as ratios."""
    if covariates and covariates.terms:  # which a pool made, and the user did not ask about
        covariates = covariates.terms.taken_from(covariates)
    columns, series = covariates.names if covariates else (), fits[0].labels.names
    names = [n for n in fits[0].params if n in columns or n.partition(":")[2] in columns]
    names = [n for n in names if n.partition(":")[0] not in fits[0].space.family.thinning_names]
    index: pd.Index = pd.Index(names, name="covariate")
    if len(series) == 2:
        index = pd.MultiIndex.from_product([series, columns], names=["series", "covariate"])
    # By parameter and member. A member with no standard error gives no bound.
    means, errors = np.zeros((2, len(names), len(fits)))
    for j, fit in enumerate(fits):
        rows = [fit.space.names.index(name) for name in names]
        means[:, j], errors[:, j] = fit.vector[rows], np.sqrt(fit.covariance.diagonal()[rows])
    errors, found = np.nan_to_num(errors, nan=1e3) + 1e-300, {}
    for name, probability in {"ratio": 0.5, "lower": alpha / 2, "upper": 1 - alpha / 2}.items():
        own = means + errors * ndtri(probability)
        low, high = own.min(axis=1), own.max(axis=1)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = ndtr((middle[:, None] - means) / errors) @ weights < probability
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        with np.errstate(over="ignore"):
            found[name] = np.exp(low)
    return pd.DataFrame(found, index)
