"""The rule that judges a rerun against a printed cell. It was fixed before any rerun."""

import numpy as np
import pandas as pd

STANDARD_ERRORS = 3.0
# A few wild estimates make the Monte Carlo error so large that anything would agree.
LARGEST_TOLERANCE = 0.5  # as a share of the printed spread


def judge(cells: pd.DataFrame) -> pd.DataFrame:
    """Add the tolerances and the verdict to each cell.

    A cell is a design, length, estimator and parameter. Its spread is the standard deviation or
    the RMSE, whichever the source prints. `cells` has the columns ``true``, ``rounding`` (half a
    unit of the last printed digit), ``published_`` + ``mean``, ``sd``, ``spread`` and
    ``replications``, and the rerun's ``mean``, ``mean_mcse``, ``spread``, ``spread_mcse`` and
    ``replications``.

    A cell agrees if mean and spread are both within tolerance, and otherwise it differs.
    """
    printed = cells["published_spread"]
    # The sources give no fourth moments, so their spread gets the relative error of the rerun's.
    relative = cells["spread_mcse"] / cells["spread"]
    scale = np.sqrt(cells["replications"] / cells["published_replications"])
    mean_error = cells["published_sd"] / np.sqrt(cells["published_replications"])
    mean_tolerance = _tolerance(mean_error, cells["mean_mcse"], cells)
    spread_tolerance = _tolerance(printed * relative * scale, cells["spread_mcse"], cells)

    same_mean = (cells["mean"] - cells["published_mean"]).abs() <= mean_tolerance
    agrees = same_mean & ((cells["spread"] - printed).abs() <= spread_tolerance)
    judged = cells.assign(mean_tolerance=mean_tolerance, spread_tolerance=spread_tolerance)
    return judged.assign(agrees=agrees, verdict=np.where(agrees, "agrees", "differs"))


def _tolerance(theirs: pd.Series, ours: pd.Series, cells: pd.DataFrame) -> pd.Series:
    error = STANDARD_ERRORS * (theirs**2 + ours**2) ** 0.5
    return error.clip(upper=LARGEST_TOLERANCE * cells["published_spread"]) + cells["rounding"]
