"""An Accumulator of a Once is exact although tasks fail after counting, and workers are killed."""

import os
import signal
from pathlib import Path

import distributed
import joblib
import pytest

import handoff
from handoff.monoids import Count, Once

TASKS = 60
EXACT = sum(range(TASKS))


@pytest.fixture
def totals(start_root):
    with (
        handoff.Accumulator(start_root(Once(Count())), Once(Count())) as once,
        handoff.Accumulator(start_root(Count()), Count()) as plain,
    ):
        yield once, plain


@pytest.fixture
def task(totals, tmp_path):
    once, plain = totals

    def run(number, kills):  # a closure, so that it travels by value
        once.record({number: number})
        plain.record(number)
        marker = Path(tmp_path, f"tried-{number}")
        if not marker.exists():
            marker.touch()
            if number in kills:
                os.kill(os.getpid(), signal.SIGKILL)
            if number % 7 == 0:
                raise RuntimeError("after counting")

    return run


def test_dask(totals, task, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            scheduler_kwargs={"allowed_failures": 10, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.gather(client.map(task, range(TASKS), kills={20, 45}, retries=3))
    once, plain = totals
    assert once.read() == EXACT
    assert plain.read() >= EXACT + 20 + 45 + sum(range(0, TASKS, 7))


def test_joblib(totals, task):
    def retried(number):
        try:
            task(number, ())
        except RuntimeError:
            task(number, ())

    joblib.Parallel(n_jobs=2)(joblib.delayed(retried)(number) for number in range(TASKS))
    joblib.externals.loky.get_reusable_executor().shutdown()
    once, plain = totals
    assert (once.read(), plain.read()) == (EXACT, EXACT + sum(range(0, TASKS, 7)))
