import os
import warnings

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from models import castelnuovo_fanelli, cho_moreno

# The tests already run on every core, so only those that ask for several workers start any.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cf():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return castelnuovo_fanelli().fit(method="cugmm")


@pytest.fixture(scope="session")
def cm():
    return cho_moreno().fit(method="ml")


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    """Settling a p-value near the level takes thousands of draws. test_guards.py checks that on its own."""
    monkeypatch.setattr("nkdet.thresholds.PATIENCE", 1)
    monkeypatch.setattr("nkdet.analysis.determinacy.repairs.RANKING_DRAWS", 19)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    matplotlib.pyplot.close("all") if hasattr(matplotlib, "pyplot") else None
