"""The stored form of a fit: versioned JSON with a checksum.

It holds only what a user can see on the fit, and nothing of how the package searches or filters,
so that later releases can read it. A change to it needs a new version, and a reader for the old.
"""

import hashlib
import json
import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from inma._base.atomic import write_atomically
from inma._base.calendar import Effect
from inma._base.censoring import MISSING, ranges, with_ranges
from inma._base.counts import Labels
from inma._base.covariates import Regressors, Terms, as_given
from inma._base.domains import check_integer
from inma._base.records import Format
from inma._version import __version__
from inma.diagnostics._subject import Subject
from inma.distributions._parameters import Parametrised
from inma.estimators._fitting import Estimated, take_as_known
from inma.estimators._problem import JTest
from inma.models import Markov, Model
from inma.models._parsing import parse_with
from inma.models._space import with_covariates

_MAX_BYTES = 1_000_000_000
_TYPES = {"method": str, "options": dict, "nobs": int, "converged": bool, "uncertainty": str}
_as_json = partial(json.dumps, default=np.ndarray.tolist)
FORMAT = Format("inma fit", 3, "saved fit", "Fit.save and `inma fit --save` write one.")


def save(kind: Format, record: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a record. An earlier file at ``path`` stays whole until the new one is complete."""
    content = kind.header() | {"written_by": f"inma {__version__}"} | record
    content["sha256"] = _checksum(content)
    # A line for each key: the estimates can be read at a glance, and the counts stay compact.
    lines = (f" {_as_json(k)}: {_as_json(v, allow_nan=False)}" for k, v in content.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > _MAX_BYTES:
        raise ValueError(f"The saved fit would exceed the limit of {_MAX_BYTES // 10**6:,} MB.")
    write_atomically(path, text)


def load(name: str, *formats: Format) -> dict[str, Any]:
    """Read what `save` wrote in one of these formats, in this release or an earlier one."""
    with open(os.path.expanduser(name), "rb") as file:
        if b"{" not in (start := file.read(8)):  # room for a byte-order mark
            raise ValueError(f"{name} is not a saved fit. inma.read_counts reads files of counts.")
        if os.fstat(file.fileno()).st_size > _MAX_BYTES:
            raise ValueError(f"{name} is larger than {_MAX_BYTES // 10**6:,} MB, the limit.")
        content = formats[0].parse(start + file.read(), name, *formats[1:])
    if content.pop("sha256", None) != _checksum(content):
        raise ValueError(f"{name} is damaged or was edited: it does not match its checksum.")
    return content


def _checksum(content: dict[str, Any]) -> str:
    """Hash the values and not their layout, so that other line ends or indents do no harm."""
    return hashlib.sha256(_as_json(content, separators=(",", ":")).encode()).hexdigest()


def encode_estimates(fit: Estimated) -> dict[str, Any]:
    """Describe all of a fit but its counts and covariates."""
    resamples, terms = fit.resamples, fit.covariates and fit.covariates.terms
    optional: dict[str, Any] = {"appended": fit.appended, "terms": terms and terms._asdict()}
    optional |= {"fixed": list(fit.fixed), "parts": list(_parts_of(fit.model))}
    return {
        "model": _model_text(fit.model),
        **{name: kind(getattr(fit, name)) for name, kind in _TYPES.items()},
        "params": fit.params,
        "covariance": _plain(fit.covariance.tolist()),
        "llf": _plain(fit.known_llf),
        "boundary": list(fit.boundary),
        "j_test": _plain(fit.j_test),
        "remarks": list(fit.remarks),
        "resamples": None if resamples is None else _encode_resamples(resamples),
    } | {key: value for key, value in optional.items() if value}


def decode_estimates(
    record: dict[str, Any], y: Any, regressors: Regressors, parts: Mapping[str, type]
) -> Estimated:
    """Invert `encode_estimates`. The model checks its parameters and counts, as for any user's."""
    for name, kind in _TYPES.items():
        if not isinstance(record[name], kind):
            raise ValueError(f"{name} is {record[name]!r:.40}")
    fit = take_as_known(parse_with(record["model"], parts), record["params"], y, regressors)
    if "terms" in record and fit.covariates:
        covariates = replace(fit.covariates, terms=decode_terms(record))
        fit = replace(fit, space=with_covariates(fit.space, covariates))
    stored, names = list(record["params"]), list(fit.params)
    covariance = pd.DataFrame(np.array(record["covariance"], dtype=float), stored, stored)
    test, resamples = record["j_test"], record["resamples"]
    return replace(
        fit,
        fixed={name: fit.params[name] for name in record.get("fixed", ())},
        **{name: record[name] for name in _TYPES},
        boundary=tuple(map(str, record["boundary"])),
        j_test=None if test is None else JTest(float(test[0]), int(test[1]), float(test[2])),
        resamples=None if resamples is None else _decode_resamples(resamples, stored)[names],
        remarks=tuple(map(str, record["remarks"])),
        covariance=covariance.loc[names, names].to_numpy(copy=True),
        appended=check_integer("appended", record.get("appended", 0), 0, len(fit.counts) - 1),
        known_llf=None if record["llf"] is None else float(record["llf"]),
    )


def _parts_of(model: Model) -> dict[str, type]:
    """Return the user's classes that a model is or has, by name."""
    parts = model, *vars(model).values()
    kinds = (each if isinstance(each, type) else type(each) for each in parts)
    return {kind.__name__: kind for kind in kinds if issubclass(kind, Markov | Parametrised)}


def _model_text(model: Model) -> str:
    text = re.sub(r"[\w.<>]+<locals>\.", "", repr(model))  # from a dataclass made in a function
    with suppress(ValueError):
        if parse_with(text, _parts_of(model)) == model:
            return text
    raise ValueError(
        f"{text} cannot be saved, as that text does not build it again. Give the fields of your "
        "class plain values: Python's numbers, text or tuples of them."
    )


def encode_data(subject: Subject) -> dict[str, Any]:
    """Describe counts with their labels and covariates."""
    counts, labels, regressors = subject.counts, subject.labels, as_given(subject.covariates)
    series = [
        {"name": _plain(name), "counts": [None if k < 0 else k for k in column]}
        for name, column in zip(labels.names, counts.T.tolist(), strict=True)
    ]
    record: dict[str, Any] = {"index": _encode_index(labels.index), "series": series, "exog": None}
    if counts.min() < MISSING:
        where = np.nonzero(counts < MISSING)
        record["censored"] = np.column_stack([*where, *ranges(counts[where])]).tolist()
    return record | {role: getattr(regressors, role) for role in regressors.given}


def decode_data(record: dict[str, Any]) -> tuple[Any, Regressors]:
    """Invert `encode_data`, to what a user would pass."""
    names = [_decode_label(series["name"]) for series in record["series"]]
    counts = np.array([series["counts"] for series in record["series"]], dtype=float).T
    index = _decode_index(record["index"], len(counts))
    regressors = Regressors(record["exog"], record.get("offset"), record.get("thinning_exog"))
    y, ends = Labels(index, tuple(names)).attach(counts), np.full((2, *counts.shape), np.nan)
    for row, column, *own in record.get("censored", ()):
        ends[:, row, column] = own
    return with_ranges(y, ends if "censored" in record else None), regressors


def decode_terms(record: dict[str, Any]) -> Terms:
    """Return the terms that a pool made for this fit, which may be none."""
    terms = Terms(**record.get("terms", {}))
    return terms._replace(calendar=[Effect(*effect) for effect in terms.calendar])


def _encode_resamples(resamples: pd.DataFrame) -> dict[str, Any]:
    estimates = _plain(resamples.to_numpy().tolist())
    return {"index": _encode_index(resamples.index), "estimates": estimates}


def _decode_resamples(record: dict[str, Any], names: list[str]) -> pd.DataFrame:
    estimates = np.array(record["estimates"], dtype=float)
    return pd.DataFrame(estimates, _decode_index(record["index"], len(estimates)), names)


def _plain(value: object) -> Any:
    """Keep finite numbers, text and sequences of them. Anything else becomes its text.

    That includes NaN and infinity, which JSON lacks, and whose text ``float`` reads.
    """
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    finite = isinstance(value, float) and math.isfinite(value)
    return value if finite or value is None or isinstance(value, str | int) else str(value)


def _decode_label(label: Any) -> Any:
    return tuple(map(_decode_label, label)) if isinstance(label, list) else label


def _encode_index(index: pd.Index) -> dict[str, Any]:
    """Describe an index, with whatever a forecast needs to continue it."""
    record: dict[str, Any] = {"names": _plain(index.names)}
    if isinstance(index, pd.RangeIndex):
        return record | {"kind": "range", "start": index.start, "step": index.step}
    if isinstance(index, pd.PeriodIndex):
        ordinals = index.astype("int64").tolist()
        return record | {"kind": "period", "frequency": index.freqstr, "values": ordinals}
    if isinstance(index, pd.DatetimeIndex):
        return record | _encode_dates(index)
    if index.nlevels == 1 and index.dtype.kind == "m":
        index = index.astype(str)
    return record | {"kind": "labels", "values": _plain(list(index))}


def _decode_index(record: dict[str, Any], length: int) -> pd.Index:
    index: pd.Index
    match record["kind"]:
        case "range":
            start, step = record["start"], record["step"]
            index = pd.RangeIndex(start, start + step * length, step)
        case "period":
            index = pd.PeriodIndex.from_ordinals(record["values"], freq=record["frequency"])
        case "datetime":
            index = _decode_dates(record)
        case "labels":
            index = pd.Index([_decode_label(label) for label in record["values"]])
        case kind:
            raise ValueError(f"{kind!r} is not a kind of index")
    return index.set_names([_decode_label(name) for name in record["names"]])


def _encode_dates(index: pd.DatetimeIndex) -> dict[str, Any]:
    universal = index if index.tz is None else index.tz_convert(None)
    record = {
        "kind": "datetime",
        "frequency": _encode_frequency(index.freq),
        "zone": None if index.tz is None else str(index.tz),
        "unit": index.unit,
        "values": np.datetime_as_string(universal.to_numpy(), unit="auto").tolist(),
    }
    with suppress(ValueError, TypeError, LookupError):
        if _decode_dates(record).freq == index.freq:
            return record
    raise ValueError(
        f"The dates have the frequency {index.freq!r} and the time zone {index.tz!r}, which "
        "cannot be saved by name. Fit a series with a standard frequency and zone, or with none."
    )


def _decode_dates(record: dict[str, Any]) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(np.array(record["values"], dtype=f"datetime64[{record['unit']}]"))
    if record["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(record["zone"])
    return pd.DatetimeIndex(index, freq=_decode_frequency(record["frequency"]))


def _encode_frequency(offset: Any) -> Any:
    """Most offsets have an alias such as "W-MON"; these two need their arguments."""
    if type(offset) is pd.DateOffset:
        return {"n": offset.n, "offset": {k: _plain(v) for k, v in offset.kwds.items()}}
    if type(offset) is pd.offsets.CustomBusinessDay:
        holidays = offset.calendar.holidays.astype(str).tolist()
        return {"n": offset.n, "weekmask": offset.weekmask, "holidays": holidays}
    return None if offset is None else offset.freqstr


def _decode_frequency(record: Any) -> Any:
    if not isinstance(record, dict):
        return to_offset(record)
    if "offset" in record:
        return pd.DateOffset(**{"n": record["n"], **record["offset"]})
    return pd.offsets.CustomBusinessDay(**record)
