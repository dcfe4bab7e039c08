"""A fit loads only what it uses. Each of these takes longer to load than a small fit to run."""

import subprocess
import sys

import pandas as pd
import pytest

from tests.oracles.simulate import simulate_returns
from tests.support import MEDIUM, PLAIN

UNUSED = {
    *("matplotlib", "numpyro", "blackjax", "optax", "arviz", "rich", "formulaic"),
    *("scipy.stats", "scipy.optimize", "scipy.sparse"),
    *("openpyxl", "xlrd", "defusedxml", "pyarrow.parquet", "pyarrow.dataset"),
    *("isjax.bayes.sample", "isjax.storage.files"),
}
HERDS = "incidence ~ C(period) + (1 | herd)"


def loaded_by(code, folder):
    program = f"import sys, isjax\n{code}\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_a_fit_loads_nothing_that_it_does_not_use(tmp_path):
    pd.DataFrame({"y": simulate_returns(PLAIN, MEDIUM, 2)}).to_csv(tmp_path / "y.csv", index=False)
    library = f"""
import pandas as pd
import pytest
from isjax import data, models
data.cbpp().to_csv("herds.csv", index=False)
print(isjax.fit(models.sv(pd.read_csv("y.csv")["y"])))
print(isjax.fit(models.glmm("{HERDS}", data.cbpp(), "binomial", trials="size")))
models.structural("y ~ g * x + ar(1)", dict(y=[1, 2, 3, 4, 5], g=[*"abbaa"], x=range(5)), "poisson")
"""
    assert not loaded_by(library, tmp_path) & (UNUSED | {"typer"})
    command = f"""
from isjax.cli.main import app
assert not app(["fit", "sv", "y.csv"], standalone_mode=False)
flags = "--formula={HERDS}", "--family=binomial", "--trials=size"
assert not app(["fit", "glmm", "herds.csv", *flags], standalone_mode=False)
"""
    assert not loaded_by(command, tmp_path) & UNUSED
