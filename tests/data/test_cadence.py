import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isjax.data.future import future_index
from isjax.data.time_index import arrange_in_time

STARTS = st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2030").date())
ZONES = st.sampled_from([None, "Europe/Amsterdam"])
MARKETS = ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat"]


def without_freq(index):
    return pd.Index(list(index), name="t")


def arranged(index):
    return arrange_in_time(pd.Series(1.0, index=index), "y")


@pytest.mark.parametrize("freq", ["W-FRI", "D", "h"])
@given(start=STARTS, zone=ZONES, absent=st.integers(1, 58), as_periods=st.booleans())
def test_an_absent_step_is_inserted(freq, start, zone, absent, as_periods):
    index = pd.date_range(start, periods=60, freq=freq, tz=zone)
    if as_periods:
        index = pd.period_range(start, periods=60, freq=freq)
    with pytest.warns(UserWarning, match="no row for 1 period"):
        series = arranged(index.delete(absent))
    assert list(series.index) == list(index)
    assert list(np.flatnonzero(series.isna())) == [absent]
    assert future_index(index.delete(absent), 2).equals(future_index(index, 2))


@pytest.mark.parametrize("weekmask", MARKETS)
@given(start=STARTS, holiday=st.integers(1, 28))
def test_trading_days_are_consecutive_and_continue(weekmask, start, holiday):
    days = pd.bdate_range(start, periods=40, freq="C", weekmask=weekmask)
    past = days[:30].delete(holiday)
    assert arranged(past).index.equals(past)
    assert list(future_index(past, 10)) == list(days[30:])


def test_a_weekly_close_may_shift():
    closes = pd.to_datetime(["2020-03-20", "2020-03-27", "2020-04-03", "2020-04-09"])
    assert arranged(closes).index.equals(closes)
    assert future_index(closes, 1)[0] == pd.Timestamp("2020-04-17")


def test_trading_hours_are_consecutive():
    hours = pd.date_range("2020-01-06", periods=500, freq="h")
    for index in (hours[hours.day_of_week < 5], hours[(hours.hour > 8) & (hours.hour < 17)]):
        assert arranged(index).index.equals(index)


@pytest.mark.parametrize(
    "freq", ["MS", "ME", "BME", "BMS", "QS", "QE", "6MS", "YS", "YE", "W", "2W", "D", "h", "15min"]
)
@given(start=STARTS, zone=ZONES)
def test_regular_dates_continue(freq, start, zone):
    index = pd.date_range(start, periods=30, freq=freq, tz=zone, name="t")
    for past in (index[:24], without_freq(index[:24])):
        future = future_index(past, 6)
        assert (list(future), future.name) == (list(index[24:]), "t")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=8, freq="MS") + pd.Timedelta(days=14),
        *(pd.period_range("2020", periods=8, freq=freq) for freq in ("Y", "Q", "2M", "W", "D")),
        pd.RangeIndex(1, 9),
        pd.Index(range(1900, 1940, 5)),
    ],
)
def test_other_labels_continue(index):
    assert list(future_index(without_freq(index[:5]), 3)) == list(index[5:])
    assert len(future_index(index, 0)) == 0


@pytest.mark.parametrize(
    "labels",
    [list("abc"), [3, 1, 2], pd.to_datetime(["2020-01-01", "2020-01-12", "2020-03-20"])],
)
def test_irregular_labels_continue_by_position(labels):
    future = future_index(without_freq(labels), 2)
    pd.testing.assert_index_equal(future, pd.RangeIndex(3, 5, name="t"))
