"""An error never prints a whole array."""

import numpy as np
import pandas as pd
import pytest

import isjax
from isjax import models

Y = np.random.default_rng(0).normal(size=300)
TABLE = pd.DataFrame({"y": Y, "g": np.arange(300) % 10, "t": np.arange(300) // 10})
CHOICES = {"choice": "y", "task": "t", "alternative": "g", "random": ["y"]}
CALLS = [
    (models.sv, {"y": Y}, "factors leverage errors state_errors mean prices"),
    (models.glmm, {"formula": "y ~ (1 | g)", "data": TABLE}, "formula family trials exposure"),
    (models.structural, {"formula": "y ~ level()", "data": TABLE}, "family trials exposure time"),
    (
        models.mixed_logit,
        {"data": TABLE} | CHOICES,
        "choice task alternative person random fixed correlated available scale unscaled "
        "price classes membership weights alternatives",
    ),
    (isjax.fit, {"model": models.sv(Y)}, "fixed start method max_draws seed"),
    (isjax.sample, {"model": models.sv(Y)}, "draws priors sampler fixed method chains seed"),
    (isjax.SPDK, {}, "draws moments prior_share t_dof logistic"),
]


@pytest.mark.parametrize("value", [Y[:, None], Y.tolist(), pd.Series(Y)], ids=type)
def test_an_array_in_the_wrong_place_is_not_printed(value):
    for function, arguments, names in CALLS:
        for name in names.split():
            with pytest.raises((TypeError, ValueError)) as caught:
                function(**arguments | {name: value})
            message = str(caught.value)
            assert len(message) < 250, (function.__name__, name)
            assert "\n" not in message, (function.__name__, name)


def test_the_message_gives_the_shape_instead():
    with pytest.raises(ValueError, match=r"True or False; got an array of shape \(300, 1\)"):
        models.sv(Y, leverage=Y[:, None])
