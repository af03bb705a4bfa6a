"""Fixtures that several files share."""

import pytest


@pytest.fixture(scope="module")
def quick_compilation():
    """Optimising a test's small functions takes JAX far longer than running them."""
    import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
