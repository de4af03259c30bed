"""The conclusion on determinacy, and what is built on it."""

import pickle
import warnings

import numpy as np
import pytest
from models import LATE, castelnuovo_fanelli

import nkdet
from nkdet import ConvergenceWarning, DataError, EstimationError, LREModel
from nkdet.analysis.determinacy.conclusion import Inquiry

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")

EQUATIONS = """
y  = gamma*F.y + (1 - gamma)*L.y - 0.3*(R - F.pi)
pi = 0.7*F.pi + 0.29*L.pi + kappa*y
R  = 0.5*L.R + 0.5*phi*pi
"""


def economy(formula=EQUATIONS):
    params = {"gamma": 0.65, "kappa": 0.2, "phi": 2.0}
    return LREModel.from_formula(
        formula, params=params, bounds={"gamma": (0.1, 0.95), "kappa": (0.01, 1), "phi": (0, 5)}
    )


def conclude(data):
    return economy().with_data(data).determinacy_test(n_starts=20)


def sunspots():
    return economy().solve({"phi": 0.6}).equilibrium(M=[0, 0, 0], sunspot_cov=1.0)


@pytest.mark.parametrize(("truth", "word"), [(economy().solve(), "determinate"), (sunspots(), "indeterminate")])
def test_clear_cases(truth, word):
    words = [conclude(truth.simulate(200, seed=seed)).conclusion for seed in range(4)]
    assert words.count(word) >= 3 and set(words) <= {word, "inconclusive", "misspecified"}


def test_false_equations_are_misspecified_and_the_reason_names_the_equation():
    test = conclude(economy(EQUATIONS.replace("0.5*L.R", "0.1*L.R + 0.5*L2.R")).solve().simulate(300, seed=0))
    assert test.conclusion == "misspecified" and test.specification.pvalue == 1 / 400
    assert "the equation for R" in test.reason and "determinate" not in test.reason


def test_a_shift_in_the_means_does_not_pass_for_a_sunspot():
    data = economy().solve().simulate(160, seed=1)
    data.loc[80:, ["pi", "R"]] += 3 * data["pi"].std()
    test = conclude(data)
    assert test.regions.favours == "indeterminate" and test.conclusion != "indeterminate"
    assert test.omissions["llf"].idxmax() == "a shift in the means" and test.omissions["stat"].min() < 0


def test_noise_does_not_pass_for_a_sunspot():
    data = economy().solve().simulate(300, seed=0)
    data["R"] += data["R"].std() * np.random.default_rng(0).standard_normal(300)
    test = LREModel.from_formula(
        EQUATIONS, data[["y", "pi", "R"]].mask(data.index.to_series() == 7, axis=0), params=economy().start_params
    ).determinacy_test()
    assert test.specification is None and "the data have gaps" in test.reason and test.conclusion != "indeterminate"


