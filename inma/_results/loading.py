"""Open a saved file as the object that was saved."""

import os
from typing import Any

from inma._results import storage
from inma._results.fit import as_fit
from inma._results.pool import record as pool_record
from inma._results.pool.pool import Pool
from inma._results.storage import record
from inma._version import __version__


def load(path: str | os.PathLike[str]) -> Any:
    """Restore a fit or a pool that was saved by this release or an earlier one.

    The file is plain JSON, and nothing in it is run as code.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Fit or Pool
        It has the same counts, estimates and standard errors as the saved fit, and so the same
        summary and forecasts. Nothing is estimated again.

    Raises
    ------
    ValueError
        If the file is not a saved fit, is damaged, or needs a newer release.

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
    content = storage.load(os.fspath(path), record.FORMAT, pool_record.FORMAT)
    try:
        if content["format"] == pool_record.FORMAT.name:
            return Pool(pool_record.decode(content))
        return as_fit(record.decode(content))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{os.fspath(path)}, written by {content.get('written_by')!s:.40}, is damaged or needs "
            f"a newer inma than {__version__}: {reason}."
        ) from None
