"""A frozen SciPy distribution that prints as the call of `nkdet.priors` that makes it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

FAMILIES = {"norm": "normal", "invgamma": "inv_gamma", "gengamma": "inv_gamma1", "weibull_min": "weibull"}
FAMILIES |= {name: name for name in ("beta", "gamma", "uniform")}
_Frozen: Any = type(stats.norm())


class Distribution(_Frozen):
    """In all else it is SciPy's own."""

    def __repr__(self) -> str:
        name, (lower, upper) = self.dist.name, map(float, self.support())
        if name not in FAMILIES or (name == "gengamma" and self.args[1:2] != (-2,)):
            given = [*map("{:g}".format, self.args), *(f"{key}={value:g}" for key, value in self.kwds.items())]
            return f"scipy.stats.{name}({', '.join(given)})"
        with np.errstate(all="ignore"):
            first, second = (
                (lower, upper)
                if name == "uniform"
                else (
                    round(self.mean(), 12) + 0.0 if lower < 0 < upper < np.inf else self.mean(),
                    np.nan_to_num(self.std(), nan=np.inf, posinf=np.inf),
                )
            )
        ends = f", lower={lower:g}" * (name not in ("norm", "uniform") and lower != 0)
        ends += f", upper={upper:g}" * (name == "beta" and upper != 1)
        return f"{FAMILIES[name]}({first:g}, {second:g}{ends})"