def test_an_unidentified_fit_gives_no_conclusion():
    data = economy().solve().simulate(200, seed=0)
    model = LREModel.from_formula(
        EQUATIONS.replace("kappa*", "kappa*twin*"),
        data,
        params={"gamma": 0.65, "kappa": 0.2, "twin": 1.0, "phi": 2.0},
        bounds={"gamma": (0.1, 0.95), "kappa": (0.01, 1), "twin": (0.1, 3), "phi": (0, 5)},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        test = model.determinacy_test(n_starts=20)
    with pytest.warns(ConvergenceWarning, match="does not identify kappa, twin"):
        assert test.conclusion == "inconclusive"
    assert test.regions.pvalue_indeterminacy < 0.05 and test.regions.favours == "inconclusive" and test.failures


def test_both_periods_of_the_readme():
    early, late = castelnuovo_fanelli().determinacy_test(), castelnuovo_fanelli(LATE).determinacy_test()
    assert (early.conclusion, early.regions.favours, early.verdict) == (
        "misspecified",
        "indeterminate",
        "indeterminate",
    )
    assert (late.conclusion, late.verdict) == ("inconclusive", "determinate")
    text = str(early.summary())
    assert text.index("Conclusion: misspecified") < text.index("Verdict: indeterminate")
    assert repr(late).startswith("<DeterminacyTest: inconclusive. The data reject neither")
    table = nkdet.compare({"early": early, "late": late}).as_frame()
    assert table.loc["Conclusion"].tolist() == ["misspecified", "inconclusive"]
    with pytest.raises(EstimationError, match="not both"):
        nkdet.compare([early, early.gmm])


def test_the_verdict_does_not_wait_for_the_conclusion(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Inquiry, "conclude", lambda self: pytest.fail("the conclusion was worked out"))
        assert castelnuovo_fanelli().determinacy_test().verdict == "indeterminate"
    assert pickle.loads(pickle.dumps(castelnuovo_fanelli().determinacy_test())).conclusion == "misspecified"


def test_a_model_that_restricts_no_var_still_gets_a_conclusion():
    model = LREModel.from_formula(
        "y = F.y - 0.5*(R - F.pi); pi = 0.99*F.pi + 0.2*y; R = {phi=1.5}*pi", bounds={"phi": (0, 5)}
    )
    model = model.with_data(model.solve({"phi": 0.5}).equilibrium(M=[0, 0, 0], sunspot_cov=1.0).simulate(200, seed=0))
    test = model.determinacy_test(n_starts=10)
    assert (test.verdict, test.regions.favours) == ("unavailable", "indeterminate") and test.specification.pvalue > 0.01
    assert model.determinacy_test(second_step="ac", n_starts=10).lm_test.pvalue < 1e-6


def test_sensitivity_changes_one_choice_at_a_time_and_warns_once():
    model = castelnuovo_fanelli(LATE)
    test = model.determinacy_test()
    with pytest.warns(ConvergenceWarning, match=r"of 7 variants had warnings: on a bound") as caught:
        table = test.sensitivity()
    assert len(caught) == 1 and table.loc["as run", "conclusion"] == test.conclusion
    assert table.loc["second_step='ac'", "verdict"] == "indeterminate"
    other = model.determinacy_test(instruments=3)
    assert table.loc["instruments=3", ["j_pvalue", "specification_pvalue"]].tolist() == pytest.approx(
        [other.j_test.pvalue, other.specification.pvalue]
    )


def test_rolling_windows_are_the_test_on_each():
    model = castelnuovo_fanelli(("1954Q3", "2008Q3"))
    with pytest.warns(ConvergenceWarning, match="of 3 windows had warnings") as caught:
        moving = model.rolling_determinacy(90, step=60, n_jobs=1, n_starts=20)
    assert len(caught) == 1 and moving.table.index.astype(str).tolist() == ["1976Q4", "1991Q4", "2006Q4"]
    row = moving.table.iloc[1]
    alone = castelnuovo_fanelli((row["start"], "1991Q4")).determinacy_test(n_starts=20)
    assert (row["conclusion"], row["verdict"], row["stat"]) == (alone.conclusion, alone.verdict, alone.regions.stat)
    assert len(moving.plot().axes) == 2 and "1976Q4" in str(moving.summary())
    with pytest.raises(DataError, match="longer than the sample"):
        model.rolling_determinacy(500)
    with pytest.raises(EstimationError, match="every window.*Too few rows"):
        model.rolling_determinacy(10, step=100)
    with pytest.raises(EstimationError, match="no option `wieght`"):
        model.rolling_determinacy(90, wieght="ma")


def test_monte_carlo_reports_conclusions_on_request():
    study = economy().monte_carlo(sunspots(), 200, reps=3, n_starts=3, conclusions=True)
    assert (
        study.conclusions.loc["indeterminate", "frequency"]
        == (study.draws["conclusion"] == "indeterminate").mean()
        > 0.5
    )
    assert economy().monte_carlo(sunspots(), 200, reps=2, n_starts=3).conclusions is None
