from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from isjax.data import as_series


class ForeignArray:
    """Offers only the array protocol, through which JAX and Polars values arrive."""

    def __array__(self, dtype=None, copy=None):
        return np.array([1, np.nan, 3], dtype=np.float32)


def dated(*labels):
    return pd.Series(np.arange(len(labels), dtype=float), index=pd.to_datetime(list(labels)))


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 3],
        (Decimal(1), pd.NA, np.array(3.0)),
        [[1], [np.nan], [3]],
        np.array([[1], [np.nan], [3]]),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        np.ma.masked_invalid([1, np.inf, 3]),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series([1, None, 3], dtype="Float32"),
        pd.DataFrame({"a": [1, None, 3]}),
        ForeignArray(),
    ],
)
def test_containers_become_float64_with_nan(values):
    series = as_series(values)
    assert series.dtype == np.float64
    assert_array_equal(series, [1, np.nan, 3])


def test_the_index_and_name_are_kept_and_the_values_copied():
    original = pd.Series([1.0, 2.0], index=["b", "a"], name="r")
    series = as_series(original)
    pd.testing.assert_series_equal(series, original)
    series.iloc[0] = 9
    assert original.iloc[0] == 1
    assert as_series([1], name="x").name == "x"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, np.inf], "infinite value at position 1"),
        (dated("2020-01-02", "2020-01-03").replace(1, -np.inf), "infinite.*label 2020-01-03"),
        ([1, "2"], "text '2' at position 1"),
        (pd.Series(["x"], index=["a"]), "text 'x' at label a"),
        ([1, 2j], "position 1, not a real number"),
        ([[1, 2], [3]], "position 0"),
        (np.ones((3, 2)), r"several columns \(shape \(3, 2\)\)"),
        (pd.DataFrame({"a": [1], "b": [2]}), "'a', 'b'"),
        ([], "empty"),
        (pd.DataFrame(), "empty"),
        ([None, np.nan], "all 2 are missing"),
        ("returns.csv", "read_series"),
        (pd.date_range("2020", periods=2), "dates"),
        (dated("2020-01-02", "2020-01-02"), "2020-01-02 more than once"),
        (dated("2020-01-02", None), "no date at position 1"),
    ],
)
def test_bad_input_is_named(values, message):
    with pytest.raises(ValueError, match=message):
        as_series(values)


@pytest.mark.parametrize(
    "index",
    [
        pd.to_datetime(["2020-01-03", "2020-01-02"]),
        pd.PeriodIndex(["2020-02", "2020-01"], freq="M"),
        [date(2020, 1, 3), date(2020, 1, 2)],
    ],
)
def test_dated_rows_are_sorted(index):
    with pytest.warns(UserWarning, match="sorted"):
        assert list(as_series(pd.Series([2, 1], index=index))) == [1, 2]


def test_unsorted_dates_held_as_text_are_pointed_out():
    with pytest.warns(UserWarning, match="pd.to_datetime"):
        assert list(as_series(pd.Series([2, 1], index=["2020-01-03", "2020-01-02"]))) == [2, 1]


@pytest.mark.parametrize(
    "labels",
    [
        ("2020-12-23", "2020-12-24", "2020-12-28", "2021-01-04"),
        ("2020-01-05", "2020-02-20", "2020-04-11"),
        ("2020-01-01", "2020-03-01", "2020-05-01"),
    ],
)
def test_trading_days_and_irregular_dates_are_not_filled(labels):
    assert len(as_series(dated(*labels))) == len(labels)


@pytest.mark.parametrize(
    "index",
    [
        *(pd.date_range("2020", periods=6, freq=f) for f in ("MS", "ME", "QS", "QE", "YS", "YE")),
        *(pd.period_range("2020", periods=6, freq=f) for f in ("M", "Q", "Q-MAR", "Y", "Y-JUN")),
        pd.date_range("2020", periods=6, freq="ME", tz="Europe/Berlin", name="when"),
        pd.date_range("2020", periods=6, freq="BME"),
    ],
)
def test_an_absent_period_is_inserted(index):
    with pytest.warns(UserWarning, match="no row for 1 period"):
        series = as_series(pd.Series(range(6), index=index).drop(index[2]))
    assert series.index.equals(index)
    assert series.index.name == index.name
    assert_array_equal(series, [0, 1, np.nan, 3, 4, 5])
