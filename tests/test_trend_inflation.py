"""The model with trend inflation, against Dynare and against the textbook's."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nkdet
from nkdet import EstimationError, SolutionError

DYNARE = json.loads((Path(__file__).parent / "reference" / "dynare_trend_inflation.json").read_text())
MODEL = nkdet.models.trend_inflation(sample=("1966Q1", "1979Q2"))
NO_HABITS = {"h": 0, "phi_g": 0, "r_star": 100 * (0.99**-4 - 1)}


@pytest.mark.parametrize(("case", "horizons", "others"), [("ascari_sbordone", (0,), NO_HABITS), ("habits", (1, 2), {})])
def test_the_determinacy_region_is_dynares(case, horizons, others):
    model, stored = nkdet.models.trend_inflation(horizons=horizons), DYNARE[case]
    points = [others | dict(zip(stored["names"], point, strict=True)) for point in stored["points"]]
    assert [model.solve(point).status for point in points] == stored["status"]
    assert 0.2 < stored["status"].count("determinate") / len(points) < 0.8


@given(theta=st.floats(0.4, 0.85), phi_y=st.floats(0, 0.5), gap=st.floats(0.01, 0.3))
def test_without_trend_inflation_it_is_the_taylor_principle(theta, phi_y, gap):
    kappa = 2 * (1 - theta) * (1 - 0.99 * theta) / theta
    least, values = 1 - 0.01 * phi_y / kappa, NO_HABITS | {"trend": 0, "theta": theta, "phi_y": phi_y}
    assert MODEL.solve(values | {"phi_pi": least + gap}).status == "determinate"
    assert MODEL.solve(values | {"phi_pi": least - gap}).status == "indeterminate"


def test_the_means_are_the_steady_state():
    mean = MODEL.solve({"trend": 6, "r_star": 2, "y_bar": -1}).mean
    assert mean[["y", "pi", "R"]].tolist() == pytest.approx([-1, 25 * np.log(1.06), 25 * np.log(1.06 * 1.02)])
    with pytest.raises(SolutionError, match="steady state"):
        MODEL.steady_state({"trend": 15, "theta": 0.75})


def test_flexible_prices_leave_output_at_its_natural_level():
    responses = MODEL.solve({"theta": 1e-6}).irf(4)["e_tech"]
    assert responses["output"].to_numpy() == pytest.approx(responses["natural"].to_numpy(), rel=1e-3)


@pytest.mark.parametrize("options", [{"form": "lubik_schorfheide", "centre": "phi_pi"}, {"sunspots": ["infl"]}])
def test_the_priors_cover_its_sunspots(options):
    model = MODEL.with_sunspots(**options, params={"phi_pi": 0.8})
    assert set(model.priors) == set(model.param_names) and len(model.priors) == 19
    assert np.isfinite(
        model.log_posterior({name: prior.median() for name, prior in model.priors.items()} | {"phi_pi": 0.8})
    )


@pytest.mark.parametrize("options", [{"horizons": ()}, {"horizons": (-1,)}, {"horizons": "12"}, {"lags": 3}])
def test_a_rule_that_it_does_not_have(options):
    with pytest.raises(EstimationError, match="horizons|lags"):
        nkdet.models.trend_inflation(**options)
