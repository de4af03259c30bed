"""The search of each region: that it finds the maximum on real data, and says so when it may not have."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import castelnuovo_fanelli

import nkdet
from nkdet import ConvergenceWarning, LREModel, thresholds
from nkdet.analysis.regions.compare_regions import fit_regions
from nkdet.analysis.regions.demeaning import cost_of_demeaning
from nkdet.analysis.source import source_of
from nkdet.optimize.box import Box
from nkdet.optimize.hopping import End, Pool, Tally, run_round
from nkdet.optimize.minimize import CONVERGED, Optimum

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")

HYBRID = """
y  = gamma*F.y + (1 - gamma)*L.y - delta*(R - F.pi)
pi = gf*F.pi + (0.99 - gf)*L.pi + kappa*y
R  = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*y)
"""
BOUNDS = {
    "gamma": (0.01, 0.99),
    "gf": (0.01, 0.99),
    "delta": (0.001, 2),
    "kappa": (0.001, 2),
    "rho": (0, 0.99),
    "phi_pi": (0, 6),
    "phi_y": (0, 3),
}


def united_states(scale=1):
    us = nkdet.datasets.load("us_quarterly")
    inflation = 100 * np.log(us["gdp"] / us["gdpc1"]).diff()
    gap = 100 * np.log(us["gdpc1"] / us["gdppot"])
    return pd.DataFrame({"y": gap, "pi": scale * inflation, "R": scale * us["fedfunds"] / 4})


def maxima(found):
    return np.array([found.determinate.llf, max(fit.llf for fit in found.by_degree.values())])


def before_volcker(**tighter):
    """A model with dozens of optima in each region. It starts in the middle of its bounds."""
    bounds = BOUNDS | tighter
    params = {name: (low + high) / 2 for name, (low, high) in bounds.items()}
    sample = ("1960Q1", "1979Q2")
    return LREModel.from_formula(HYBRID, united_states(), params=params, bounds=bounds, errors="ar1", sample=sample)


@pytest.fixture(scope="module")
def widest():
    return before_volcker().compare_regions()


@settings(max_examples=4)
@given(kappa=st.floats(0.001, 0.03), delta=st.floats(0.001, 0.08), phi_y=st.floats(0.5, 3), seed=st.integers(0, 99))
def test_tighter_bounds_never_give_a_higher_maximum(widest, kappa, delta, phi_y, seed):
    found = before_volcker(kappa=(kappa, 2), delta=(delta, 2), phi_y=(0, phi_y)).compare_regions(seed=seed)
    assert (maxima(found) <= maxima(widest) + 0.1).all()


def test_the_seed_does_not_turn_the_answer_round():
    """The indeterminate region has a wide basin whose best fit is so poor that it would be rejected."""
    model = nkdet.models.cho_moreno(united_states(4), sample=("1985Q1", "2007Q4"))
    first, second = model.compare_regions(seed=0), model.compare_regions(seed=2)
    assert maxima(first) == pytest.approx(maxima(second), abs=thresholds.AGREE)
    assert first.favours == second.favours and first.stat > 11


def test_the_cores_do_not_matter():
    model = castelnuovo_fanelli()
    pd.testing.assert_frame_equal(model.compare_regions(n_jobs=1).table, model.compare_regions(n_jobs=2).table)


def test_no_region_is_rejected_on_a_search_that_is_not_settled(monkeypatch):
    model = castelnuovo_fanelli()
    monkeypatch.setattr(thresholds, "CONFIRMATIONS", 1000)
    with pytest.warns(ConvergenceWarning, match="the search of the determinate region is not settled"):
        found = model.compare_regions()
    assert found.pvalue_determinacy < 0.001 and found.favours == "inconclusive"
    assert "is not settled" in found.failures[0] and "is not settled" in " ".join(str(found.summary()).split())


def test_the_conclusions_search_can_be_made_longer():
    test = castelnuovo_fanelli(("1985Q1", "2008Q3")).determinacy_test(region_starts=12)
    assert (test.regions.table["searches"] >= 3 * 12).all()
    with pytest.raises(nkdet.EstimationError, match="region_starts"):
        castelnuovo_fanelli().determinacy_test(region_starts=0)


def tally(*ends, turns=0):
    """Of searches that ended at these values. A pair is an end and the optimum that it hopped from."""
    pairs = [end if isinstance(end, tuple) else (end, math.inf) for end in ends]
    found = [End(Optimum(np.zeros(1), value, CONVERGED), parent) for value, parent in pairs]
    return Tally.of([Pool(None, ends=found, turns=turns)])


def test_the_tally_counts_independent_confirmations_and_rivals():
    assert tally(0, 0.05, 3, 3, 5, 7, 99) == Tally(turns=0, searches=7, reached=2, rivals=1)
    assert tally(0, 0.05, 3).doubt == ""
    assert tally(0, 3, 3).doubt == "only one of 3 searches reached its best fit"
    # A hop that comes back to where it began shows nothing. One from a worse optimum does.
    assert tally(0, (0, 0), (0, 0)).reached == 1 and tally(0, (0, 3)).reached == 2


def test_a_search_goes_on_until_enough_agree_and_each_rival_has_had_its_rounds():
    effort = thresholds.Effort(least_rounds=2, agreeing=3, most_rounds=5)
    assert not tally(*[0] * 8, turns=8).is_over(8, effort)
    assert tally(*[0] * 16, turns=16).is_over(8, effort)
    assert not tally(0, 0, *[9] * 14, turns=16).is_over(8, effort)
    assert tally(*range(40), turns=40).is_over(8, effort)
    # A second optimum that fits almost as well doubles the least number of rounds.
    assert not tally(*[0, 1] * 12, turns=24).is_over(8, effort)
    assert tally(*[0, 1] * 16, turns=32).is_over(8, effort)


class Staircases:
    """Each of five parameters has four flat steps, of which the last is lowest. So one optimum in 1,024 is the best."""

    blocks, is_coefficient = np.eye(5, dtype=bool), np.ones(5, dtype=bool)
    box = Box(*(np.full(5, value) for value in (0.0, 4.0, 0.0, 4.0, 1.0)))

    def draws(self, count, rng):
        return 4 * rng.random((count, 5))

    def values(self, points):
        return np.sum(np.minimum(np.floor(points), 3) < 3, axis=1) * 2.0

    def descend(self, start, is_drawn, to_beat):
        return Optimum(start, self.values(start[None])[0], CONVERGED)


def test_hops_combine_the_best_part_of_each_equation():
    """As many starts drawn at random would find it in 21% of these searches."""
    found = []
    for seed in range(20):
        pool, rng = Pool(Staircases()), np.random.default_rng(seed)
        for _ in range(30):
            run_round([(pool, 8)], rng, 1)
        found.append(pool.least == 0)
    assert np.mean(found) > 0.7


def test_the_path_of_a_break_follows_an_optimum_that_the_fit_without_it_does_not_lead_to():
    data = nkdet.datasets.load("us_macro").loc["1970Q1":"1999Q4"]
    model = LREModel.from_formula("pi = 0.3*F.pi + {b}*L.pi + {k}*y; y = {r}*L.y", data, demean="estimate")
    found, without = model.find_break(["b"], likelihood="exact"), model.fit("ml", likelihood="exact")
    for date in ["1984Q3", "1989Q3", "1991Q4", "1994Q3"]:
        alone = model.with_breaks({date: ["b"]}).fit("ml", likelihood="exact", n_starts=40)
        assert found.path[date] > 2 * (alone.llf - without.llf) - 0.05


def test_the_likeliest_date_of_a_break_says_when_its_search_is_not_settled(monkeypatch):
    monkeypatch.setattr(thresholds, "CONFIRMATIONS", 1000)
    model = LREModel.from_formula("y = {r=0.5}*L.y", united_states()[1:60])
    with pytest.warns(ConvergenceWarning, match="likeliest date is not settled"):
        assert "is not settled" in " ".join(str(model.find_break("r", trim=0.4).summary()).split())


def test_across_a_break_each_choice_of_sunspots_is_searched():
    """The likelihood depends on that choice, so the search that happens to lead must not make it."""
    model = castelnuovo_fanelli(("1970Q1", "1989Q4")).with_breaks({"1979Q3": ["phi_pi"]})
    search = fit_regions(source_of(model), n_starts=1, seed=0, n_jobs=1)[0].search
    patterns = {tuple("".join(names) for names in pattern) for pattern in search.pools}
    assert patterns == {("", "")} | {pair for one in ("y", "pi") for pair in [("", one), (one, ""), (one, one)]}


def test_the_cost_of_demeaning_does_not_depend_on_the_seed():
    source = source_of(castelnuovo_fanelli(("1985Q1", "2008Q3")))
    first, second = (fit_regions(source, n_starts=4, seed=seed, n_jobs=1)[0].search for seed in (0, 1))
    assert cost_of_demeaning(first) == pytest.approx(cost_of_demeaning(second), abs=0.05)
    assert 0 < cost_of_demeaning(first) < thresholds.COSTLY_DEMEANING


def test_the_verdicts_fits_warn_only_when_it_is_read():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        test = castelnuovo_fanelli(("1985Q1", "2008Q3")).determinacy_test()
        assert test.conclusion == "inconclusive"
    with pytest.warns(ConvergenceWarning, match="on a bound"):
        assert test.verdict == "determinate"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert test.verdict == "determinate" and "bound" in str(test.summary())
