"""Files that are wrong, and writes that fail."""

import io
import zipfile

import numpy as np
import pytest

import isjax
from isjax import models
from isjax.models.recipe import Recipe
from isjax.storage.formulas import unsafe_text
from tests.storage.cases import GOLDEN, edited, panel

FIT = GOLDEN / "panel_fit.isjax"


def npz(**arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (lambda: b"", "not a saved fit"),
        (lambda: b"y,x\n1,2\n", "not a saved fit"),
        (lambda: npz(a=1), "not a saved fit"),
        (lambda: npz(format=1, fingerprint="a"), "is a checkpoint"),
        (lambda: FIT.read_bytes()[:-200], "damaged or cut short"),
        (lambda: FIT.read_bytes()[:99] + bytes(9) + FIT.read_bytes()[108:], "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, content, complaint):
    (path := tmp_path / "file").write_bytes(content())
    with pytest.raises(ValueError, match=complaint):
        isjax.load(path)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda m: m.update(format=2), "newer isjax, with format 2"),
        (lambda m: m.update(kind="other"), "unknown kind"),
        (lambda m: m.pop("covariance"), "damaged"),
        (lambda m: m["model"].update(constructor="family"), "unknown model"),
        (lambda m: m["model"]["arguments"].update(later=1), "unknown argument 'later'.*upgrade"),
        (lambda m: m["model"]["arguments"].update(formula="y ~ x.copy() + (1|id)"), "not safe"),
    ],
)
def test_other_manifests_are_refused(tmp_path, change, complaint):
    with pytest.raises(ValueError, match=complaint):
        isjax.load(edited(FIT, tmp_path / "file", change))


def test_a_pickled_array_is_refused(tmp_path):
    path = edited(FIT, tmp_path / "file", lambda m: m["estimates"].update(value="objects.npy"))
    with zipfile.ZipFile(path, "a") as archive, archive.open("objects.npy", "w") as member:
        np.save(member, np.array([None]))
    with pytest.raises(ValueError, match="allow_pickle"):
        isjax.load(path)


def unsafe(formula, constructor="structural", **arguments):
    table = panel().assign(**{"np.load(x)": 1, "np.load": 1, "log.x": 1, "GDP (real)": 1})
    return unsafe_text(Recipe(constructor, {"formula": formula, **arguments}, table))


@pytest.mark.parametrize(
    "terms",
    [
        "x + arm:x + I(x**2 / 1.5e3) + np.log1p(x) + log.x + x.clip(0) + poly(x, degree=2)",
        "C(arm, Treatment('low')) + I((arm == \"low\") & (x > .5)) + {x % 2} + `GDP (real)`",
        "seasonal(365.25 / 7, harmonics=2) + varying(`GDP (real)`) + offset(log(x)) + level()",
    ],
)
def test_usual_formulas_are_safe(terms):
    assert unsafe(f"y ~ {terms}") is None


@pytest.mark.parametrize(
    "terms",
    [
        "np.load('a')",
        "x.to_csv('a')",
        "I((x).values)",
        "I(x .T)",
        "I(x.__class__())",
        "I([x for x in x])",
        "I((lambda: x)())",
        "I(f'{x}')",
        "I('''a''')",
        "I('\\x2e')",
        "I(x) # a",
        "log.x.clip(0)",
        "offset((np.load)(x))",
        "offset('np' + '.load(x + 1)')",
        "offset(`np.load(x)`)",
        "varying('x.to_csv()')",
    ],
)
def test_other_code_is_unsafe(terms):
    assert unsafe(f"y ~ {terms}")


def test_code_is_found_in_every_argument():
    code = "x.copy()"
    for given in (code, [code], (code,), {"y": code}):
        assert unsafe("y ~ 1", exposure=given) == unsafe("y ~ 1", trials=given) == code
        assert unsafe("", "mixed_logit", choice="y", available=given) == code
    for formula in ("{} ~ (1|id)", "y ~ ({}|id)", "y ~ ar1({}|id)", "cbind(y, {}) ~ (1|id)"):
        assert code in unsafe(formula.format(code), "glmm")
    for name in ("choice", "random", "fixed", "price", "membership", "weights"):
        assert unsafe("", "mixed_logit", **{"choice": "y", name: code}) == code


@pytest.mark.parametrize(
    ("column", "is_safe"),
    [("GDP (real)", True), ("km/h", True), ("size, 1000s (%)", True), ("(lambda: 2)()", False)],
)
def test_a_column_whose_name_could_run_on_new_data_is_unsafe(column, is_safe):
    table = panel().assign(**{column: 1})
    recipe = Recipe("structural", {"formula": "y ~ 1", "exposure": column}, table)
    assert (unsafe_text(recipe) is None) == is_safe


def test_an_unsafe_formula_loads_with_its_model(tmp_path):
    formula = "y ~ x + arm + offset(0 * x.copy()) + (1 | id)"
    path = edited(FIT, tmp_path / "file", lambda m: m["model"]["arguments"].update(formula=formula))
    fit = isjax.load(path, models.glmm(formula, panel()))
    with pytest.warns(UserWarning, match="will need the model"):
        isjax.save(fit, path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit").write_text("old")
    monkeypatch.setattr(np, "save", fail)
    with pytest.raises(OSError, match="No space"):
        isjax.save(isjax.load(FIT), path)
    assert [(own, own.read_text()) for own in tmp_path.iterdir()] == [(path, "old")]


def test_save_checks_its_arguments(tmp_path):
    fit = isjax.load(FIT)
    with pytest.raises(TypeError, match="and then a path"):
        isjax.save(tmp_path / "fit", fit)
    with pytest.raises(ValueError, match="no folder"):
        isjax.save(fit, tmp_path / "absent" / "fit")
