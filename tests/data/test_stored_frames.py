"""Any table that `Samples` takes comes back from a saved fit. The oracle is the table itself."""

import datetime
import uuid
from decimal import Decimal
from fractions import Fraction

import dateutil.tz
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
import xarray as xr

import bayesgeo as bg
from bayesgeo.data import stored_frames_1

SIZE = 6
DAYS = pd.date_range("2024-03-29", periods=SIZE)
ZONES = [
    "UTC",
    "Europe/Zurich",
    "dateutil/America/Lima",
    dateutil.tz.tzoffset(None, 3600),
    dateutil.tz.tzutc(),
    dateutil.tz.tzlocal(),
    datetime.timezone(-datetime.timedelta(hours=3, minutes=30)),
]
OBJECTS = [
    *(None, np.nan, pd.NA, pd.NaT, True, 2**70, -np.inf, "", "NaN", "a\0b", "\u00e9\U0001f600", b"\xff\0", 1 + 2j),
    *(Decimal("1.10"), Fraction(1, 3), uuid.UUID(int=7), shapely.Point(1, 2), (1, ("a", None)), ["text", 1], {1: {2}}),
    *(datetime.date(1, 2, 3), datetime.time(4, 5), datetime.timedelta(1, 2, 3), pd.Timedelta(5), np.datetime64("2020")),
    *(datetime.datetime(2020, 1, 1, tzinfo=ZONES[3]), pd.Timestamp(1, tz="Asia/Tokyo"), pd.Period("2020Q1")),
]
NUMPY_TYPES = ["bool", "int8", "uint64", "float16", "float32", "complex128", "M8[s]", "M8[ns]", "m8[ms]"]
COLUMNS = [
    *(np.arange(SIZE).astype(dtype) for dtype in NUMPY_TYPES),
    *(pd.array([1, None, 0] * 2, dtype) for dtype in ["Int16", "UInt64", "Float32", "boolean", "double[pyarrow]"]),
    *(pd.array(["a", None, ""] * 2, dtype) for dtype in ["str", "string[python]", "string[pyarrow]", "category"]),
    *(DAYS.tz_localize(zone).where(DAYS.day != 1).array for zone in ZONES),
    pd.array([2**63 - 1, None] * 3, "Int64"),
    pd.array(["a", None] * 3, pd.ArrowDtype(pa.string())),
    pd.array([Decimal("1.25"), None] * 3, pd.ArrowDtype(pa.decimal128(5, 2))),
    pd.array([[1, 2], None] * 3, pd.ArrowDtype(pa.list_(pa.int8()))),
    pd.array(DAYS, pd.ArrowDtype(pa.timestamp("us", "Europe/Oslo"))),
    pd.array(DAYS.date, pd.ArrowDtype(pa.date32())),
    pd.arrays.ArrowExtensionArray(pa.array(["a", "b"] * 3).dictionary_encode()),
    pd.cut(np.arange(SIZE), [0, 2, 9]),
    pd.Categorical(DAYS.tz_localize(ZONES[3]), ordered=True),
    pd.Categorical([1, "1", 2.5] * 2),
    pd.Categorical([None] * SIZE),
    DAYS.to_period("M").array,
    pd.interval_range(0, SIZE, closed="left").array,
    pd.arrays.SparseArray([0, 0, 3] * 2),
    np.array(["a", "b"] * 3, object),
    *(np.fromiter(OBJECTS[start : start + SIZE], object) for start in range(0, len(OBJECTS) - SIZE + 1, 2)),
]
INDEXES = [
    pd.RangeIndex(20, 2, -3, name="line"),
    pd.Index([7] * SIZE, name=3),
    pd.Index(["p", None, "r"] * 2, name="x"),
    pd.Index([(1, 2), (3,)] * 3, tupleize_cols=False),
    pd.Index([np.nan, 0.5] * 3),
    DAYS,
    DAYS.tz_localize(ZONES[3]),
    DAYS.to_period("D"),
    pd.CategoricalIndex(list("abcabc")),
    pd.interval_range(0, SIZE),
    pd.MultiIndex.from_arrays([["a", None, "b"] * 2, DAYS], names=["hole", ("a", 1)]),
    pd.MultiIndex.from_arrays([range(SIZE)]),
]
LABELS = ["", "a/b", "same", "same", 7, 2.5, None, ("a", 1), DAYS[0], True, "\0", "values", "array_0"]


def random_table(seed):
    """Each seed has one index and its own share of the columns, so that together they have all, and a few more."""
    rng = np.random.default_rng(seed)
    chosen = [*range(seed, len(COLUMNS), len(INDEXES)), *rng.choice(len(COLUMNS), 3)]
    columns = [*rng.uniform(0, 100, (3, SIZE)), *(COLUMNS[number][rng.permutation(SIZE)] for number in chosen)]
    table = pd.concat([pd.Series(each, dtype=each.dtype) for each in columns], axis=1)
    labels = [LABELS[number] for number in rng.choice(len(LABELS), len(chosen), replace=False)]
    table.columns = pd.Index(["x", "y", "v", *labels], object, name=LABELS[seed], tupleize_cols=False)
    table.index = INDEXES[seed]
    return table


@pytest.mark.parametrize("seed", range(len(INDEXES)))
def test_whatever_is_saved_is_loaded(seed, tmp_path):
    table = random_table(seed)
    bg.LMC([bg.Exponential(sill=1, range=50)]).fit(bg.Samples(table, ["x", "y"], "v")).save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc").samples.to_frame()
    pd.testing.assert_frame_equal(loaded, table, check_exact=True, check_index_type=True, check_column_type=True)
    for (_, found), (_, given) in zip(loaded.items(), table.items(), strict=True):
        assert list(map(type, found)) == list(map(type, given))


@pytest.mark.parametrize("zone", ZONES)
def test_format_1_gives_back_the_instants_of_any_zone(zone):
    notes = [{"name": None, "dtype": "int64"}, {"name": "taken", "dtype": "datetime64[s]", "zone": str(zone)}]
    dataset = xr.Dataset({"column_0": ("row", [0]), "column_1": ("row", [86400])})
    table = stored_frames_1.decode(dataset, {"columns": notes, "index_levels": 1})
    assert table["taken"][0] == pd.Timestamp("1970-01-02", tz="UTC")
    assert table["taken"][0].utcoffset() == table["taken"][0].tz_convert(zone).utcoffset()
