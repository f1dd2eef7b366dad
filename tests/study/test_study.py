"""The paper's models, the runner and the stored results."""

import dataclasses
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tqdm import tqdm

from qlof import lack_of_fit
from qlof.study import (
    Method,
    Sample,
    Scenario,
    load,
    models,
    ours,
    paper,
    rounding,
    run,
    runner,
)
from qlof.study.__main__ import main
from qlof.study.ours import adaptive, quantiles

FEW = paper.scenarios([4])[:2] + paper.scenarios([7])[:1]


def assert_same(first, second):
    assert first.pvalues.keys() == second.pvalues.keys()
    for name, tests in first.pvalues.items():
        for test, p in tests.items():
            assert_array_equal(p, second.pvalues[name][test][: len(p)])


@pytest.mark.parametrize("tau", paper.TAUS)
@pytest.mark.parametrize("law", [*models.LAWS, *models.MIXTURES])
def test_errors_have_their_quantile_at_zero(law, tau):
    n = 400_000
    below = np.mean(models.errors(np.random.default_rng(0), n, law, tau) < 0)
    assert abs(below - tau) < 4 * np.sqrt(tau * (1 - tau) / n)


@pytest.mark.parametrize(
    "scenario",
    [paper.scenarios([key])[7 % len(table.settings)] for key, table in paper.TABLES.items()]
    + [adaptive.scenarios()[0], quantiles.scenarios()[0]],
    ids=lambda scenario: scenario.name,
)
@pytest.mark.filterwarnings("ignore:tau=.* is extreme", "ignore:The scales differ")
def test_the_study_gives_the_pvalues_of_lack_of_fit(scenario):
    found = scenario.pvalues(3, 199)
    for name, method in scenario.tests.items():
        (y, x, covariates), rng = scenario.sample(3)
        options = dataclasses.asdict(method) | {"covariates": covariates, "rng": rng}
        result = lack_of_fit(y, x, scenario.tau, n_resamples=199, **options)
        assert result.pvalue == found[name]
        if np.ndim(scenario.tau):
            assert [found[f"{name} at {tau}"] for tau in scenario.tau] == [
                *result.by_tau.pvalue
            ]


def test_workers_order_and_length_change_nothing():
    assert_same(run(FEW, 7, 49, jobs=1), run(FEW[::-1], 60, 49, jobs=2))


def test_dask_gives_the_same_results():
    from distributed import LocalCluster

    # With one thread in all, joblib would do the work in this process.
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **options) as cluster:
        remote = run(FEW, 60, 49, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
        with cluster.get_client() as client:
            client.run(exec, "from qlof.study import runner; runner.SOURCE = 'older'", {})
        with pytest.raises(ValueError, match="differ in qlof's source"):
            run(FEW[:1], 2, 49, scheduler=cluster.scheduler_address)
    assert_same(run(FEW, 60, 49, jobs=1), remote)


def finished_chunks(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as store:
            return store.execute("SELECT count(*) FROM chunks").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def test_a_killed_run_resumes(tmp_path, monkeypatch):
    arguments = f"--tables 4 --samples 200 --resamples 49 --jobs 1 --output {tmp_path}".split()
    checkpoint = tmp_path / ".checkpoints/chunks.sqlite"
    with subprocess.Popen([sys.executable, "-m", "qlof.study", *arguments]) as process:
        while finished_chunks(checkpoint) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not (tmp_path / "rates.csv").exists()

    computed, chunk = [], runner._chunk
    monkeypatch.setattr(runner, "_chunk", lambda *job: computed.append(job) or chunk(*job))
    main(arguments)
    assert 0 < len(computed) <= 20 - 2
    assert_same(run(paper.scenarios([4]), 200, 49, jobs=1), load(tmp_path))
    assert len(pd.read_csv(tmp_path / "rates.csv")) == 60


def line(rng, slope=0.0):
    x = rng.normal(size=30)
    return Sample(slope * x**2 + rng.normal(size=30), x)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({}, {"resamples": 29}),
        ({}, {"seed": 1}),
        ({"tau": 0.3}, {}),
        ({"draw": partial(line, slope=1.0)}, {}),
        ({"tests": {"projection": Method("he_zhu")}}, {}),
    ],
)
def test_a_checkpoint_never_serves_other_settings(change, options, tmp_path):
    scenario, common = Scenario("line", line), {"samples": 5, "resamples": 49, "jobs": 1}
    run([scenario], checkpoint=tmp_path / "work", **common)
    changed = partial(run, [dataclasses.replace(scenario, **change)], **common | options)
    assert_same(changed(checkpoint=tmp_path / "work"), changed())


