from datetime import date

import numpy as np
import pandas as pd
import pytest

import bayesgeo as bg

NAN = np.nan


def table_of(rows, **more):
    frame = pd.DataFrame(rows, columns=["x", "a", "b", "id"][: len(rows[0])])
    return bg.Samples(frame, "x", ["a", "b"], **more)._table.values


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(0, 1, NAN), (0, NAN, 2)], [(1, 2)]),
        ([(0.0, 1, NAN), (-0.0, NAN, 2)], [(1, 2)]),
        ([(0, 1, 2), (0, 3, 4)], [(1, 2), (3, 4)]),
        ([(0, 1, NAN), (0, 3, NAN), (0, NAN, 2)], [(1, 2), (3, NAN)]),
        ([(0, 1, NAN), (0, 3, 4)], [(1, NAN), (3, 4)]),
        ([(0, 1, NAN), (NAN, NAN, NAN), (1, NAN, 2)], [(1, NAN), (NAN, 2)]),
    ],
)
def test_rows_at_one_place_join_unless_they_repeat_a_variable(rows, expected):
    np.testing.assert_array_equal(table_of(rows), expected)


def test_sample_ids_decide_which_rows_join():
    rows = [(0, 1, NAN, "p"), (0, 3, NAN, "q"), (0, NAN, 2, "q")]
    np.testing.assert_array_equal(table_of(rows, sample_id="id"), [(1, NAN), (3, 2)])
    with pytest.raises(bg.InputError, match=r"id p lies at more than one place \(rows 0, 1\)"):
        table_of([(0, 1, NAN, "p"), (1, NAN, 2, "p")], sample_id="id")
    with pytest.raises(bg.InputError, match="id p has a variable more than once"):
        table_of([(0, 1, 2, "p"), (0, 3, NAN, "p")], sample_id="id")


def test_the_table_is_copied_both_ways(frame, samples_of):
    original, samples = frame.copy(), samples_of(frame)
    frame.iloc[0] = -1
    copy = samples.to_frame()
    copy.iloc[1] = -1
    pd.testing.assert_frame_equal(samples.to_frame(), original)


def test_nullable_and_text_numbers_are_read():
    frame = pd.DataFrame({"x": ["1", "2.5"], "a": pd.array([4, None], "Int64"), "b": [" ", "7"]})
    np.testing.assert_array_equal(bg.Samples(frame, "x", ["a", "b"])._table.values, [(4, NAN), (NAN, 7)])


def test_dates_count_in_days():
    frame = pd.DataFrame({"t": pd.to_datetime(["2020-02-28 00:00", "2020-03-01 12:00"]), "a": [1, 2]})
    assert np.ptp(bg.Samples(frame, "t", "a")._table.places) == 2.5


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("b", np.inf, r"b has 1 infinite value \(row 7\)\. Correct"),
        ("y", -np.inf, r"y has 1 infinite value \(row 7\)"),
        ("x", NAN, r"coordinate x is missing \(row 7\)\. Fill"),
        ("b", "1O22", r"b has text that is not a number, such as '1O22' \(row 7\)"),
    ],
)
def test_a_bad_cell_is_named(frame, samples_of, column, cell, message):
    frame = frame.astype(object).iloc[3:]
    frame.loc[7, column] = cell
    with pytest.raises(bg.InputError, match=message):
        samples_of(frame)


@pytest.mark.parametrize(
    ("coords", "variables", "message"),
    [
        (["x", "Y"], ["a"], "no column 'Y'. Did you mean 'y'"),
        (["x", "y"], ["a", "a"], "a is listed twice"),
        (["x", "y"], [], "does not name columns"),
        (["x", "y", "a", "b"], ["empty"], "one, two or three"),
        (["x", "y"], ["a", "empty"], "empty has no values. Leave it out"),
        (["mean"], ["a"], "Rename that column"),
    ],
)
def test_bad_columns_are_named(frame, coords, variables, message):
    with pytest.raises(bg.InputError, match=message):
        bg.Samples(frame.assign(empty=NAN, mean=1), coords, variables)


@pytest.mark.parametrize("cells", [["2020-02-28", " 2020-03-01"], [date(2020, 2, 28), date(2020, 3, 1)]])
def test_dates_as_text_or_objects_are_dates_in_samples_targets_and_grids(cells):
    frame = pd.DataFrame({"t": cells, "a": [1.0, 2.0]})
    model = bg.LMC([bg.Spherical(sill=1, range=np.timedelta64(72, "h"))])
    fit = model.fit(bg.Samples(frame, "t", "a"))
    assert model.structures[0].range == 3
    assert fit.coregionalization.covariance(pd.to_timedelta([1.5], unit="D")).item() == pytest.approx(0.3125)
    for targets in (frame, bg.Grid.from_nodes(frame, "t"), bg.Grid(t=cells)):
        np.testing.assert_allclose(fit.predict(targets)["mean"], [[1, 2]])


def test_a_time_zone_is_refused():
    with pytest.raises(bg.InputError, match="t has a time zone"):
        bg.Samples(pd.DataFrame({"t": pd.date_range("2020", periods=2, tz="Australia/Sydney"), "a": 1}), "t", "a")
