"""Arrow, decimal, single-precision, categorical and nullable columns give what plain ones do."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import bayesgeo as bg
from bayesgeo.reading.reader import read_targets

X = [10, 20, 30, 40]


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


def decimals(values):
    return [None if value is None else Decimal(str(value)) for value in values]


def texts(values):
    return [None if value is None else str(value) for value in values]


TEXT_TYPES = {
    "object": lambda values: pd.Series(texts(values), dtype=object),
    "string": lambda values: pd.Series(texts(values), dtype="string"),
    "arrow string": lambda values: arrow(texts(values)),
    "arrow large string": lambda values: arrow(texts(values), pa.large_string()),
}
NUMBER_TYPES = {
    **{
        name: lambda values, name=name: pd.Series(values, dtype=name)
        for name in ("float32", "Float32", "Int16", "UInt16")
    },
    "decimal": lambda values: pd.Series(decimals(values)),
    "arrow decimal": lambda values: arrow(decimals(values), pa.decimal128(9, 2)),
    "arrow single": lambda values: arrow(values, pa.float32()),
    "arrow unsigned": lambda values: arrow(values, pa.uint16()),
}
TYPES = TEXT_TYPES | NUMBER_TYPES


@pytest.fixture
def read(tmp_path):
    def read(table, variables="a", **options):
        pd.DataFrame(table).to_parquet(tmp_path / "a.parquet")
        return bg.read_samples(tmp_path / "a.parquet", "x", variables, **options)

    return read


def places_and_values(samples):
    return np.hstack([samples._table.places, samples._table.values]).tolist()


@pytest.mark.parametrize("kind", TYPES)
def test_every_type_gives_the_same_numbers(kind, read):
    table = pd.DataFrame({"x": TYPES[kind](X), "a": TYPES[kind]([1, None, 9999, 4])})
    assert places_and_values(bg.Samples(table, "x", "a")) == [[10, 1], [30, 9999], [40, 4]]
    for code in (9999, "9999", np.float32(9999), Decimal(9999)):
        assert places_and_values(read(table, missing=[code])) == [[10, 1], [40, 4]]


@pytest.mark.parametrize("code", [-999.9, -3.4028235e38, -3.402823466e38, 9.96921e36, 1e30])
def test_a_code_is_found_after_rounding_to_single_precision(code, read):
    single = np.float32([1, code, 3, 4])
    for stored in (single, single.astype(float)):
        assert places_and_values(read({"x": X, "a": stored}, missing=[code])) == [[10, 1], [30, 3], [40, 4]]


LIMITS = ["<0.4", None, "1.5", ">9"]


@pytest.mark.parametrize(
    "cells",
    [*(make(LIMITS) for make in TEXT_TYPES.values()), arrow(LIMITS, pa.dictionary(pa.int8(), pa.string()))],
    ids=[*TEXT_TYPES, "dictionary"],
)
def test_limits_are_read_from_every_type_of_text(cells):
    samples = bg.Samples(pd.DataFrame({"x": X, "a": cells}), "x", "a")
    assert places_and_values(samples) == [[10, 0.4], [30, 1.5], [40, 9]]
    assert samples._table.side[:, 0].tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    "cells",
    [arrow(LIMITS), pd.Categorical(LIMITS), [cell and cell.encode() for cell in LIMITS]],
    ids=["arrow", "categorical", "bytes"],
)
def test_limits_are_read_from_parquet(cells, read):
    samples = read({"x": pd.Categorical(X), "a": cells})
    assert places_and_values(samples) == [[10, 0.4], [30, 1.5], [40, 9]]
    assert samples._table.side[:, 0].tolist() == [-1, 0, 1]


def test_classes_stay_classes_and_lose_their_codes(read):
    assert read({"x": X, "a": pd.Categorical(["1", "2", "-999", "2"])}, missing=[-999]).classes == {"a": ("1", "2")}
    assert read({"x": X, "a": pd.Categorical(["<5", ">5", "?", "<5"])}, missing="?").classes == {"a": ("<5", ">5")}


@pytest.mark.parametrize("kind", [pa.date32(), pa.date64(), pa.timestamp("s"), pa.string(), "category"], ids=str)
def test_dates_of_every_type_count_in_days(kind, read):
    days = pa.array([date(1970, 1, 2), date(1970, 2, 1)])
    dates = pd.Categorical(pd.to_datetime(days.to_pylist())) if kind == "category" else arrow(days.cast(kind))
    table = pd.DataFrame({"x": dates, "a": [5, 6]})
    for samples in (bg.Samples(table, "x", "a"), read(table)):
        assert places_and_values(samples) == [[1, 5], [31, 6]]
        assert samples._table.length_unit == "days"


def test_a_time_zone_is_noticed_in_arrow_too():
    table = pd.DataFrame({"x": arrow([0, 86400], pa.timestamp("s", "Asia/Tokyo")), "a": [5, 6]})
    with pytest.raises(bg.InputError, match="has a time zone"):
        bg.Samples(table, "x", "a")


def test_a_long_table_may_be_categorical(read):
    table = pd.DataFrame(
        {"name": ["a", "b", "a", "b"], "value": ["1", "2", "<3", "4"], "unit": "ppm"}, dtype="category"
    )
    samples = read(table.assign(x=[1, 1, 2, 2]), ["a", "b"], long=["name", "value"])
    assert places_and_values(samples) == [[1, 1, 2], [2, 3, 4]]
    assert samples.units == {"a": "ppm", "b": "ppm"}


def test_labels_of_rows_and_nested_columns_are_kept(read):
    table = pd.DataFrame({"x": [1, 2], "a": [3, 4], "tags": [["p"], ["q", "r"]]}, index=["S1", "S2"])
    frame = read(table).to_frame()
    assert frame["index"].tolist() == ["S1", "S2"]
    assert_array_equal(frame["tags"].iloc[1], ["q", "r"])
    assert places_and_values(read(table.set_index("x", drop=False))) == [[1, 3], [2, 4]]
    with pytest.raises(bg.InputError, match="not a number"):
        read(table, "tags")


def test_the_columns_of_targets_are_neither_dropped_nor_guessed(tmp_path):
    samples = bg.Samples(pd.DataFrame({"x": [1], "a": 2, "Co": 3, "CO": 4, "Slope": 5}), "x", "a")
    (tmp_path / "a.csv").write_text("east,x,co,slope\n1,2,3,4\n")
    targets = read_targets(tmp_path / "a.csv", samples, ["east"])
    assert targets.iloc[0].to_dict() == {"x": 1, "x (attribute)": 2, "co": 3, "Slope": 4}
