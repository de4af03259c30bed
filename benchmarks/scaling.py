"""How time and peak memory grow at ten times the usual size."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from typing import Any

from common import duration, models, seconds, show

from nkdet import LREModel


def ring(equations: int, nobs: int = 4000) -> LREModel:
    """Coupled equations with AR(1) disturbances: three coefficients for each."""
    formula = [
        f"x{i} = {{a{i}=0.3}}*F.x{i} + 0.4*L.x{i} + {{b{i}=0.15}}*x{(i + 1) % equations} - 0.1*F.x{(i - 1) % equations}"
        for i in range(equations)
    ]
    model = LREModel.from_formula(formula, errors="ar1", params={f"ar.x{i}": 0.3 for i in range(equations)})
    return model.with_data(model.solve().simulate(nobs, seed=0))


def of_length(nobs: int) -> LREModel:
    return models.fanelli().with_data(models.fanelli().solve().simulate(nobs, seed=0))


def measure(task: Callable[[], Any], repeats: int) -> tuple[float, float]:
    """Seconds, and the peak of the memory that Python and NumPy allocate, in megabytes."""
    time = seconds(task, repeats, warm=repeats > 1)
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak / 1e6


def main() -> None:
    short, long, small, large = of_length(200), of_length(2000), ring(3), ring(30)
    fit = models.cho_moreno().fit("ml")
    cases: list[tuple[str, Any, Any, Callable[[Any], Any], int]] = [
        ("T 200 to 2,000: ML fit, one start", short, long, lambda m: m.fit("ml", n_starts=1), 21),
        ("T 200 to 2,000: CU-GMM fit, one start", short, long, lambda m: m.fit(n_starts=1), 21),
        ("T 200 to 2,000: exact likelihood", short, long, lambda m: m.loglike(likelihood="exact"), 201),
        ("T 200 to 2,000: the conclusion", short, long, lambda m: m.determinacy_test(n_jobs=1).conclusion, 1),
        ("3 to 30 equations: solve", small, large, lambda m: m.solve().coefs, 21),
        ("3 to 30 equations: exact likelihood", small, large, lambda m: m.loglike(likelihood="exact"), 21),
        ("3 to 30 equations: ML fit, one start", small, large, lambda m: m.fit("ml", n_starts=1), 5),
        (
            "1,000 to 10,000 replications, one worker",
            1000,
            10_000,
            lambda n: fit.bootstrap_lr(n, power=False, n_starts=1, n_jobs=1),
            1,
        ),
    ]
    rows = []
    for name, usual, tenfold, task, repeats in cases:
        (time, memory), (more_time, more_memory) = (
            measure(lambda x=x, task=task: task(x), repeats) for x in (usual, tenfold)
        )
        rows.append(
            [name, duration(time), duration(more_time), f"{more_time / time:.1f}", f"{memory:.2f} to {more_memory:.2f}"]
        )
    show(rows, ["task", "usual", "ten times", "ratio", "peak MB"])


if __name__ == "__main__":
    main()
