"""Every plot takes the same options, and draws what its result holds."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from specimens import FOLDER

import nkdet
from nkdet import EstimationError, LREModel
from nkdet.estimators.bayes.posterior_plots import plot_densities
from nkdet.report.figure import Canvas

STACKED = {"fevd.plot", "historical_decomposition.plot", "bayes.plot_trace"}
PLOTS = [
    *(f"{name}.plot" for name in ["irf", "forecast", "counterfactual", "moments", "reduced_form", "diagnostics"]),
    *(f"{name}.plot" for name in ["determinacy_map", "robust_confidence_set", "indeterminacy_indicator"]),
    *(f"{name}.plot" for name in ["identification", "bootstrap_lr", "monte_carlo", "var_break_test"]),
    *["rolling_determinacy.plot", "ml.plot_fit", "bayes.plot_density", *sorted(STACKED)],
]


def texts(figure):
    return [text.get_text() for text in figure.findobj(pyplot.Text)]


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_takes_axes_labels_and_a_size(name):
    kind, method = name.split(".")
    plot = getattr(nkdet.load(FOLDER / "format1" / f"{kind}.nkdet"), method)
    labels = {"beta": "BETA", "pi": "PI", "rho": "RHO"}
    figure = plot(labels=labels, figsize=(9, 7), label="first")
    assert tuple(figure.get_size_inches()) == (9, 7) and not set(labels) & set(texts(figure))
    assert any(axis.get_xlabel() for axis in figure.axes)
    assert any(axis.get_title() if method == "plot_fit" else axis.get_ylabel() for axis in figure.axes)
    if name in STACKED:
        with pytest.raises(EstimationError, match="would hide"):
            plot(figure, labels=labels)
    else:
        assert plot(figure, labels=labels, label="second") is figure and len(figure.legends) == 1
        assert {"first", "second"} <= {text.get_text().split(":")[0] for text in figure.legends[0].get_texts()}
    own, axis = pyplot.subplots()
    assert plot(axis) is own and any(one.has_data() for one in own.axes)


@pytest.mark.parametrize("kind", sorted({name.split(".")[0] for name in PLOTS}))
def test_what_can_be_plotted_can_be_read(kind):
    output = nkdet.load(FOLDER / "format1" / f"{kind}.nkdet")
    assert "<table" in output.summary().as_html() and len(output.summary().as_frame()) and " at 0x" not in repr(output)


def test_a_prior_that_is_cut_far_into_its_tail_is_drawn():
    draws = pd.DataFrame({"rho": np.linspace(0.5, 0.53, 100)})
    figure = plot_densities(Canvas(None, None, None, None), draws, {"rho": stats.norm(0, 0.05)}, {"rho": (0.5, 0.99)})
    at, density = figure.axes[0].lines[0].get_data()
    assert density == pytest.approx(stats.truncnorm(10, 19.8, scale=0.05).pdf(at))


def test_a_response_grid_names_each_row_and_column_once():
    model = nkdet.models.lubik_schorfheide()
    figure = model.solve().irf(8).plot(labels={"pi": r"$\pi$"})
    assert [axis.get_ylabel() for axis in figure.axes] == ["y", "", "", r"$\pi$", "", "", "R", "", ""]
    assert [axis.get_title() for axis in figure.axes] == ["e_R shock", "e_g shock", "e_z shock", *[""] * 6]
    other = model.solve({"psi1": 2}).irf(8)
    other.plot(figure, series=["R", "y"], shocks="e_z")
    np.testing.assert_array_equal(figure.axes[8].lines[-1].get_ydata(), other["e_z", "R"])
    with pytest.raises(EstimationError, match="no panel for g after e_R"):
        other.plot(figure, series="g")
    assert other.plot(shocks="e_R").axes[0].get_gridspec().get_geometry() == (1, 3)
    zero = other.plot(shocks="e_R", series="all").axes[other.columns.unique(1).get_loc("g")]
    assert not zero.lines[-1].get_ydata().any() and zero.get_ylim()[1] > 0.01


def test_a_name_with_an_underscore_is_in_the_legend():
    figure = LREModel.from_formula("y = 0.5*L.y + _u + v", shocks=["_u", "v"]).solve().fevd().plot()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_u", "v"]


def test_the_boundary_lies_between_the_points_where_it_should():
    model = LREModel.from_formula("y = {a=0.5}*{b=1}*F.y")
    axis = model.determinacy_map({"a": np.linspace(0.3, 2, 12), "b": np.linspace(0.3, 2, 12)}).plot().axes[0]
    np.testing.assert_allclose(axis.collections[-1].get_paths()[0].vertices.prod(axis=1), 1, atol=0.01)
    with pytest.raises(EstimationError, match="show b against a, and have no panel for a against b"):
        model.determinacy_map({"b": [0.5, 2], "a": [0.5, 2]}).plot(axis)


def test_a_density_shows_the_bulk_of_its_prior():
    fit = nkdet.load(FOLDER / "format1" / "bayes.nkdet")
    low, high = fit.plot_density(params="sigma.y").axes[0].get_xlim()
    assert np.diff(fit.priors["sigma.y"].cdf([low, high])) > 0.95
