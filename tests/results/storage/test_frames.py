import datetime
import decimal
import json

import numpy as np
import pandas as pd
import pytest

from tvpbayes.results.storage.frames import frame_from_json, frame_to_json

DATES = pd.date_range("2021-10-31", periods=3, freq="h")
COLUMNS = {
    "floats": [0.1 + 0.2, -0.0, 5e-324],
    "extremes": [np.inf, -np.inf, np.nan],
    "single": np.array([0.1, np.nan, 3], dtype="float32"),
    "big": np.array([2**64 - 1, 0, 1], dtype="uint64"),
    "flag": [True, False, True],
    "Int64": pd.array([2**62 + 1, None, 3], dtype="Int64"),
    "UInt8": pd.array([1, None, 3], dtype="UInt8"),
    "Float64": pd.array([0.1, None, np.inf], dtype="Float64"),
    "boolean": pd.array([True, None, False], dtype="boolean"),
    "année": ["é", None, "nan"],
    "string": pd.array(["a", None, ""], dtype="string"),
    "ordered": pd.Categorical(["hi", None, "lo"], categories=["lo", "mid", "hi"], ordered=True),
    "bins": pd.cut([1, 5, 9], [0, 2.5, 10]),
    "fiscal": pd.PeriodIndex(["2000Q1", None, "1900Q3"], freq="Q-MAR"),
    "naive": DATES.insert(1, pd.NaT)[:3],
    "zoned": DATES.tz_localize("UTC").tz_convert("Europe/London"),
    "utc": DATES.tz_localize("UTC").as_unit("s"),
    "offset": DATES.tz_localize("+05:30").as_unit("ns"),
    "elapsed": DATES - DATES[0],
    "mixed": np.array([1, "a", np.nan], dtype=object),
    "objects": np.array([decimal.Decimal("0.1"), datetime.date(2000, 1, 2), pd.NA], dtype=object),
}


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 11, 2, name="row"),
        pd.Index([3, 1, 1]),
        pd.Index(["a", "b", "c"]),
        pd.period_range("2000-01", periods=3, freq="M"),
        pd.date_range("2000-01-01", periods=3, freq="MS", tz="Asia/Tokyo", name="when"),
        pd.MultiIndex.from_arrays([["a", "a", "b"], DATES], names=["unit", None]),
    ],
)
def test_round_trip_is_exact(index):
    frame = pd.DataFrame(COLUMNS).set_axis(index)
    back = frame_from_json(frame_to_json(frame))
    pd.testing.assert_frame_equal(back, frame, check_exact=True, check_index_type=True)
    assert back["floats"].to_numpy().tobytes() == frame["floats"].to_numpy().tobytes()


def test_the_first_layout_stays_readable():
    text = """{"version":1,"rows":2,"index":[{"name":null,"type":"range","start":0,"step":1}],
    "columns":[{"name":"t","type":"period","freq":"Q-DEC","values":[-44,-43]},
    {"name":"y","type":"plain","dtype":"float64","values":[0.1,null]}]}"""
    frame = pd.DataFrame({"t": pd.period_range("1959Q1", periods=2, freq="Q"), "y": [0.1, np.nan]})
    pd.testing.assert_frame_equal(frame_from_json(text), frame)
    assert json.loads(frame_to_json(frame)) == json.loads(text)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"version":1', '"version":2'),
        ('"rows":3', '"rows":3000000000000'),
        ('"rows":3', '"rows":4'),
        ('"float64"', '"U999999999"'),
        ("Europe/London", "dateutil/../zone"),
        ('"decimal"', '"eval"'),
        ('{"version"', "[" * 100_000),
    ],
    ids=lambda text: text[:20],
)
def test_damaged_text_is_refused(old, new):
    with pytest.raises(ValueError, match="saved table cannot be read"):
        frame_from_json(frame_to_json(pd.DataFrame(COLUMNS)).replace(old, new))


def test_an_unknown_object_is_named():
    with pytest.raises(TypeError, match="'x': it holds a set"):
        frame_to_json(pd.DataFrame({"x": [{1}]}))
