"""An exact round trip between a DataFrame and JSON, with no pickle.

Saved fits hold this layout, so it may gain types but must never change:

    {"version": 1, "rows": 2, "index": [ARRAY, ...], "columns": [ARRAY, ...]}

`index` has one ARRAY for each level. An ARRAY has a `type`, a `name` (unless it lies inside
another ARRAY) and the fields below. A missing value is `null`.

- range: `start`, `step`; for an index only.
- plain: `dtype` (a NumPy or nullable number, Boolean or string type) and `values`. Floats have
  their shortest exact digits; infinities are "inf" and "-inf".
- datetime: `unit`, `values` (ticks since 1970; in UTC if there is a zone), `zone` (null, an IANA
  name, or seconds east of UTC) and `freq` (null, or that of an index).
- timedelta: `unit`, `values` (ticks).
- period: `freq`, `values` (ordinals, 0 at 1970).
- category: `categories` (an ARRAY), `ordered`, `values` (positions, -1 if missing).
- interval: `left` and `right` (ARRAYs), `closed`.
- object: `values`, with strings, integers, Booleans, finite floats and null as themselves, and
  others as `[tag, text]` with a tag from float, decimal, date, timestamp, NA and NaT.
"""

import contextlib
import datetime
import decimal
import json
import math
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_ROWS, check_limit

_VERSION = 1
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_PLAIN = {
    *_INTEGERS,
    *(name.capitalize().replace("Ui", "UI") for name in _INTEGERS),
    *("float16", "float32", "float64", "Float32", "Float64", "bool", "boolean", "str", "string"),
}
_UNITS = ("s", "ms", "us", "ns")
_NAT = np.iinfo(np.int64).min
_TAGS: dict[str, Callable[[str], Any]] = {
    "float": float,
    "decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "timestamp": lambda text: pd.Timestamp(datetime.datetime.fromisoformat(text)),
    "NA": lambda _: pd.NA,
    "NaT": lambda _: pd.NaT,
}


def frame_to_json(frame: pd.DataFrame) -> str:
    """Write `frame`. A column of a type with no place in the layout raises `TypeError`."""
    index = frame.index
    if isinstance(index, pd.RangeIndex):
        start = int(index.start)
        step = int(index.step)
        levels = [
            {"name": _write_object(index.name), "type": "range", "start": start, "step": step}
        ]
    else:
        levels = [_write_named(index.get_level_values(n)) for n in range(index.nlevels)]
    columns = [_write_named(column) for _, column in frame.items()]
    record = {"version": _VERSION, "rows": len(frame), "index": levels, "columns": columns}
    return json.dumps(record, allow_nan=False, separators=(",", ":"))


def frame_from_json(text: str) -> pd.DataFrame:
    """Read what `frame_to_json` wrote. Any other text raises `ValueError`; none is run."""
    try:
        record = json.loads(text)
        if record["version"] != _VERSION:
            raise ValueError(f"it has version {record['version']!r}; upgrade tvpbayes")
        rows = record["rows"]
        check_limit(rows, MAX_ROWS, "rows")
        levels = [_read_level(level, rows) for level in record["index"]]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        columns = [_read(column) for column in record["columns"]]
        if any(len(values) != rows for values in (index, *columns)):
            raise ValueError("its columns differ in length")
        frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(rows))
        frame.columns = pd.Index([_read_object(column["name"]) for column in record["columns"]])
        return frame.set_axis(index)
    except Exception as error:  # Damaged text can fail in any way that pandas can.
        raise ValueError(f"The saved table cannot be read: {error!s:.200}") from error


def _write_named(values: pd.Series | pd.Index) -> dict[str, Any]:
    try:
        return {"name": _write_object(values.name), **_write(values)}
    except TypeError as error:
        raise TypeError(f"Cannot save column {values.name!r}: {error}.") from None


