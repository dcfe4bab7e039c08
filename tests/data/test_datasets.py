import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import isjax
from isjax.data import read_series, sp500


def test_sp500_has_the_documented_span_and_known_values():
    returns = sp500()
    assert (returns.name, returns.index.name, len(returns)) == ("return", "date", 5797)
    assert list(returns.index[[0, -1]]) == list(pd.to_datetime(["1990-01-02", "2012-12-31"]))
    assert returns["2008-10-13"] == returns.max() == pytest.approx(10.957197)
    assert returns["2008-10-15"] == returns.min() == pytest.approx(-9.469512)


def test_the_reader_agrees_with_the_bundled_series():
    read = read_series(Path(isjax.__file__).parent / "data" / "sp500.csv")
    pd.testing.assert_series_equal(read, sp500(), check_index_type=False)


def test_the_data_package_does_not_import_jax():
    code = "import sys, isjax.data; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(isjax.__file__).parents[1])
