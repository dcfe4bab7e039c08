"""What structural models and those given by their matrices share."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax import kalman
from isjax.families.base import Family
from isjax.latent.markov.system import System
from isjax.models.base import SeriesModel
from isjax.models.linear_system import linear_system
from isjax.models.observed import Observed, filled
from isjax.parameters.declaration import Params


class LinearSeries(SeriesModel):
    """Linear Gaussian states, and series that are independent given their signals."""

    observed: Observed
    index: pd.Index | None

    @abstractmethod
    def matrices(self, params: Params) -> kalman.Model:
        """Its intercept holds the offsets. Its noise is used only if the model is Gaussian."""

    @property
    def is_gaussian(self) -> bool:
        return self.observed.is_gaussian

    @property
    def families(self) -> tuple[Family, ...]:
        return self.observed.families

    @property
    def _family_names(self) -> str:
        return ", ".join(dict.fromkeys(f.title for f in self.observed.families))

    @property
    def noiseless(self) -> Collection[int]:
        """The Gaussian series that equal their signals, and so have no `scale`."""
        return ()

    def gaussian(self, params: Params) -> tuple[kalman.Model, Float[Array, "time series"]]:
        y = self._values()
        return self.matrices(params), y

    def has_valid_data(self) -> Bool[Array, ""]:
        return self.observed.is_valid()

    def system(self, params: Params) -> System:
        if self.noiseless:
            raise ValueError(
                "A Gaussian series with arima() has no noise, and so no density to weigh draws "
                "by. Its likelihood is exact."
            )
        y, matrices = self._values(), self.matrices(params)
        seen = ~jnp.isnan(y)
        y, trials = filled(y, jnp.asarray(self.observed.trials, float), self.families)
        cells = tuple(
            family.cell(y[:, i], trials[:, i], self.observed.family_params(params, i))
            for i, family in enumerate(self.observed.families)
        )
        return linear_system(matrices, cells, seen)

    def observations(self) -> pd.DataFrame:
        self._require_one_data_set()
        return pd.DataFrame(
            np.asarray(self.observed.values, float), self.index, self.observed.names
        )

    def without(self, cells: Bool[np.ndarray, "time series"]) -> "LinearSeries":
        """The same model, with these observations missing."""
        observed = replace(self.observed, values=np.where(cells, np.nan, self.observed.values))
        return replace(self, observed=observed)  # type: ignore[type-var]

    def numpy_matrices(self, params: dict[str, Any]) -> kalman.Model:
        params = {name: np.asarray(value, float) for name, value in params.items()}
        with jax.enable_x64(), jax.ensure_compile_time_eval():
            return jax.device_get(_matrices(self, params))

    def _family_noise(self, params: Params, library: Any = jnp) -> Float[Array, "series series"]:
        count = len(self.observed.names)
        if not self.is_gaussian:
            return library.zeros((count, count))
        scales = [
            0.0 if i in self.noiseless else self.observed.family_params(params, i)["scale"]
            for i in range(count)
        ]
        return library.diag(library.array(scales) ** 2)

    def _values(self) -> Float[Array, "time series"]:
        self._require_one_data_set()
        return jnp.asarray(self.observed.values, dtype=float)

    def _require_one_data_set(self) -> None:
        if self.observed.values.ndim != 2:
            raise ValueError(
                f"The model holds a batch of data sets, of shape {self.observed.values.shape}. "
                "Map the likelihood over it with jax.vmap, or fit them one by one."
            )


@jax.jit
def _matrices(model: LinearSeries, params: Params) -> kalman.Model:
    return model.matrices(params)
