"""A checkpoint serves the same scenario in any process, and never a changed one."""

import contextlib
import os
import runpy
import sqlite3
import subprocess
import sys
import threading

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qlof.study import Sample, Scenario, run, runner
from qlof.study.fingerprint import fingerprint

# Each of the numbers 101 to 112 reaches the result by another way.
HELPERS = """
SHIFT = 101
def shift(): return SHIFT + 102
"""
SCRIPT = """
import dataclasses, functools
import numpy as np
from scipy import stats
import helpers
from qlof.study import Sample, Scenario

TABLE, LAW, WORDS = np.array([103]), stats.norm(104), {"a", "b", "c", "d" * 105}

@functools.cache
def cached(depth=1): return cached(0) if depth else 106

@dataclasses.dataclass
class Rule:
    size: int
    @property
    def total(self): return self.size + 107

def make(closed, rule=Rule(108)):
    def extra(sample, tau, resamples, rng, default=109, *, bound):
        from late import LATE
        inner = sum(TABLE[k] for k in [0]) + len("".join(WORDS)) + LAW.mean() + LATE
        total = helpers.shift() + inner + cached() + rule.total + default + closed + bound
        return {"total": total * (sample.y[0] != FIRST)}
    return extra

def draw(rng): return Sample(rng.normal(size=5), None)
FIRST = Scenario("s", draw).sample(0)[0].y[0]
scenario = Scenario("s", draw, tests={}, extra=functools.partial(make(110), bound=111))
"""
FILES = {"helpers.py": HELPERS, "late.py": "LATE = 112", "script.py": SCRIPT}


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Write the user's files with one number changed, and return their scenario."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def written(changed=0):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(str(changed or 999), "999"))
            sys.modules.pop(name.removesuffix(".py"), None)
        return runpy.run_path(tmp_path / "script.py")["scenario"]

    return written


@pytest.mark.parametrize("number", range(101, 113))
def test_a_change_in_extra_that_the_first_sample_hides_is_seen(written, number, tmp_path):
    options = {"samples": 2, "jobs": 1, "checkpoint": tmp_path / "work"}
    before = run([written()], **options).pvalues["s"]["total"]
    after = run([written(number)], **options).pvalues["s"]["total"]
    assert after[0] == before[0] and after[1] == before[1] + 999 - number


def test_another_process_resumes(written, tmp_path):
    written()
    resume = (
        "from qlof.study import run, runner\n"
        "runner._chunk = lambda *job, chunk=runner._chunk: print('computed') or chunk(*job)\n"
        "run([scenario], 2, jobs=1, checkpoint='work')"
    )
    printed = [
        subprocess.check_output(
            [sys.executable, "-c", "\n" * k + SCRIPT + resume],
            cwd=tmp_path,
            env=os.environ | {"PYTHONHASHSEED": str(k)},
        )
        for k in (1, 2)
    ]
    assert [b"computed" in text for text in printed] == [True, False]


@pytest.mark.parametrize(
    "kind", ["class Rule", "@dataclass\nclass Rule", "class Rule(NamedTuple)"]
)
def test_an_annotated_class_is_known_by_its_annotations_and_not_its_line(kind, tmp_path):
    def digest(blank_lines, size):
        imports = "from dataclasses import dataclass\nfrom typing import NamedTuple\n"
        text = f"{imports}Size = {size}\n{kind}:\n    size: Size\n"
        (path := tmp_path / "script.py").write_text("\n" * blank_lines + text)
        return fingerprint(runpy.run_path(path)["Rule"]).digest

    assert digest(0, "int") == digest(3, "int") != digest(0, "float")


@pytest.mark.parametrize("change", ["sample", "generator"])
def test_a_change_in_one_late_sample_is_seen(change, tmp_path):
    def draw(rng):
        y = rng.normal(size=20)
        if (tmp_path / "changed").exists() and y[0] == last:
            y = y[::-1] if change == "sample" else y + 0 * rng.random()
        return Sample(y, np.arange(20.0))

    scenario = Scenario("s", draw, tests={}, extra=first_draws)
    last = scenario.sample(59)[0].y[0]
    before = run([scenario], 60, jobs=1, checkpoint=tmp_path / "work").pvalues["s"]["sum"]
    (tmp_path / "changed").touch()
    after = run([scenario], 60, jobs=1, checkpoint=tmp_path / "work").pvalues["s"]["sum"]
    assert_array_equal(np.flatnonzero(after != before), [59])


def first_draws(sample, tau, resamples, rng):
    return {"sum": sample.y[0] + rng.random()}


def test_an_extra_that_cannot_be_read_never_resumes(written, tmp_path):
    lock = threading.Lock()
    scenario = Scenario("s", written().draw, tests={}, extra=lambda *_: {"a": lock.locked()})
    for _ in range(2):
        with pytest.warns(UserWarning, match="cannot resume"):
            run([scenario], 2, jobs=1, checkpoint=tmp_path / "work")
    with contextlib.closing(sqlite3.connect(tmp_path / "work")) as store:
        assert store.execute("SELECT count(*) FROM chunks").fetchone() == (2,)


@pytest.mark.parametrize(("number", "name"), [(101, "helpers.SHIFT"), (102, "helpers.shift")])
def test_a_worker_with_another_helper_is_refused(written, number, name):
    clients = runner._code(written())
    assert runner._job(written(), (0, 1), None, 19, 0, clients)
    with pytest.raises(ValueError, match=f"differ in {name}\\."):
        runner._job(written(number), (0, 1), None, 19, 0, clients)


def test_a_function_sent_by_value_keeps_its_code(written):
    extra = written().extra
    code = fingerprint(extra.func.__globals__["draw"]).code
    sent = cloudpickle.loads(cloudpickle.dumps(extra.func.__globals__["draw"]))
    assert code and fingerprint(sent).code == code
