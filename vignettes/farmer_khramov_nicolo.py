"""Farmer, Khramov and Nicolò's Table 2: one sunspot equilibrium, estimated under two partitions."""

from __future__ import annotations

from typing import Any

import numpy as np
from common import beside, columns, options, save, say, show

import nkdet

LAST_ROW = {"y": [-0.14, 0.37, 0.04, 0.10], "p": [-0.05, 0.04, -2.12, 0.26]}
# fmt: off
# Their Table 2: the posterior means, and the ends of the 90% intervals.
TABLE_2 = {
    "y": columns(
        [.77, .21, .61, 4.44, 1.18, .67, 1.63, .66, .83, .23, .25, 1.14, -.01, .02, .14, -.15, .36, .02, .10],
        [.73, .08, .59, 4.17, 1.10, .47, 1.41, .62, .81, .22, .21, .90, -.03, -.09, .01, -.18, .34, -.02, -.20],
        [.81, .33, .63, 4.71, 1.25, .89, 1.85, .70, .84, .24, .29, 1.37, .009, .14, .27, -.13, .37, .07, .42],
    ),
    "p": columns(
        [.77, .22, .61, 4.43, 1.17, .71, 1.61, .66, .83, .23, .25, 1.10, -.01, .003, .14, -.07, .03, -2.09, .30],
        [.73, .08, .59, 4.16, 1.10, .51, 1.39, .62, .81, .22, .21, .87, -.03, -.09, .04, -.25, -.17, -2.16, -.02],
        [.81, .35, .63, 4.70, 1.25, .91, 1.82, .70, .85, .24, .29, 1.30, .009, .09, .25, .11, .22, -2.01, .62],
    ),
}
# fmt: on
MODEL = nkdet.models.farmer_khramov_nicolo()


def last_row(sunspot: str, values: list[Any]) -> dict[str, Any]:
    """The elements of the Cholesky factor that a sunspot adds."""
    return {
        f"chol.eta_{sunspot}.{shock}": value
        for shock, value in zip([*MODEL.shocks, f"eta_{sunspot}"], values, strict=True)
    }


def main() -> None:
    chosen = options(__doc__)
    sampler = (
        {"draws": 100, "burn": 100, "chains": 2, "n_starts": 1, "n_jobs": 1} if chosen.quick else {"sampler": "smc"}
    )
    truth = MODEL.with_sunspots(["y"], params=last_row("y", LAST_ROW["y"])).solve()
    mapped = truth.to_partition(["p"])
    show(
        "Equation (56): the output partition mapped to the inflation one",
        beside({"last row": mapped.filter(like="eta_p")}, LAST_ROW["p"]),
        note="""The sunspot's row of the Cholesky factor under which the second partition has the same equilibrium as
        the first.""",
    )
    nobs = 60 if chosen.quick else 1000
    data = truth.simulate(nobs, seed=0)
    gap = np.abs(data - MODEL.with_sunspots(["p"]).solve(mapped).simulate(nobs, seed=0)).max().max()
    say(f"With one seed, the two partitions' simulated data differ by at most {gap:.0e}.")

    for sunspot, label in (("y", "output"), ("p", "inflation")):
        true = truth.to_partition([sunspot])
        fit = MODEL.with_sunspots([sunspot], params=true).with_data(data).fit("bayes", **sampler)
        table = beside(fit.params.to_frame("mean").join(fit.conf_int(0.10)), TABLE_2[sunspot])
        table.insert(0, ("true", ""), true)
        table["R-hat", ""] = fit.rhat
        show(f"Table 2: the forecast error of {label} as the sunspot, with 90% intervals", table, 2)
        say("""The true values made the data. An R-hat near 1 says that the independent runs agree. The sign of the
            factor's last element is not identified, so its posterior has two modes.""")
        save(fit.plot_density(), chosen.output, f"farmer_khramov_nicolo_{label}_density")
    say("""Differences. Our simulated sample is not the paper's, so the posteriors agree only up to sampling error. The
        paper maps the partitions from unrounded values. It has no results on US data: for those, see
        lubik_schorfheide.py.""")


if __name__ == "__main__":
    main()
