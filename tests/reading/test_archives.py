"""Compressed files, and arrays of JSON records."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from inma import datasets
from inma._reading import table

COUNTS = datasets.load("meningococcal")
TEXT = COUNTS.to_csv().encode()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


PACKED = {
    "gzip": gzip.compress(TEXT),
    "zip": zipped({"data/cases.csv": TEXT}),
    "zip with notes": zipped({"a.csv": TEXT, "a_MetaData.csv": "x", "__MACOSX/._a.csv": "x"}),
}


@pytest.mark.parametrize("form", PACKED)
def test_archive_gives_the_clean_series(read, form):
    pd.testing.assert_frame_equal(read(PACKED[form]), COUNTS)


@pytest.mark.parametrize("form", PACKED)
def test_damaged_archive(read, form):
    with pytest.raises(ValueError, match=r"archive .* cannot be read"):
        read(PACKED[form][:-30])


@pytest.mark.parametrize("form", ["gzip", "zip"])
def test_limit_applies_to_the_unpacked_data(read, monkeypatch, form):
    assert len(PACKED[form]) < len(TEXT) - 1
    monkeypatch.setattr(table, "MAX_BYTES", len(TEXT) - 1)
    with pytest.raises(ValueError, match="bytes, which is the limit"):
        read(PACKED[form])


def test_several_tables_are_refused(read):
    with pytest.raises(ValueError, match=r"holds 'a\.csv', 'b\.csv'"):
        read(zipped({"a.csv": TEXT, "b.csv": TEXT}))


def test_records(read):
    records = [{"month": str(month), "n": n, "rate": 1.204} for month, n in COUNTS.type_b.items()]
    records[3]["n"], records[5]["place"] = None, {"x": 3}
    del records[4]["n"]
    with pytest.warns(UserWarning, match="left out: '(place|rate)'") as notes:
        found = read(json.dumps(records))
    np.testing.assert_array_equal(found, COUNTS.type_b.mask(np.isin(np.arange(84), [3, 4])))
    assert len(notes) == 2


def test_records_are_counted_from_one(read):
    with pytest.raises(ValueError, match="Row 2 of 'n' is '-1'"):
        read('[{"n": 3}, {"n": -1}, {"n": 0}, {"n": 4}]')
