import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import isjax
from isjax.data import (
    cbpp,
    immunisation,
    read_series,
    sp500,
    train_tickets,
    van_drivers,
    verbal_aggression,
)


def test_sp500_has_the_documented_span_and_known_values():
    returns = sp500()
    assert (returns.name, returns.index.name, len(returns)) == ("return", "date", 5797)
    assert list(returns.index[[0, -1]]) == list(pd.to_datetime(["1990-01-02", "2012-12-31"]))
    assert returns["2008-10-13"] == returns.max() == pytest.approx(10.957197)
    assert returns["2008-10-15"] == returns.min() == pytest.approx(-9.469512)


def test_van_drivers_are_monthly_and_the_law_starts_in_february_1983():
    vans = van_drivers()
    assert vans.index.equals(pd.period_range("1969-01", "1984-12", freq="M"))
    assert vans["killed"].iloc[:3].tolist() == [12, 6, 12]
    assert vans.sum().to_dict() == {"killed": 1739, "law": 23}
    assert str(vans["law"].idxmax()) == "1983-02"


def test_cbpp_has_known_values():
    herds = cbpp()
    assert (len(herds), herds["herd"].nunique()) == (56, 15)
    assert herds.iloc[0].to_dict() == {"herd": 1, "period": 1, "incidence": 2, "size": 14}
    assert herds[["incidence", "size"]].sum().tolist() == [99, 842]


def test_train_tickets_have_two_rows_and_one_choice_in_each_task():
    tickets = train_tickets()
    tasks = tickets.groupby(["person", "task"])["chosen"]
    assert (tickets["person"].nunique(), tasks.ngroups) == (235, 2929)
    assert (set(tasks.size()), set(tasks.sum())) == ({2}, {1})
    second = tickets.query("person == 1 and task == 2").loc[:, "chosen":]
    assert second.to_numpy().tolist() == [[1, 2400, 150, 0, 1], [0, 3200, 130, 0, 1]]


def test_immunisation_nests_mothers_in_communities():
    children = immunisation()
    assert (len(children), *children[["mother", "community"]].nunique()) == (2159, 1595, 161)
    assert children.groupby("mother")["community"].nunique().max() == 1
    assert children.iloc[0].tolist() == [1, 2, 1, 1, 0, 0.1075042]


def test_verbal_aggression_crosses_every_person_with_every_item():
    answers = verbal_aggression()
    cells = pd.crosstab(answers["person"], answers["item"])
    assert (cells.shape, set(cells.to_numpy().flat)) == ((316, 24), {1})
    assert answers["agrees"].sum() == 3611
    assert (answers.groupby("item")[["mode", "behaviour"]].nunique() == 1).all(axis=None)


def test_the_reader_agrees_with_the_bundled_series():
    read = read_series(Path(isjax.__file__).parent / "data" / "sp500.csv")
    pd.testing.assert_series_equal(read, sp500(), check_index_type=False)


def test_the_data_package_does_not_import_jax():
    code = "import sys, isjax.data; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(isjax.__file__).parents[1])
