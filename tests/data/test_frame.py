import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from isjax.data.files.reader import read_frame
from isjax.data.frame import as_frame, as_periods, numeric_column

NAN = np.nan
MONTHS = pd.date_range("1969-11", periods=3, freq="MS")


def test_every_kind_of_table_is_read():
    series = pd.Series([1, NAN], name="y")
    masked = np.ma.array([1, 2], mask=[False, True])
    for data in (series, series.to_frame(), {"y": series}, {"y": masked}):
        assert_array_equal(numeric_column(as_frame(data), "y", "response"), [1, NAN])


@pytest.mark.parametrize(
    "times", [MONTHS, ["1969-11", "1969-12", "1970-01"], [196911, 196912, 197001], MONTHS.date]
)
def test_time_becomes_the_index(times):
    frame = as_frame({"t": times, "y": [1, 2, 3]}, "t")
    assert (list(frame.index), frame.index.name) == (list(MONTHS), "t")


def test_only_a_lone_date_column_is_chosen():
    periods = MONTHS.to_period()
    assert as_frame({"t": periods, "y": [1, 2, 3]}).index.equals(periods)
    assert list(as_frame({"t": periods, "u": MONTHS}).index) == [0, 1, 2]


def test_whole_numbers_are_sorted_and_filled_in_a_copy():
    data = pd.DataFrame({"year": [2015, 2005, 2000], "y": [3, 2, 1]})
    before = data.copy()
    with pytest.warns(UserWarning, match="newest first"), pytest.warns(UserWarning, match="2010"):
        frame = as_frame(data, "year")
    assert list(frame.index) == list(frame["year"]) == [2000, 2005, 2010, 2015]
    assert_array_equal(frame["y"], [1, 2, NAN, 3])
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("data", "time", "message"),
    [
        ({}, None, "empty"),
        ({"y": []}, None, "no rows"),
        ("vans.csv", None, "Read the file first"),
        (np.ones(3), None, "dict of columns"),
        (pd.Series([1]), None, "without a name"),
        (pd.DataFrame([[1, 2]], columns=["y", "y"]), None, "several columns named 'y'"),
        ({"y": [1, 2], "x": [1]}, None, "'y' has 2, 'x' has 1"),
        ({"y": 1}, None, "one value per row"),
        ({"year": [1]}, "Year", "Did you mean 'year'"),
        ({"t": [1, 2, 2]}, "t", "t 2 more than once"),
        ({"t": ["1969-01", "1969-01"]}, "t", "1969-01-01 more than once"),
        ({"t": [1, NAN]}, "t", "no 't' in row 1"),
        ({"t": [1, 1.5]}, "t", "nor a whole number"),
        ({"t": [1, 2, 10**12]}, "t", "no regular step"),
        ({"t": ["1969-01", "soon"]}, "t", "'soon' is not a date"),
        ({"t": ["01/02/2020", "01/03/2020"]}, "t", "pd.to_datetime"),
    ],
)
def test_a_bad_table_is_refused(data, time, message):
    with pytest.raises(ValueError, match=message):
        as_frame(data, time)


@pytest.mark.parametrize(
    "values",
    [
        [True, False, None],
        ["Yes", "no", None],
        pd.Categorical(["TRUE", "FALSE", None]),
        pd.array([1, 0, None], dtype="Int64"),
        pd.array([True, False, None], dtype="boolean"),
    ],
)
def test_truth_values_are_numbers(values):
    assert_array_equal(numeric_column(pd.DataFrame({"y": values}), "y", "response"), [1, 0, NAN])


@pytest.mark.parametrize("cell", ["many", np.inf, MONTHS[0]])
def test_a_bad_cell_is_named(cell):
    with pytest.raises(ValueError, match=r"response 'y' .* row 1969-12-01"):
        numeric_column(pd.DataFrame({"y": [1, cell, 2]}, index=MONTHS), "y", "response")


def test_read_frame_reads_what_is_wanted(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(
        "year,y,law,g,none,junk\n1990,1,yes,a,,1\n1991,2,NA,NA,,inf\n1993,3,FALSE,b,,2\n"
    )
    with pytest.warns(UserWarning, match="1992"):
        frame = read_frame(path, lambda names: names[:-1])
    assert list(frame["year"]) == list(frame.index.year) == [1990, 1991, 1992, 1993]
    assert_array_equal(frame["law"], [1, NAN, NAN, 0])
    assert list(frame["g"].fillna("")) == ["a", "", "", "b"]
    assert frame["none"].isna().all()
    with pytest.raises(ValueError, match="line 3, column 'junk'"):
        read_frame(path, lambda names: names)


@pytest.mark.parametrize("years", [[1990, 1991, 1993], [1992, 1991, 1990]])
def test_an_index_of_years_that_is_not_the_time_is_doubted(years):
    data = pd.DataFrame({"y": [1, 2, 3]}, pd.Index(years, name="year"))
    with pytest.warns(UserWarning, match="give time='year'"):
        assert as_periods(data, None).equals(data)
    assert len(as_periods(data.rename_axis(None), None)) == 3
    assert len(as_periods(data.set_axis(pd.Index([1990, 1995, 2000], name="year")), None)) == 3


def test_years_and_months_apart_and_swapped_arguments_get_their_remedies():
    data = {"year": [1990, 1990], "month": [1, 2]}
    for time in "year", ["year", "month"]:
        with pytest.raises((TypeError, ValueError), match="Join years and months"):
            as_periods(data, time)
    with pytest.raises(ValueError, match="formula comes first"):
        as_periods("y ~ level()", None)


@pytest.mark.parametrize("per_year", [250, 252, 260])
def test_decimal_years_of_trading_days_have_no_gaps(per_year):
    years = 1991 + np.arange(129, 900) / per_year
    with pytest.warns(UserWarning, match="decimal years"):
        dates = as_frame({"time": years, "y": np.ones(len(years))}, "time").index
    assert len(dates) == len(years)
    assert dates.day_of_week.max() == 4
    assert abs(dates.year + dates.day_of_year / 365.25 - years).max() < 7 / 365
