"""Replicates run in other processes."""

import os
import signal
from functools import partial

import loky
import pytest
from distributed import Client, LocalCluster

from bayes_crm._support import parallel


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def draw_or_die(mark, rng):
    value = rng.random()
    if value > 0.8 and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return value


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_a_killed_worker_loses_nothing(tmp_path, client, kind):
    task = partial(draw_or_die, tmp_path / "died")
    executor = client if kind == "dask" else loky.get_reusable_executor(2)
    found = parallel.replicate(task, 30, 1, "", executor, False)
    assert (tmp_path / "died").exists()
    assert found == parallel.replicate(task, 30, 1, "", None, False)
