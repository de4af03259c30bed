"""Was US monetary policy consistent with a unique equilibrium, before and after Volcker? The README's example."""

import nkdet
from nkdet import LREModel

data = nkdet.datasets.load("castelnuovo_fanelli")  # y, pi, R on a quarterly PeriodIndex
model = LREModel.from_formula(
    """
    y  = gamma*F.y + (1 - gamma)*L.y - delta*(R - F.pi)                      # IS curve
    pi = beta/(1 + beta*alpha)*F.pi + alpha/(1 + beta*alpha)*L.pi + kappa*y
    R  = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*y)
    """,
    data,
    params={"gamma": 0.5, "rho": 0.6, "phi_y": 0.2, "phi_pi": 1.5},
    fixed={"beta": 0.99, "delta": 0.125, "kappa": 0.05, "alpha": 0.05},
    bounds={"gamma": (0.01, 0.99), "rho": (0.01, 0.99), "phi_y": (0.05, 2), "phi_pi": (0.5, 5.5)},
    errors="ar1",
    sample=("1954Q3", "1979Q2"),
)
res = model.fit(method="cugmm")
print(res.summary())
for test in (res.determinacy_test(), model.with_data(data, sample=("1985Q1", "2008Q3")).determinacy_test()):
    print(f"Conclusion: {test.conclusion}. {test.reason}\nNext: {test.advice}")
