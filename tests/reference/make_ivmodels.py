"""Writes ivmodels.json: the Anderson-Rubin, K and CLR tests and sets of ivmodels. It needs `pip install ivmodels`."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
from ivmodels import tests
from ivmodels.confidence_set import ConfidenceSet

NOBS, NULLS = 80, [0.0, 1.0, 1.6]
TESTS = {"s": "anderson_rubin_test", "k": "lagrange_multiplier_test", "clr": "conditional_likelihood_ratio_test"}


def sample(strength: float, seed: int) -> dict[str, np.ndarray]:
    """y on x and v, which are endogenous, and on c, which is not."""
    rng = np.random.default_rng(seed)
    z, (c, u, e, other) = rng.standard_normal((NOBS, 4)).round(3), rng.standard_normal((4, NOBS)).round(3)
    x = (strength * z @ [1, -0.5, 0.3, 0] + 0.3 * c + 0.7 * u + 0.7 * e).round(3)
    v = (z @ [0, 0.5, 0.5, 1] + 0.5 * u + other).round(3)
    return {"y": (1 + x + 0.5 * c + u).round(3), "x": x, "v": v, "c": c} | {f"z{j}": z[:, j] for j in range(4)}


def case(data: dict[str, np.ndarray]) -> dict[str, object]:
    given = {"Z": np.column_stack([data[f"z{j}"] for j in range(4)]), "y": data["y"], "C": data["c"][:, None]}
    x, v, found = data["x"][:, None], data["v"][:, None], {}
    for name, function in TESTS.items():
        test, inverse = getattr(tests, function), getattr(tests, f"inverse_{function}")
        joint = {"critical_values": "kleibergen2007generalizing"} if name == "clr" else {}
        whole = inverse(X=x, **given)
        found[name] = {
            "alone": [list(map(float, test(X=x, beta=np.array([null]), **given))) for null in NULLS],
            "joint": list(map(float, test(X=np.hstack([x, v]), beta=np.array([1.2, 0.1]), **given, **joint))),
            "subset": list(map(float, test(X=x, W=v, beta=np.array([1.6]), **given))),
            "set": [
                list(map(float, piece))
                for piece in (whole if hasattr(whole, "boundaries") else ConfidenceSet.from_quadric(whole)).boundaries
            ],
        }
    return {"data": {name: values.tolist() for name, values in data.items()}, **found}


if __name__ == "__main__":
    cases = {"strong": case(sample(0.6, 0)), "weak": case(sample(0.2, 1)), "none": case(sample(0.0, 5))}
    output = {"version": version("ivmodels"), "nulls": NULLS, "cases": cases}
    Path(__file__).with_name("ivmodels.json").write_text(json.dumps(output) + "\n")
