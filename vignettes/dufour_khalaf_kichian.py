"""Section 4 of Dufour, Khalaf and Kichian (2009) on the bundled data."""

from __future__ import annotations

import pandas as pd
from common import beside, columns, interval, options, say, show

import nkdet
from nkdet import LREModel

# The ranges of their footnote 14, about three standard errors around Linde's estimates.
LINDE = {"omega_f": (0.2, 0.4), "gamma": (0.04, 0.06), "beta_f": (0.40, 0.46), "beta_r": (0.08, 0.10)}
LINDE |= {"gamma_pi": (0.8, 1.1), "gamma_y": (0.5, 1.5), "rho1": (0.9, 1.2), "rho2": (-0.8, -0.2), "rho3": (0.2, 0.4)}
LAGS_OF_Y = ["b1", "b2", "b3", "b4"]
INTERNAL = "L.pi + L(1/3).R + L(1/4).y"
INSTRUMENTS = {"internal": INTERNAL, "internal and external": INTERNAL + " + L(2/3).wage + L(2/3).commodity"}
PROJECTIONS = [(0.6064, 0.9019), (-0.0368, 0.0126), (0.3415, 0.6456), (-0.0668, 0.0293), (2.7445, 3.1583)]
PROJECTIONS += [(3.1539, 3.3912), (0.9886, 1.1357), (-0.5664, -0.3537), (0.1649, 0.3593)]
ESTIMATES = [0.7309, 0.0, 0.4891, 0.0, 2.9252, 3.2756, None, None, None]


def model(gap: str = "real_time", **settings: object) -> LREModel:
    return nkdet.models.dufour_khalaf_kichian(nkdet.datasets.load("dufour_khalaf_kichian", gap=gap), **settings)


def main() -> None:
    options(__doc__)
    cases = {
        "standard gap, near Linde's estimates": model("quadratic", bounds=LINDE),
        "standard gap": model("quadratic"),
        "real-time gap": model(),
    }
    fits = {
        (case, label): each.fit("anderson_rubin", instruments=instruments, concentrate=LAGS_OF_Y)
        for case, each in cases.items()
        for label, instruments in INSTRUMENTS.items()
    }
    tests = {key: (fit.j_test.stat, fit.j_test.distribution, fit.j_test.pvalue) for key, fit in fits.items()}
    table = pd.DataFrame(tests, index=["least W", "against", "p-value"]).T
    show(
        "J-type tests",
        table.assign(paper=["rejected"] * 4 + ["0.0850", "0.0787"]),
        4,
        note="""W is the Anderson-Rubin statistic at the parameters that it rejects least. If even those are rejected,
        so is the model, and its confidence set is empty.""",
    )

    system, every = fits["real-time gap", "internal and external"], INSTRUMENTS["internal and external"]
    ours = {"estimate": system.params, "95% projection": [interval(ends, 4) for ends in system.conf_int().to_numpy()]}
    show(
        "The system, real-time gap",
        beside(ours, columns(ESTIMATES, [interval(ends, 4) for ends in PROJECTIONS])),
        4,
        note="""Each interval is the range of one parameter over the joint confidence set. They hold all at once,
        however weak the instruments.""",
    )
    say(f"rho1 + rho2 + rho3: {interval(system.projection('rho1 + rho2 + rho3').conf_int(), 4)}")

    data = nkdet.datasets.load("dufour_khalaf_kichian")
    alone = model().fit("anderson_rubin", instruments=every, equations=["pi"])
    linear = LREModel.from_formula("pi = {omega_f}*F.pi + {omega_b}*L.pi + {gamma}*y", data)
    linear_fit = linear.fit("anderson_rubin", instruments=every, concentrate=["omega_b"])
    names = ["omega_f", "gamma"]
    single = {
        "weights sum to 1": {name: interval(alone.projection(name).conf_int(), 4) for name in names},
        "free weights, closed form": {
            name: interval(linear_fit.projection(name, method="closed_form").conf_int(), 4) for name in names
        },
    }
    published = columns(["[0.345, 0.995]", "[-0.075, 0.055]"], ["[0.8649, 1.1908]", "[-0.0905, 0.0539]"])
    show(
        "The Phillips curve alone, 95% projections",
        beside(single, published),
        note="""The same for one equation, which assumes nothing of the others. omega_f weighs expected inflation, and
        gamma is the slope.""",
    )
    say("""Differences. The data are a 2022 vintage, and the paper does not name its wage and commodity series.
        As in the paper, the model is rejected with the standard gap, and not with the real-time gap and all the
        instruments; the system's Phillips curve is mostly forward-looking, and its slope may be zero. Unlike the
        paper, internal instruments alone reject the real-time model too.""")
    say("""The paper's narrow intervals for gamma_pi and gamma_y do not reproduce, and its 0.2914 for the sum of the
        rhos cannot be reached inside its own three intervals. Our single-equation intervals are much wider. Its
        search stopped at omega_f = 0.995, and ours has no bound.""")


if __name__ == "__main__":
    main()