def test_rounding_resumes_at_the_cell_where_it_stopped(tmp_path, monkeypatch):
    cells = []

    def rscript(*arguments):
        if arguments[0] == "-e":
            return "a version"
        cells.append(np.loadtxt(arguments[2], delimiter=",")[0, 1])
        if len(cells) == 4:
            raise KeyboardInterrupt
        return f"{cells[-1]} 0.5 0\n" * 2

    monkeypatch.setattr(rounding, "rscript", rscript)
    arguments = ["rounding", "--samples", "2", "--output", str(tmp_path)]
    with pytest.raises(SystemExit, match="130"):
        main(arguments)
    main(arguments)
    assert len(cells) == len(rounding.CELLS) + 1
    assert_same(load(tmp_path), rounding.run(2))


def test_extensions_are_the_modules_with_scenarios(tmp_path, monkeypatch, capsys):
    (tmp_path / "helpers.py").write_text("")
    for name in "first", "second":
        (tmp_path / f"{name}.py").write_text(
            "from .. import paper\ndef scenarios(): return paper.scenarios([4])[:1]"
        )
    monkeypatch.setattr(ours, "__path__", [str(tmp_path)])
    monkeypatch.setattr(runner, "tqdm", lambda **options: tqdm(**options | {"delay": 0}))
    main(["extensions", "--samples", "2", "--jobs", "1", "--output", str(tmp_path / "out")])
    assert [load(path).samples for path in (tmp_path / "out").iterdir()] == [2, 2]
    assert capsys.readouterr().err == "", "A log gets no progress bar."


def test_a_folder_of_other_results_is_refused(tmp_path, capsys):
    arguments = ["--tables", "4", "--resamples", "19", "--jobs", "1", "--output", str(tmp_path)]
    main([*arguments, "--samples", "2"])
    for other in ["--samples", "3"], ["--samples", "2", "--tables", "2"]:
        with pytest.raises(SystemExit):
            main([*arguments, *other])
        assert "holds other results" in capsys.readouterr().err
    assert load(tmp_path).samples == 2


def test_stale_results_are_caught():
    scenario = Scenario("line", line)
    stored = run([scenario], 3, 99, jobs=1)
    runner.check_stored(stored, [scenario])
    for change in {"draw": partial(line, slope=1e-6)}, {"tau": 0.3}, {"name": "new"}:
        with pytest.raises(ValueError, match="disagree"):
            runner.check_stored(stored, [dataclasses.replace(scenario, **change)])


def test_a_loose_test_may_move_in_one_sample_but_not_on_average():
    scenarios = [Scenario("line", line, tests={"a": Method(), "b": Method()})]
    stored = run(scenarios, 4, 199, jobs=1)
    stored.pvalues["line"]["a"][0] += 0.08
    runner.check_stored(stored, scenarios, 4, loose="a")
    with pytest.raises(ValueError, match="'a', disagree"):
        runner.check_stored(stored, scenarios, 4, loose="b")
    for shift in 0.08, np.nan:
        stored.pvalues["line"]["a"][1] += shift
        with pytest.raises(ValueError, match="'a' disagree"):
            runner.check_stored(stored, scenarios, 4, loose="a")


def test_format_1_opens(root):
    old = load(root / "tests/data/format_1")
    assert (old.samples, old.resamples, old.seed) == (3, 19, 2015)
    assert_allclose(old.pvalues["old"]["projection"], [0.05, 0.5, 1.0])


def test_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "pvalues.npz", manifest='{"format": 2}')
    with pytest.raises(ValueError, match="Upgrade"):
        load(tmp_path)


def test_stored_rates_follow_from_stored_pvalues_and_cover_the_paper(root):
    stored = pd.read_csv(root / "data/results/rates.csv").fillna({"deviation": ""})
    derived = paper.rates(load(root / "data/results"))
    pd.testing.assert_frame_equal(stored, derived, check_dtype=False)
    cells = paper.compare(derived, pd.read_csv(root / "data/paper_rates.csv"))
    assert len(cells) == 2 * 567 and cells.paper.notna().all()


def test_z_is_the_two_sample_test_of_proportions():
    from statsmodels.stats.proportion import proportions_ztest

    ours = pd.DataFrame({"deviation": ["a", "b"], "rate": [0.3, 1.0], "samples": 200})
    cells = paper.compare(ours, pd.DataFrame({"deviation": ["a", "b"], "rate": [0.2, 1.0]}))
    assert_allclose(cells.z, [proportions_ztest([60, 200], [200, 1000])[0], 0])
