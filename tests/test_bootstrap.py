import os
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from models import cho_moreno
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR

import nkdet
from nkdet import ConvergenceWarning, LREModel
from nkdet.estimators.ml.refit import Refitter
from nkdet.estimators.ml.resample import Resampler

ANY_FAILURES = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")


@ANY_FAILURES
def test_cho_moreno(cm, capsys):
    test = cm.bootstrap_lr(reps=200, seed=1)
    assert (test.stat, test.df, test.asymptotic_pvalue) == (cm.lr_test().stat, 5, cm.lr_test().pvalue)
    assert len(test.null_draws) + len(test.alternative_draws) + test.n_failed == 400 and test.n_failed <= 4
    assert test.null_draws.min() > 0 and test.size[0.05] > 0.08 and test.pvalue > test.asymptotic_pvalue
    assert test.power[0.05] == (test.alternative_draws > test.critical_values[0.05]).mean() > 0.5
    assert test.bias["rho"] < 0 < test.bias["lambda"]
    assert test.conf_int().loc["beta", "lower"] < 1.1
    assert len(test.plot().axes[0].lines) == 4 and "bias" in str(test.summary())
    assert "%|" not in capsys.readouterr().err

    null, levels = test.null_draws.to_numpy(), np.array([0.10, 0.05, 0.01])
    assert test.pvalue == (1 + np.sum(null >= test.stat)) / (1 + len(null))
    assert_allclose([np.mean(null > value) for value in test.critical_values], levels, atol=1 / len(null))
    assert_allclose(test.size, [np.mean(stats.chi2.sf(null, 5) < level) for level in levels])
    assert_allclose(test.bias, test.param_draws.to_numpy().mean(axis=0) - cm.params)
    assert_allclose(test.conf_int(0.2).T, np.percentile(test.param_draws, [10, 90], axis=0))


@pytest.mark.parametrize("wild", [False, True])
def test_long_samples_give_the_chi_squared_distribution(wild):
    model = LREModel.from_formula(
        "y = 1 + 0.3*F.y + a*L.y + b*x; x = r*L.x", params={"a": 0.3, "b": 0.5, "r": 0.6}, demean=False
    )
    test = model.with_data(model.solve().simulate(1500, seed=0)).bootstrap_lr(300, power=False, wild=wild, n_starts=1)
    assert test.df == 4 and stats.kstest(test.null_draws, "chi2", [4]).pvalue > 0.01
    assert_allclose(test.param_draws.std(), test.results.bse, rtol=0.2)
    assert test.power.isna().all()
    assert (test.bias.abs() < 0.3 * test.results.bse).all()


@pytest.mark.parametrize(
    ("options", "values", "df"),
    [
        ({"error_cov": "full"}, {"corr.y.x": 0.5}, 2),
        ({"errors": "var1", "fixed": {"ar.x.x": 0, "ar.x.y": 0, "ar.y.y": 0}}, {"ar.y.x": 0.4}, 6),
    ],
)
def test_long_samples_with_other_disturbances(options, values, df):
    model = LREModel.from_formula("y = 0.3*F.y + a*L.y + 0.5*x; x = r*L.x", params={"a": 0.3, "r": 0.6}, **options)
    model = model.with_data(model.solve(values).simulate(1000, seed=0))
    test = model.bootstrap_lr(500, power=False, n_starts=1, n_jobs=1)
    assert test.df == df and stats.kstest(test.null_draws, "chi2", [df]).pvalue > 0.01
    assert test.null_draws.mean() == pytest.approx(df, abs=3 * np.sqrt(2 * df / 500))
    assert_allclose(test.param_draws.std(), test.results.bse, rtol=0.12)


@pytest.mark.parametrize("demean", [True, False])
def test_series_resampled_from_the_var_have_its_coefficients(demean):
    truth = LREModel.from_formula("y = 1 + 0.5*L.y + 0.4*L.x - 0.2*L2.x; x = 2 + 0.3*L.x - 0.3*L2.y", demean=False)
    data = truth.solve().simulate(20_000, seed=0)
    model = LREModel.from_formula("y = {a}*L2.y; x = {b}*L.x", data, demean=demean)
    sample = Resampler.build(model._spec.conditional, None).draw(np.random.default_rng(0))
    again, theirs = VAR(sample).fit(2), VAR(data.to_numpy()).fit(2)
    assert sample.shape == data.shape
    assert_allclose(again.coefs, theirs.coefs, atol=0.03)
    assert_allclose(again.sigma_u, theirs.sigma_u, atol=0.03)
    assert_allclose(sample.mean(axis=0), 0 if demean else data.mean(), atol=1e-12 if demean else 0.05)


def test_the_wild_bootstrap_keeps_volatility_at_its_dates(cm):
    def early_over_late(wild):
        resampler = Resampler.build(cm._estimate.likelihood, cm._estimate.theta, wild)
        changes = np.array([np.diff(resampler.draw(np.random.default_rng(i))[:, 2]) for i in range(100)])
        return changes[:, :10].std() / changes[:, -30:].std()

    assert early_over_late(True) > 2 and early_over_late(False) < 1.3


@ANY_FAILURES
@pytest.mark.parametrize(
    "options",
    [{"error_cov": "full"}, {"errors": "var1", "fixed": {"ar.pi.R": 0, "ar.y.pi": 0, "ar.R.y": 0, "ar.R.R": 0}}],
)
def test_other_disturbances(options):
    results = cho_moreno(**options).fit("ml", n_starts=5)
    test = results.bootstrap_lr(20, power=False)
    assert list(test.param_draws.columns) == list(results.params.index)
    assert 0.4 * test.df < test.null_draws.mean() < 2 * test.df


def test_failures_are_counted_and_reported(cm, monkeypatch):
    real, calls = Refitter.__call__, iter(range(100))

    def every_fourth_fails(*arguments):
        if next(calls) % 4 == 0:
            raise nkdet.SolutionError("no solution")
        return real(*arguments)

    monkeypatch.setattr(Refitter, "__call__", every_fourth_fails)
    with pytest.warns(ConvergenceWarning, match="3 of 12 replications"):
        test = cm.bootstrap_lr(12, power=False, n_jobs=1)
    assert (test.n_failed, len(test.null_draws)) == (3, 9) and "3 of 12" in str(test.summary())


def test_draws_do_not_depend_on_the_workers(cm):
    from dask.distributed import Client, LocalCluster

    def draws(**options):
        return cm.bootstrap_lr(12, power=False, **{"seed": 7} | options).param_draws

    alone = draws(n_jobs=1)
    assert alone.equals(draws(n_jobs=2)) and not alone.equals(draws(seed=8))
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert alone.equals(draws())
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


INTERRUPTED = """
import multiprocessing, threading, time
from models import cho_moreno

def announce():
    while len(multiprocessing.active_children()) < 2:
        time.sleep(0.05)
    time.sleep(2)
    print("running", flush=True)

results = cho_moreno().fit("ml", n_starts=1)
threading.Thread(target=announce, daemon=True).start()
try:
    results.bootstrap_lr(reps=500_000, n_jobs=2)
except KeyboardInterrupt:
    print("workers", len(multiprocessing.active_children()), flush=True)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_an_interrupt_leaves_no_workers():
    preamble = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    with subprocess.Popen(
        [sys.executable, "-c", preamble + INTERRUPTED], cwd=Path(__file__).parent, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "workers 0\n"
        finally:
            process.kill()
