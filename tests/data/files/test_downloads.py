import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from isjax.cli.request import Horizon
from isjax.cli.series_models import Sv
from isjax.data import read_series

YAHOO = (
    "Date,Open,High,Low,Close,Adj Close,Volume\n"
    "2024-01-16,1,2,1,9,1000.5,70\n2024-01-17,1,2,1,8,1010.25,80\n"
)
YFINANCE = (
    "Price,Close,High,Volume\nTicker,ABC,ABC,ABC\nDate,,,\n"
    "2024-01-16,1000.5,2,70\n2024-01-17,1010.25,2,80\n"
)
NASDAQ = (
    "Date,Close/Last,Volume,Open,High,Low\n"
    "01/17/2024,$1010.25,80,$1,$2,$1\n01/16/2024,$1000.50,70,$1,$2,$1\n"
)
STOOQ = (
    "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>\n"
    "ABC.US,D,20240116,000000,1,1000.5,70\nABC.US,D,20240117,000000,1,1010.25,80\n"
)
INVESTING = (
    '\ufeff"Date","Price","Open","Vol.","Change %"\n'
    '"01/17/2024","1,010.25","1,001.00","1.2B","0.97%"\n'
    '"01/16/2024","1,000.50","1,002.00","","-0.10%"\n'
)


@pytest.fixture
def save(tmp_path):
    def save(text):
        (tmp_path / "prices.csv").write_text(text, encoding="utf-8")
        return tmp_path / "prices.csv"

    return save


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (YAHOO, "Adj Close"),
        (YFINANCE, "Close"),
        (NASDAQ, "Close/Last"),
        (STOOQ, "<CLOSE>"),
        (INVESTING, "Price"),
    ],
)
@pytest.mark.filterwarnings("ignore:The rows .* newest first")
def test_the_close_is_chosen_and_named(save, text, name):
    with pytest.warns(UserWarning, match=f"prices are those of '{name}'"):
        model, _ = Sv(save(text), prices=True).read(Horizon())
    assert_allclose(model.returns, [100 * np.log(1010.25 / 1000.5)])


@pytest.mark.parametrize(
    "text",
    [
        YAHOO + "2024-01-18,null,null,null,null,null,null\n",
        "observation_date,SP500\n2024-01-16,1000.5\n2024-01-17,1010.25\n2024-01-18,\n",
    ],
)
@pytest.mark.filterwarnings("ignore:The prices are")
def test_a_row_without_a_price_is_pointed_out(save, text):
    with pytest.warns(UserWarning, match="first at 2024-01-18, have no price"):
        assert_array_equal(read_series(save(text), prices=True), [1000.5, 1010.25, np.nan])


def test_several_tickers_need_a_choice(save):
    path = save(YFINANCE.replace("High", "Close").replace("ABC,ABC,", "ABC,XYZ,"))
    with pytest.raises(ValueError, match=r"'Close ABC', 'Close XYZ'\. Choose one with --column"):
        read_series(path, prices=True)
