"""Open a saved file as the object that was saved."""

import math
import os
from collections.abc import Sequence
from typing import Any

from inma._results import storage
from inma._results.fit import as_fit
from inma._results.pool import record as pool_record
from inma._results.pool.pool import Pool
from inma._version import __version__

# A class that gives the saved log-likelihood to this share is taken to be the same.
_SAME_LLF = 1e-6


def load(path: str | os.PathLike[str], *, parts: Sequence[type] = ()) -> Any:
    """Restore a fit or a pool that was saved by this release or an earlier one.

    The file is plain JSON, and nothing in it is run as code.

    Parameters
    ----------
    path : str or path-like
        The file.
    parts : list of class, optional
        The classes of your own that the fit used: a distribution, a thinning operator or a
        :class:`Markov` model. The file has only their names.

    Returns
    -------
    Fit or Pool
        It has the same counts, estimates and standard errors as the saved fit, and so the same
        summary and forecasts. Nothing is estimated again.

    Raises
    ------
    ValueError
        If the file is not a saved fit, is damaged, or needs a newer release; or if a class is
        lacking, or no longer gives the saved log-likelihood.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import inma
    >>> fit = inma.NBINMA().fit(inma.datasets.load("sex_offences"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "fit.json"))
    ...     again = inma.load(pathlib.Path(folder, "fit.json"))
    >>> again.forecast(3).pmf.equals(fit.forecast(3).pmf)
    True
    """
    content = storage.load(os.fspath(path), storage.FORMAT, pool_record.FORMAT)
    if not isinstance(parts, Sequence) or not all(isinstance(part, type) for part in parts):
        raise ValueError(f"parts is {parts!r:.60}, but must be a list of classes.")
    own = {part.__name__: part for part in parts}
    if lacking := [str(name) for name in content.get("parts", ()) if name not in own]:
        raise ValueError(
            f"{os.fspath(path)} holds no code, and its model needs classes of your own. Load it "
            f"with parts=[{', '.join(lacking):.200}]."
        )
    try:
        if content["format"] == pool_record.FORMAT.name:
            return Pool(pool_record.decode(content))
        fit = storage.decode_estimates(content, *storage.decode_data(content), own)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        other = ", or other parts" if "parts" in content else ""
        raise ValueError(
            f"{os.fspath(path)}, written by {content.get('written_by')!s:.40}, is damaged or needs "
            f"a newer inma than {__version__}{other}: {reason}."
        ) from None
    if "parts" in content and fit.known_llf is not None:
        llf = fit.likelihood.at(fit.values)
        if not math.isclose(llf, fit.known_llf, rel_tol=_SAME_LLF):
            raise ValueError(
                f"The parts have changed since {os.fspath(path)} was saved: its log-likelihood "
                f"was {fit.known_llf:.4f}, and is now {llf:.4f}. Fit the model again."
            )
    return as_fit(fit)
