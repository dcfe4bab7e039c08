from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import isjax
from isjax import diagnostics, models, plots
from isjax.cli.pictures import pictures_of
from isjax.plots.units import draw_caterpillar


def test_each_unit_has_its_band_beside_its_id(shops, figure):
    fixed = {"intercept": 0.0, "sd": 2.0, "scale": 1.0}
    fit = isjax.fit(models.glmm("y ~ 1 + (1 | shop)", shops), fixed=fixed)
    ax = plots.effects(fit, 0.8, figure=figure)
    table = fit.effects(0.8)["intercept"].sort_values("mean")
    assert [own.get_text().replace("\\", "") for own in ax.get_yticklabels()] == list(table.index)
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_array_equal(ends, table[["lower", "upper"]])
    figure.draw_without_rendering()


def test_a_crowd_of_units_names_its_extremes(figure):
    means = np.random.default_rng(0).normal(size=20_000)
    table = pd.DataFrame({"mean": means, "lower": means - 1, "upper": means + 1})
    draw_caterpillar(ax := figure.subplots(), table)
    names = [int(own.get_text()) for own in ax.get_yticklabels()]
    assert (len(names), names[0], names[-1]) == (15, means.argmin(), means.argmax())


def test_the_pareto_law_follows_a_pareto_tail(figure):
    log_weights = -0.6 * np.log((np.arange(4000) + 0.5) / 4000)
    ax = plots.weights(log_weights, figure=figure)
    points, fitted = (line.get_xdata() for line in ax.lines)
    assert points[0] == pytest.approx(np.exp(log_weights[0]) / np.exp(log_weights).mean())
    np.testing.assert_allclose(fitted, points, rtol=0.06)
    assert f"k {diagnostics.pareto_k(log_weights):.2f}: a heavy tail, but" in ax.get_title("left")


def test_a_diagnosis_names_its_worst_units(figure):
    shapes = [0.1, 0.9, -np.inf, 0.3, 0.2]
    table = pd.DataFrame({"ess": [90, 20, 100, 70, 80], "pareto_k": shapes}, list("abcde"))
    ax = plots.weights(table, figure=figure)
    assert [(own.get_text(), own.xy) for own in ax.texts][:2] == [
        ("b", (20, 0.9)),
        ("d", (70, 0.3)),
    ]
    assert "1 of 5 units\nNot drawn: 1" in ax.get_title("left")


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_mixed_logit_shows_only_the_tastes_that_vary():
    rng, names = np.random.default_rng(0), ["price", "time", "wait", "seats"]
    trips = pd.MultiIndex.from_product([range(50), range(6), ["a", "b"]]).to_frame(
        False, ["id", "t", "a"]
    )
    trips[names] = rng.normal(size=(600, 4)) * [1000, 30, 1, 1]
    trips["chosen"] = rng.permuted(np.tile([1, 0], (300, 1)), axis=1).ravel()
    columns = {"choice": "chosen", "task": "t", "alternative": "a", "person": "id"}
    model = models.mixed_logit(trips, **columns, random=names[:3], fixed=names[3:])
    held = {"price": -1e-3, "time": -0.02, "wait": 0, "seats": 0.1, "sd": [1e-3, 0.02, 0.5]}
    fit = isjax.fit(model, fixed=held)
    (picture,) = pictures_of(fit, 0.9, None)
    assert "person" in picture.caption
    assert "50 people, 300 tasks" in fit.summary()
    (figure := picture.figure()).draw_without_rendering()
    assert [ax.get_title("left").split()[0] for ax in figure.axes] == names[:3]
    for ax in figure.axes:
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
