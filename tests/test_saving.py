"""Saved files open whole, and a checkpoint resumes to the result of an unbroken run."""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
import warnings
import zipfile

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from specimens import FOLDER, figures, frames, specimens, summary_of

import nkdet
from nkdet import LREModel, StorageError, priors
from nkdet.estimators.bayes import chains
from nkdet.replications import parallel
from nkdet.storage import archive, checkpoint, codec
from nkdet.storage.fingerprints import fingerprint

pytestmark = pytest.mark.filterwarnings(
    "ignore::nkdet.ConvergenceWarning", "ignore::nkdet.IdentificationWarning", "ignore::nkdet.SolutionWarning"
)
OLD_FILES = sorted(FOLDER.glob("format*/*.nkdet"))
DATA = nkdet.datasets.load("cho_moreno").loc["1985Q1":"1999Q4"]
AR1 = LREModel.from_formula("y = rho*L.y", DATA, params=["rho"])
PRIORS = {"rho": priors.beta(0.7, 0.1), "sigma.y": priors.gamma(0.5, 0.3)}


def document(path):
    with zipfile.ZipFile(path) as file:
        return json.loads(file.read("nkdet.json"))


def test_everything_prints_the_same_after_loading(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        things = specimens()
    for name, thing in things.items():
        thing.save(tmp_path / name)
        loaded = nkdet.load(tmp_path / name)
        assert type(loaded) is type(thing) and repr(loaded) == repr(thing), name
        assert str(summary_of(loaded)) == str(summary_of(thing)), name
        assert fingerprint(loaded) == fingerprint(thing), name
        assert figures(loaded, depth=1) == figures(thing, depth=1), name
    assert set(things) <= {path.stem for path in OLD_FILES}


@pytest.mark.parametrize(
    "path", [path for path in OLD_FILES if path.stem != "frames"], ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_the_files_of_every_release_open(path, tmp_path):
    recorded, loaded = json.loads(path.with_name("figures.json").read_text())[path.stem], nkdet.load(path)
    assert type(loaded) is getattr(nkdet, recorded["class"]) and str(summary_of(loaded))
    found, wanted = figures(loaded), recorded["figures"]
    assert len(wanted) > 3 and any(isinstance(one, list) for one in wanted.values())
    for name, one in wanted.items():
        assert found[name] == (one if isinstance(one, str) else pytest.approx(one, rel=1e-6, abs=1e-7)), name
    loaded.save(tmp_path / "again")


def test_those_files_hold_every_kind():
    held = {entry["kind"] for path in OLD_FILES for entry in document(path)["objects"]}
    assert set(codec.kind_names()) - held == {"chain_leg", "smc_run", "timestamp"}


def test_a_timestamp_as_format_1_wrote_it():
    written = [{"kind": "timestamp", "parts": {"iso": "2020-01-02T03:04:05"}}]
    assert codec.Decoder(written, None)({"object": 0}) == pd.Timestamp(2020, 1, 2, 3, 4, 5)


def test_what_was_loaded_can_go_on(cm, tmp_path):
    nkdet.save({"fit": cm, "data": DATA}, tmp_path / "both")
    loaded = nkdet.load(tmp_path / "both")
    pd.testing.assert_frame_equal(loaded["data"], DATA)
    pd.testing.assert_frame_equal(loaded["fit"].forecast(3).upper, cm.forecast(3).upper)
    assert loaded["fit"].lm_test("ac").stat == cm.lm_test("ac").stat
    assert loaded["fit"].bootstrap_lr(5, n_starts=1).null_draws.equals(cm.bootstrap_lr(5, n_starts=1).null_draws)
    test = nkdet.load(FOLDER / "format1" / "determinacy_test.nkdet")
    assert test.sensitivity().loc["as run", "j_pvalue"] == pytest.approx(test.j_test.pvalue, abs=1e-5)


scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
nested = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(scalars, inner), max_leaves=12
)


@given(nested)
def test_plain_values_survive(tmp_path, value):
    nkdet.save(value, tmp_path / "value")
    assert repr(nkdet.load(tmp_path / "value")) == repr(value)


@given(st.data())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path, data):
    source = FOLDER / "format1" / "ml.nkdet"
    content = bytearray(source.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    if data.draw(st.booleans()):
        del content[place:]
    else:
        content[place] ^= data.draw(st.integers(1, 255))
    (tmp_path / "fit").write_bytes(content)
    try:
        loaded = nkdet.load(tmp_path / "fit")
    except StorageError as error:
        assert "damaged" in str(error)
    else:
        assert fingerprint(loaded) == fingerprint(nkdet.load(source))


def test_newer_formats_pickles_and_unknown_kinds_are_refused(tmp_path):
    np.save(pickled := io.BytesIO(), np.array([{}], dtype=object))
    call = {"kind": "distribution", "parts": {"family": "describe", "args": [], "keywords": {"dict": {}}}}
    cases = {
        "format 99.*Upgrade": {"format": 99},
        "allow_pickle": {"format": 1, "objects": [], "root": {"array": 0}},
        "unknown kind": {"format": 1, "objects": [{"kind": "builtins.print", "parts": {}}], "root": None},
        "no distribution": {"format": 1, "objects": [call], "root": None},
    }
    for message, content in cases.items():
        with zipfile.ZipFile(tmp_path / "file", "w") as file:
            file.writestr("nkdet.json", json.dumps(content))
            file.writestr("arrays/0.npy", pickled.getvalue())
        with pytest.raises(StorageError, match=message):
            nkdet.load(tmp_path / "file")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    AR1.save(path := tmp_path / "model")
    before = path.read_bytes()
    with pytest.raises(StorageError, match="your own class"):
        nkdet.save({"rho": stats.rv_histogram(np.histogram([0, 1]))()}, path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        nkdet.save(1, path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["model"]


def test_frames_keep_their_types():
    kept = nkdet.load(FOLDER / "format2" / "frames.nkdet")
    for found, wanted in zip(kept, frames(), strict=True):
        if isinstance(wanted, pd.DataFrame):
            pd.testing.assert_frame_equal(found, wanted, check_exact=True)
        else:
            assert repr(found) == repr(wanted)


def test_no_text_of_an_unused_column_is_written(tmp_path):
    AR1.with_data(DATA.assign(name="confidential")).save(tmp_path / "new")
    old = FOLDER / "format1" / "ml_exact.nkdet"
    nkdet.load(old).save(tmp_path / "migrated")
    assert "confidential" not in str(document(tmp_path / "new"))
    assert "'text'" in str(document(old)).replace("\\", "") and "'text'" not in str(document(tmp_path / "migrated"))


def test_a_file_that_would_inflate_too_far_is_refused(tmp_path, monkeypatch):
    nkdet.save(np.zeros(100_000), tmp_path / "zeros")
    monkeypatch.setattr(archive, "ALWAYS_OPENED", 1000)
    with pytest.raises(StorageError, match="inflate to 0.8 MB.*max_bytes"):
        nkdet.load(tmp_path / "zeros")
    assert len(nkdet.load(tmp_path / "zeros", max_bytes=1e6)) == 100_000
    nkdet.save(np.zeros(100_000), tmp_path / "zeros")
    assert len(nkdet.load(tmp_path / "zeros")) == 100_000

    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(archive, "_contents", exhausted)
    with pytest.raises(StorageError, match="not enough free memory"):
        nkdet.load(tmp_path / "zeros")


def test_what_may_not_be_written_is_refused_with_the_cause(tmp_path, monkeypatch):
    nkdet.save(1, path := tmp_path / "kept")
    path.chmod(0o444)
    with pytest.raises(StorageError, match="read-only"):
        nkdet.save(2, path)
    assert nkdet.load(path) == 1

    def denied(*arguments):
        raise PermissionError(13, "Permission denied")

    # Root may write in any folder.
    monkeypatch.setattr(archive, "open", denied, raising=False)
    with pytest.raises(StorageError, match="Permission denied.*Choose a folder"):
        nkdet.save(2, tmp_path / "other")


CURVE = LREModel.from_formula("pi = w*F.pi + (1 - w)*L.pi + k*y; y = {rho=0.8}*L.y", DATA, params={"w": 0.4, "k": 0.05})
RUNS = {
    "bootstrap": lambda **more: CURVE.bootstrap_lr(6, n_starts=1, **more),
    "grid": lambda **more: CURVE.robust_confidence_set({"w": [0.2, 0.4, 0.6], "k": [0, 0.1]}, **more),
    "map": lambda **more: CURVE.determinacy_map({"w": np.linspace(0, 1, 9)}, **more),
    "monte_carlo": lambda **more: CURVE.monte_carlo(CURVE.solve(), 80, reps=6, n_starts=2, **more),
    "metropolis": lambda **more: AR1.fit("bayes", priors=PRIORS, draws=1200, burn=700, chains=2, n_starts=1, **more),
    "hmc": lambda **more: AR1.fit("bayes", priors=PRIORS, sampler="hmc", draws=30, burn=90, chains=2, **more),
    "smc": lambda **more: AR1.fit("bayes", priors=PRIORS, sampler="smc", particles=50, runs=5, **more),
    "var_break": lambda **more: nkdet.var_break_test(DATA, 1, bootstrap=19, **more),
}


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_resumes_to_the_same_result(name, tmp_path, monkeypatch):
    run, calls, compute = RUNS[name], [], parallel._without_checkpoint
    unbroken = run(n_jobs=1)
    monkeypatch.setattr(chains, "WALK_LEG", 300)
    monkeypatch.setattr(chains, "HAMILTONIAN_LEG", 25)

    def counted(function, task):
        calls.append(task)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return compute(function, task)

    monkeypatch.setattr(parallel, "_without_checkpoint", counted)
    with pytest.raises(KeyboardInterrupt):
        run(n_jobs=1, checkpoint=tmp_path / "work")
    assert fingerprint(run(n_jobs=1, checkpoint=tmp_path / "work")) == fingerprint(unbroken)
    resumed = len(calls)
    run(n_jobs=2, checkpoint=tmp_path / "work")
    assert len(calls) == resumed
    run(n_jobs=1, checkpoint=tmp_path / "fresh")
    assert len(calls) - resumed == resumed - 1


def test_a_killed_run_resumes(tmp_path):
    fit, path = CURVE.fit("ml"), tmp_path / "work"
    fit.save(tmp_path / "fit")
    # The child writes every replication, and so is killed with some of them done on any machine.
    script = (
        "import sys, time, nkdet; from nkdet.storage import checkpoint as c; c.WRITE_EVERY = 0; keep = c.Stage.keep\n"
        "c.Stage.keep = lambda *a, **k: (keep(*a, **k), time.sleep(0.2))\n"
        "nkdet.load(sys.argv[1]).bootstrap_lr(100, power=False, n_jobs=1, checkpoint=sys.argv[2])"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "fit", path]) as child:
        while child.poll() is None and not (path.exists() and path.read_bytes().count(b"\n") > 3):
            time.sleep(0.05)
        child.kill()
    assert child.returncode != 0 and 3 < path.read_bytes().count(b"\n") < 100
    path.write_bytes(path.read_bytes()[:-7])
    resumed = fit.bootstrap_lr(100, power=False, n_jobs=1, checkpoint=path)
    assert resumed.param_draws.equals(fit.bootstrap_lr(100, power=False, n_jobs=1).param_draws)
    assert json.loads(path.read_text().splitlines()[-1][9:])["first"] >= 2


def test_a_checkpoint_belongs_to_one_call(tmp_path):
    path = tmp_path / "work"
    first = nkdet.var_break_test(DATA, 1, bootstrap=19, seed=None, checkpoint=path)
    before = path.read_bytes()
    others = {
        "differs in `bootstrap`": lambda: nkdet.var_break_test(DATA, 1, bootstrap=29, seed=None, checkpoint=path),
        "differs in `data`, and `seed`": lambda: nkdet.var_break_test(DATA + 1e-9, 1, bootstrap=19, checkpoint=path),
        "from var_break_test": lambda: CURVE.bootstrap_lr(5, checkpoint=path),
        "not a checkpoint": lambda: CURVE.bootstrap_lr(5, checkpoint=__file__),
    }
    for message, call in others.items():
        with pytest.raises(StorageError, match=message):
            call()
    assert path.read_bytes() == before
    path.write_bytes(before.replace(b'"results"', b'"rezults"'))
    with pytest.warns(nkdet.DataWarning, match="damaged"):
        again = nkdet.var_break_test(DATA, 1, bootstrap=19, seed=None, checkpoint=path)
    np.testing.assert_array_equal(again.draws, first.draws)
    CURVE.determinacy_map({"w": [0.2, 0.8]}, checkpoint=tmp_path / "map")
    with pytest.raises(StorageError, match="the model, its data or its fit"):
        CURVE.with_data(DATA[1:]).determinacy_map({"w": [0.2, 0.8]}, checkpoint=tmp_path / "map")


@pytest.mark.parametrize("locks", [True, False])
def test_two_jobs_on_one_checkpoint_never_mix_their_draws(locks, tmp_path, monkeypatch):
    """The second job begins after the first has found the file empty, and before that has written to it."""
    path, begin, waiting = tmp_path / "work", checkpoint.Checkpoint.next_stage, [True]

    def job(seed, **more):
        return nkdet.var_break_test(DATA, 1, bootstrap=19, seed=seed, n_jobs=1, **more).draws

    def interleaved(self):
        if waiting and waiting.pop():
            with pytest.raises(StorageError, match="in use") if locks else contextlib.nullcontext():
                job(2, checkpoint=path)
        return begin(self)

    monkeypatch.setattr(checkpoint.Checkpoint, "next_stage", interleaved)
    if not locks:
        monkeypatch.setattr(checkpoint, "try_lock", lambda stream: True)
    with contextlib.nullcontext() if locks else pytest.raises(StorageError, match="differs in `seed`"):
        job(1, checkpoint=path)
    winner = 1 if locks else 2
    np.testing.assert_array_equal(job(winner, checkpoint=path), job(winner))


def test_a_checkpoint_ignores_what_cannot_change_the_result(tmp_path):
    options = {"draws": 40, "chains": 2, "n_starts": 1, "n_jobs": 1, "checkpoint": tmp_path / "work"}
    first = AR1.fit("bayes", priors=PRIORS, **options)
    before = (tmp_path / "work").read_bytes()
    again = AR1.with_data(DATA.assign(unused=1.0)).fit("bayes", priors=dict(reversed(PRIORS.items())), **options)
    assert again.draws.equals(first.draws) and (tmp_path / "work").read_bytes() == before


def test_a_backend_that_cannot_stream_its_results():
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        found = nkdet.var_break_test(DATA, 1, bootstrap=19)
    np.testing.assert_array_equal(found.draws, nkdet.var_break_test(DATA, 1, bootstrap=19, n_jobs=1).draws)
