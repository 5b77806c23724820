"""The package leaves its user's process as it found it, and runs where nothing can be written."""

from operator import methodcaller

import loky
import numba
import numpy as np
from numba.core import caching

import bayes_crm as crm
from bayes_crm._support import parallel
from bayes_crm.engine.compiling import cached


@numba.njit
def numba_draw(seed):
    if seed:
        np.random.seed(seed)  # noqa: NPY002
    return np.random.random()  # noqa: NPY002


def test_a_gibbs_fit_leaves_numba_s_random_stream(bulbs):
    expected = [numba_draw(7), numba_draw(0)]
    first = numba_draw(7)
    assert crm.Model().sample(bulbs, seed=1).sampler == "gibbs"
    assert [first, numba_draw(0)] == expected


def test_a_study_leaves_loky_s_pool(monkeypatch):
    pool = loky.get_reusable_executor(1)
    monkeypatch.setattr(parallel, "_SECONDS_WORTH_WORKERS", 0.0)
    assert len(parallel.replicate(methodcaller("random"), 8, 1, "", show=False)[0]) == 8
    assert pool.submit(abs, -3).result() == 3


def test_compiling_with_nowhere_to_cache(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    doubled = cached()(lambda x: 2 * x)
    assert (doubled(4), doubled.stats.cache_path) == (8, None)
