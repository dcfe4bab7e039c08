"""Two classes of people, and the latent class logit written out in full."""

import numpy as np
from scipy import special

from isjax import models
from tests.oracles.panel import choice_probabilities, simulate_choices

COLUMNS = {"choice": "chosen", "person": "person", "task": "task", "alternative": "alt"}
_RNG = np.random.default_rng(0)
BORN, WEIGHTS = _RNG.integers(1950, 2000, 60), _RNG.integers(1, 4, 60)
_IS_SECOND = _RNG.random(60) < special.expit((BORN - 1985) / 10)
DATA = simulate_choices([5, 8] * 30, np.array([[1.5, -1], [-0.5, -1.5]])[:, _IS_SECOND * 1])
DATA = DATA.assign(born=BORN[DATA["person"]], w=WEIGHTS[DATA["person"]])
# A row for each task.
WIDE = DATA.pivot(index=["person", "task", "w"], columns="alt", values=["a", "b"])
WIDE = WIDE.set_axis(map("_".join, WIDE.columns), axis=1).reset_index()
WIDE["pick"] = DATA.query("chosen == 1")["alt"].to_numpy()
MODES = ["bus", "car", "tram"]


def logit(data=DATA, **options):
    return models.mixed_logit(data, **COLUMNS | {"fixed": ["a", "b"]} | options)


def person_logliks(tastes, data=DATA):
    """People by the columns of `tastes`, which are coefficients of a and b."""
    is_chosen = data["chosen"].to_numpy() == 1
    logs = np.log(choice_probabilities(data, np.reshape(tastes, (2, -1)))[is_chosen])
    return np.array([np.bincount(data["person"][is_chosen], column) for column in logs.T]).T


def class_priors(params):
    odds = params["membership: intercept"] + params.get("membership: born", 0) * BORN[:, None]
    return special.softmax(np.pad(odds, ((0, 0), (1, 0))), axis=1)


def class_joints(params):
    return np.exp(person_logliks([params["a"], params["b"]])) * class_priors(params)
