"""Clarida, Gali and Gertler (2000) and Mavroeidis (2010): what does the rule alone say of determinacy?"""

from __future__ import annotations

import numpy as np
import pandas as pd
from common import options, save, say, show

import nkdet
from nkdet import LREModel
from nkdet.report.summary import pieces_in_words

SAMPLES = {"before": ("1960Q1", "1979Q2"), "after": ("1979Q3", "1996Q4")}
PAPER = {"before": [0.83, 0.27, 0.68], "after": [2.15, 0.93, 0.79]}
RULE = "R = rho*L.R + d*(L.R - L2.R) + (1 - rho)*({}beta*F.pi + gamma*F.y)"
ECONOMY = "y = F.y - (R - F.pi)/4; pi = 0.99*F.pi + 4*0.3*y; " + RULE.format("")
STARTS = {"beta": 1.5, "gamma": 0.5, "rho": 0.7, "d": 0.0}


def main() -> None:
    chosen = options(__doc__)
    draws, count, n_starts = (19, 4, 4) if chosen.quick else (499, 41, None)
    data, economy = nkdet.datasets.load("cho_moreno", gap="cbo"), LREModel.from_formula(ECONOMY, params=STARTS)
    say("""The rule is estimated alone, with four lags of its series as instruments. Each point of its confidence set is
        then put into the paper's calibrated economy, here at annual rates, to see whether it gives determinacy. The
        smoothing stays below 1, as it must for beta to be the response in the long run. The weights are "ma", since
        kernel weights for 13 instruments rule out next to nothing; the bootstrap allows for changing volatility.""")
    for name, sample in SAMPLES.items():
        rule = LREModel.from_formula(
            RULE.format("{alpha=1} + "), data, params=STARTS, bounds={"rho": (0, 0.99)}, demean=False, sample=sample
        )
        fit, updated = (rule.fit(method, instruments=4, weight="ma", n_starts=n_starts) for method in ("gmm", "cugmm"))
        names = ["beta", "gamma", "rho"]
        sets = updated.robust_conf_int(names[: 1 if chosen.quick else 3], alpha=0.10, bootstrap=draws)
        table = pd.DataFrame({"two-step": fit.params, "std err": fit.bse, "updated": updated.params}).loc[names]
        first = fit.first_stage.loc["F1.pi"]
        show(
            f"{sample[0]}-{sample[1]}",
            table.assign(paper=PAPER[name], **{"90% robust set": sets["pieces"].map(pieces_in_words)}),
            note=f"""The effective F for expected inflation is {first["effective_f"]:.1f}, and its critical value
            {first["effective_f.critical"]:.1f}.""",
        )
        grid = {"beta": np.linspace(0, 6, count), "gamma": np.linspace(0, 3, count)}
        found = updated.robust_confidence_set(grid, statistic="clr", bootstrap=draws)
        indicator = found.indicator(economy, at=fit.params[["rho", "d"]])
        say(f"""Of the 90% set for beta and gamma, {indicator.value:.0%} is indeterminate. The p-value of determinacy is
            {indicator.pvalue_determinacy:.3f}, and that of indeterminacy {indicator.pvalue_indeterminacy:.3f}.""")
        save(indicator.plot(), chosen.output, f"clarida_gali_gertler_{name}")
    say("""Differences. The paper also has commodity prices, money growth and a yield spread as instruments, and an
        older vintage of the gap. Like Mavroeidis, we find the rule well identified before 1979 and not after, but our
        earlier set reaches into determinacy. The classification takes the rest of the economy as known.""")


if __name__ == "__main__":
    main()
