import pandas as pd
import pytest

from isjax.data.future import future_rows

MONTHS = pd.date_range("2020-01-01", periods=12, freq="MS", name="date")
WEEKS = pd.DatetimeIndex(pd.date_range("2020-10-05", "2020-12-28", freq="7D"), freq=None)
TRADING = pd.DatetimeIndex(pd.bdate_range("2020-11-02", "2020-12-31"), freq=None)
IRREGULAR = pd.to_datetime(["2020-01-01", "2020-01-04", "2020-03-17", "2020-12-20"])
YEARS = pd.Index([2018, 2019, 2020], name="year")


def dated(*dates):
    return pd.DataFrame({"x": range(len(dates))}, pd.to_datetime(list(dates)))


def test_steps_and_undated_rows_continue_the_dates():
    expected = [pd.Timestamp("2021-01-01"), pd.Timestamp("2021-02-01")]
    assert future_rows(MONTHS, 2, None).index.tolist() == expected
    rows = future_rows(MONTHS, 2, {"x": [5, 6, 7]})
    assert (rows.index.tolist(), rows["x"].tolist()) == (expected, [5, 6])


def test_years_that_label_the_rows_are_a_column_too():
    assert future_rows(YEARS, 2, None)["year"].tolist() == [2021, 2022]


@pytest.mark.parametrize(
    ("index", "dates"),
    [
        (MONTHS, ["2021-01-01", "2021-02-01"]),
        (MONTHS.to_period(), ["2021-01-01"]),
        (WEEKS, ["2021-01-05", "2021-01-11"]),
        (TRADING, ["2021-01-04", "2021-01-05", "2021-01-07"]),
        (IRREGULAR, ["2020-12-21", "2023-01-01"]),
    ],
)
def test_own_dates_are_kept_despite_holidays(index, dates):
    assert future_rows(index, None, dated(*dates)).index.strftime("%Y-%m-%d").tolist() == dates


@pytest.mark.parametrize(
    ("index", "steps", "future", "message"),
    [
        (MONTHS, None, None, "Give steps"),
        (MONTHS, 0, None, "from 1 to"),
        (MONTHS, True, None, "whole number"),
        (MONTHS, 3, {"x": [1, 2]}, "only 2 rows"),
        (MONTHS, None, dated("2020-12-01"), "starts at 2020-12-01.*from 2021-01-01"),
        (MONTHS, None, dated("2021-02-01"), "starts at 2021-02-01"),
        (WEEKS, None, dated("2021-01-04", "2021-01-18"), "from 2021-01-04 to 2021-01-18"),
        (WEEKS, None, dated("2021-01-04", "2021-01-05"), "from 2021-01-04 to 2021-01-05"),
        (TRADING, None, dated("2021-06-01"), "starts at 2021-06-01"),
        (IRREGULAR, None, dated("2020-06-01"), r"starts at 2020-06-01\.$"),
        (YEARS, None, {"year": [2022, 2023]}, "starts at 2022"),
        (YEARS, None, {"year": [2021, 2026]}, "from 2021 to 2026"),
    ],
)
def test_a_future_that_does_not_follow_is_refused(index, steps, future, message):
    with pytest.raises(ValueError, match=message):
        future_rows(index, steps, future)


def test_decimal_years_go_on_in_their_steps():
    rows = future_rows(pd.Index([1998.5, 1998.75, 1999.0], name="time"), 2, None)
    assert rows.index.tolist() == [1999.25, 1999.5]
