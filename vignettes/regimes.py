"""The US from 1960 to 2022 in one fit: the rule changes in 1979, volatility in 1984, and 2020 is treated."""

from __future__ import annotations

import pandas as pd
from common import options, save, say, show

import nkdet
from nkdet import LREModel, priors

RULE = ["phi_pi", "phi_y", "rho"]
AT_THE_BOUND = [("2009Q1", "2015Q4"), ("2020Q2", "2022Q1")]
PANDEMIC = ("2020Q1", "2020Q4")
PRIORS = {"gamma": priors.beta(0.5, 0.15), "rho": priors.beta(0.6, 0.15)}
PRIORS |= {"phi_pi": priors.gamma(1.3, 0.5), "phi_y": priors.gamma(0.25, 0.15)}
PRIORS |= {f"ar.{name}": priors.beta(0.5, 0.2) for name in ("y", "pi", "R")}
PRIORS |= {f"offset.{name}": priors.normal(0, 0.5) for name in ("y", "pi", "R")}
PRIORS |= {f"sigma.{name}": priors.gamma(0.4, 0.35) for name in ("y", "pi", "R")}


def phillips_curve(data: pd.DataFrame, n_starts: int | None) -> None:
    formula = "pi = {forward=0.6}*F.pi + (1 - forward)*L.pi + {slope=0.01}*labour_share"
    curve = LREModel.from_formula(formula, data, omit=[PANDEMIC]).with_breaks({"1984Q1": ["forward", "slope"]})
    fit = curve.fit(instruments="L(1/3).pi + L(1/2).labour_share + L.y", n_starts=n_starts)
    show(
        "A Phillips curve on the labour share, by GMM and without 2020",
        pd.DataFrame({"coef": fit.params, "std err": fit.bse}),
        4,
        note=f"""J is {fit.j_test.brief}. That both coefficients are the same before and after 1984 has p =
        {fit.wald_test("forward = forward.1984Q1, slope = slope.1984Q1").pvalue:.2f}.""",
    )


def main() -> None:
    chosen, data = options(__doc__), nkdet.datasets.load("us_macro")
    n_starts = 1 if chosen.quick else None
    plain = nkdet.models.castelnuovo_fanelli(data, omit={"R": AT_THE_BOUND}, demean="estimate")
    calmer = plain.with_breaks({"1984Q1": ["sigma.*"], PANDEMIC: ["sigma.y", "sigma.pi"]})
    model = calmer.with_breaks({"1979Q3": RULE})
    say("""Castelnuovo and Fanelli's model. The funds rate is left out while it is at its lower bound, and the IS and
        Phillips curves' shocks have their own sizes in 2020. Each step adds breaks to the one before.""")
    fits = [one.fit("ml", n_starts=n_starts) for one in (plain, calmer, model)]
    tests = [wider.compare_lr_test(narrow) for narrow, wider in zip(fits, fits[1:], strict=False)]
    rows = [(test.stat, test.df, test.pvalue, test.asymptotic_pvalue) for test in tests]
    show(
        "Are the breaks there?",
        pd.DataFrame(rows, ["volatility", "the rule"], ["LR", "df", "p-value", "unadjusted"]),
        note="The p-value allows for fat tails and for changes in volatility that the breaks leave out.",
    )

    before, after = fits[-1].params[["phi_pi", "phi_pi.1979Q3"]]
    say(f"""Left to itself the likelihood puts the response to inflation at {before:.1f} before 1979 and {after:.1f}
        after. Under a strong response the data say little of its size, so we add priors, the same in each regime.""")
    fit = model.fit("mode", priors=PRIORS, n_starts=n_starts)
    show(
        "The posterior mode, with every regime held determinate",
        fit.regimes,
        note="""With `with_sunspots` each regime could be either. The posterior then has a mode for each pattern of
        regions, and on these data the highest is on an edge, so it needs sampler="smc" and some minutes.""",
    )
    volcker = fit.counterfactual({name: f"{name}.1979Q3" for name in RULE}, bands="delta")
    seventies = {"data": volcker.data, "the later rule": volcker}
    show(
        "Volcker's rule in the 1970s: standard deviations",
        pd.DataFrame({name: frame["1970Q1":"1979Q2"].std() for name, frame in seventies.items()}),
        note=" ".join(volcker.notes[1:2]),
    )
    save(volcker.plot(), chosen.output, "regimes_counterfactual")
    save(fit.historical_decomposition().plot(), chosen.output, "regimes_history")
    phillips_curve(data, n_starts)

    if not chosen.quick:
        found = fits[1].find_break(RULE)
        print(f"\n{found.summary()}")
        save(found.plot(), chosen.output, "regimes_date")
        print(f"\n{model.determinacy_test().summary()}")
    say("""Differences. Castelnuovo and Fanelli fit 1954-1979 and 1985-2008 apart, and leave out the years between. A
        status in the table of regimes is that of a point estimate, and takes the equations for granted. Only the
        determinacy test, which the full run ends with, is a conclusion.""")


if __name__ == "__main__":
    main()
