import jax
import pytest
from hypothesis import settings

import isjax  # noqa: F401  (it sets an XLA flag, which must precede the first computation)
from tests.oracles import reference

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def pound_dollar():
    return reference.pound_dollar()