def _write(values: pd.Series | pd.Index) -> dict[str, Any]:
    dtype = values.dtype
    array = values.array
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _write(dtype.categories)
        codes = array.codes.tolist()
        return {"type": "category", "categories": levels, "ordered": dtype.ordered, "values": codes}
    if isinstance(dtype, pd.IntervalDtype):
        left = _write(array.left)
        right = _write(array.right)
        return {"type": "interval", "left": left, "right": right, "closed": array.closed}
    if isinstance(
        array, pd.arrays.PeriodArray | pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray
    ):
        ticks = [None if tick == _NAT else tick for tick in array.asi8.tolist()]
        if isinstance(dtype, pd.PeriodDtype):
            return {"type": "period", "freq": array.freqstr, "values": ticks}
        if dtype.kind == "m":
            return {"type": "timedelta", "unit": array.unit, "values": ticks}
        zone = _write_zone(array.tz)
        freq = getattr(values, "freqstr", None)
        return {"type": "datetime", "unit": array.unit, "zone": zone, "freq": freq, "values": ticks}
    if dtype == np.dtype(object):
        return {"type": "object", "values": [_write_object(value) for value in values]}
    if str(dtype) not in _PLAIN:
        raise TypeError(f"its type is {dtype}")
    items = array.to_numpy(dtype=object, na_value=None).tolist()
    if dtype.kind == "f":
        items = [None if absent else x for x, absent in zip(items, array.isna(), strict=True)]
        items = [x if x is None or math.isfinite(x) else str(x) for x in items]
    return {"type": "plain", "dtype": str(dtype), "values": items}


def _write_object(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and not math.isfinite(value):
        return ["float", str(value)]
    if value is None or isinstance(value, str | int | float):
        return value
    if value is pd.NA or value is pd.NaT:
        return ["NA" if value is pd.NA else "NaT", ""]
    if isinstance(value, decimal.Decimal):
        return ["decimal", str(value)]
    if isinstance(value, datetime.date):
        return ["timestamp" if isinstance(value, datetime.datetime) else "date", value.isoformat()]
    raise TypeError(f"it holds a {type(value).__name__}")


def _write_zone(zone: datetime.tzinfo | None) -> str | float | None:
    if zone is None:
        return None
    # zoneinfo, pytz and dateutil each keep the name in their own place.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    if name and not name.startswith("/"):
        return name
    offset = zone.utcoffset(None)
    if offset is None:
        raise TypeError(f"its time zone {zone} has no name")
    return offset.total_seconds()


def _read_level(record: dict[str, Any], rows: int) -> pd.Index:
    name = _read_object(record["name"])
    if record["type"] == "range":
        start = record["start"]
        step = record["step"]
        return pd.RangeIndex(start, start + rows * step, step, name=name)
    values = _read(record)
    index = pd.Index(values, dtype=values.dtype, name=name)
    if record["type"] == "datetime" and record["freq"]:
        # A frequency with its own holidays cannot be rebuilt from its name; the dates suffice.
        with contextlib.suppress(ValueError):
            index = pd.DatetimeIndex(index, freq=record["freq"])
    return index


def _read(record: dict[str, Any]) -> pd.Series:
    kind = record["type"]
    if kind == "interval":
        left = _read(record["left"])
        right = _read(record["right"])
        return pd.Series(pd.arrays.IntervalArray.from_arrays(left, right, record["closed"]))
    values = record["values"]
    if not isinstance(values, list):
        raise ValueError("a column's values are not a list")
    if kind == "category":
        levels = _read(record["categories"])
        dtype = pd.CategoricalDtype(pd.Index(levels, dtype=levels.dtype), bool(record["ordered"]))
        return pd.Series(pd.Categorical.from_codes(values, dtype=dtype))
    if kind == "object":
        return pd.Series([_read_object(value) for value in values], dtype=object)
    if kind == "plain" and record["dtype"] in _PLAIN:
        name = record["dtype"]
        if name.lower().startswith("float"):
            values = [None if value is None else float(value) for value in values]
        # Before pandas 3, "str" would turn a missing value into the word "None".
        return pd.Series(values, dtype=None if name == "str" and pd.__version__ < "3" else name)
    if kind not in ("period", "datetime", "timedelta"):
        raise ValueError(f"it has a column of the unknown type {record.get('dtype', kind)!r}")
    ticks = np.array([_NAT if value is None else value for value in values], dtype=np.int64)
    if kind == "period":
        return pd.Series(pd.PeriodIndex.from_ordinals(ticks, freq=str(record["freq"])))
    if record["unit"] not in _UNITS:
        raise ValueError(f"it has the unknown time unit {record['unit']!r}")
    times = pd.Series(ticks.view(f"{'M' if kind == 'datetime' else 'm'}8[{record['unit']}]"))
    zone = record.get("zone")
    if zone is None:
        return times
    # Not pandas' own lookup, which would open any file named after "dateutil/".
    if isinstance(zone, str):
        return times.dt.tz_localize("UTC").dt.tz_convert(zoneinfo.ZoneInfo(zone))
    offset = datetime.timezone(datetime.timedelta(seconds=zone))
    return times.dt.tz_localize("UTC").dt.tz_convert(offset)


def _read_object(value: Any) -> Any:
    if isinstance(value, list | dict):
        tag, text = value
        return _TAGS[tag](text)
    return value
