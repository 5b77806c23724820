"""Running many seeded replicates: on all cores or a given executor, and resumably."""

import atexit
import json
import os
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager
from functools import cache
from itertools import takewhile
from numbers import Integral
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bayes_crm._support.files import check_target, replacing
from bayes_crm._support.progress import allowing, progress
from bayes_crm.errors import ModelError

Task = Callable[[np.random.Generator], object]
"""One replicate. Its result must be what JSON can hold."""
Outcome = dict[str, Any]
"""{"value": the result}, or {"error": why there is none}."""

_SECONDS_WORTH_WORKERS = 6.0  # seconds of work that repay starting processes
_MAX_WORKER_DEATHS = 3


@runtime_checkable
class DaskClient(Protocol):
    """What is used of a `distributed.Client`, which need not be installed."""

    def get_executor(self, *, pure: bool) -> Executor:
        """Return an executor that runs on the cluster."""


def core_count() -> int:
    """Return the cores that this process may use, by its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())


def in_threads(
    function: Callable[[np.ndarray], np.ndarray], parts: list[np.ndarray], worth_it: bool
) -> Iterator[np.ndarray]:
    """Yield the function of each part, in order, on all cores if that is `worth_it`."""
    if not worth_it:
        yield from map(function, parts)
        return
    pool = ThreadPoolExecutor(core_count())
    try:
        yield from pool.map(function, parts)
    finally:
        pool.shutdown(cancel_futures=True)  # so that an interrupt does not wait for the rest


def check_count(name: str, value: object, least: int) -> int:
    """Return a whole number of at least `least`, or say that it is not one."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def settle_seed(seed: int | None) -> int:
    """Return the seed, drawing one if none is given so that it can be recorded."""
    return int.from_bytes(os.urandom(4)) if seed is None else check_count("seed", seed, 0)


def failures(outcomes: list[Outcome], noun: str) -> list[str]:
    """Say how many replicates failed, and the commonest reason."""
    reasons = Counter(outcome["error"] for outcome in outcomes if "error" in outcome)
    if not reasons:
        return []
    return [
        f"{reasons.total():,} of {len(outcomes):,} {noun} failed and are left out, which may bias "
        f"the result. The most common reason: {reasons.most_common(1)[0][0]}"
    ]


def _run(task: Task, seed: int, indices: list[int]) -> dict[int, Outcome]:
    outcomes: dict[int, Outcome] = {}
    for index in indices:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        try:
            with allowing(False):
                outcomes[index] = {"value": task(rng)}
        except Exception as error:  # one bad replicate must not end a long study
            outcomes[index] = {"error": f"{type(error).__name__}: {error}"}
    return outcomes


def _read_checkpoint(path: Path, key: str, seed: int | None) -> tuple[int, dict[int, Outcome]]:
    if not path.exists() or not path.stat().st_size:
        return settle_seed(seed), {}
    *lines, _ = path.read_text(errors="replace").split("\n")  # the last may be half written
    try:
        header, *entries = map(json.loads, lines)
        if header["study"] == key and seed in (None, header["seed"]):
            return header["seed"], dict(entries)
    except (ValueError, KeyError, TypeError):
        pass
    raise ModelError(
        f"{path} is not the checkpoint of this study with this seed. Give another file name, or "
        "delete it to start again."
    )


@contextmanager
def _recording(
    path: Path | None, header: dict[str, object], done: dict[int, Outcome]
) -> Iterator[Callable[[dict[int, Outcome]], None]]:
    def lines(outcomes: dict[int, Outcome]) -> str:
        return "".join(json.dumps(item) + "\n" for item in outcomes.items())

    if path is None:
        yield done.update
        return
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(header) + "\n" + lines(done))
    with path.open("a") as handle:

        def record(outcomes: dict[int, Outcome]) -> None:
            done.update(outcomes)
            handle.write(lines(outcomes))
            handle.flush()

        yield record


@cache
def _own_pool() -> Executor:
    """Return our workers, which leave when idle. loky's reusable pool may be the user's."""
    import loky

    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return loky.ProcessPoolExecutor(core_count(), timeout=60, env=threads)


# loky's finalizer complains if the pool outlives the modules that it uses.
atexit.register(_own_pool.cache_clear)


def _run_on_workers(
    task: Task, seed: int, todo: list[int], size: int, executor: Executor | DaskClient | None
) -> Generator[dict[int, Outcome], None, None]:
    """Yield outcomes as they finish. What a dead worker held is run again."""
    if isinstance(executor, DaskClient):
        executor = executor.get_executor(pure=False)
    queue = [todo[i : i + size] for i in range(0, len(todo), size)]
    deaths = 0
    while queue:
        pool = executor or _own_pool()
        pending = {}
        lost = []
        # After repeated deaths with no progress, one replicate runs alone to find the killer.
        alone = deaths >= _MAX_WORKER_DEATHS
        batch = [queue[0][:1]] if alone else queue
        queue = [c for c in (queue[0][1:], *queue[1:]) if c] if alone else []
        deaths += 1
        try:
            for chunk in batch:
                try:
                    pending[pool.submit(_run, task, seed, chunk)] = chunk
                except BrokenExecutor:
                    lost.append(chunk)
                    executor = None
            while pending:
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    chunk = pending.pop(future)
                    error = CancelledError() if future.cancelled() else future.exception()
                    if error is None:
                        deaths = 0
                        yield future.result()
                    elif isinstance(error, BrokenExecutor | CancelledError) or "Killed" in repr(
                        type(error)
                    ):
                        lost.append(chunk)
                        # A broken pool of the user's cannot be mended; ours restarts.
                        executor = None if isinstance(error, BrokenExecutor) else executor
                    else:
                        raise error
        finally:
            for future in pending:
                future.cancel()
        if lost:
            _own_pool.cache_clear()
        if alone and lost:
            yield {
                lost.pop()[0]: {
                    "error": "the worker process crashed each time it ran this replicate"
                }
            }
            deaths = 0
        queue = lost + queue


def replicate(
    task: Task,
    total: int,
    seed: int | None,
    label: str,
    executor: Executor | DaskClient | None = None,
    show: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    key: str = "",
    needed: Callable[[list[Outcome]], int] | None = None,
) -> tuple[list[Outcome], int]:
    """Return the outcome of each replicate, in order, and the seed.

    Replicate i draws from a stream fixed by the seed and i alone, so neither the executor
    nor an interruption changes the result. `key` identifies the study in its checkpoint.

    `needed` ends the work early. From the first outcomes it returns how many of them suffice, or
    if they do not, a guess at the larger number that will.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    path = None if checkpoint is None else check_target(checkpoint)
    seed, done = _read_checkpoint(path, key, seed) if path else (settle_seed(seed), {})
    todo = [index for index in range(total) if index not in done]

    def leading() -> list[Outcome]:
        return [done[index] for index in takewhile(done.__contains__, range(total))]

    def remaining() -> int:
        if needed is None:
            return total - len(done)
        first = leading()
        return min(needed(first), total) - len(first)

    with (
        _recording(path, {"study": key, "seed": seed}, done) as record,
        progress(label, total, show) as bar,
    ):
        bar.update(total - len(todo))
        size = max(1, min(20, len(todo) // 64))
        spent = []
        while remaining() > 0 and executor is None:
            began = time.perf_counter()
            record(_run(task, seed, [todo.pop(0)]))
            bar.update()
            spent.append(time.perf_counter() - began)
            pace = np.median(spent[1:][-20:]) if len(spent) > 2 else 0.0  # the first one warms up
            if pace * remaining() > _SECONDS_WORTH_WORKERS and core_count() > 1:
                size = max(1, min(int(0.5 / pace), remaining() // 16))
                break
        with closing(_run_on_workers(task, seed, todo, size, executor)) as finished:
            while remaining() > 0:
                outcomes = next(finished)
                record(outcomes)
                bar.update(len(outcomes))
    first = leading()
    return first if needed is None else first[: needed(first)], seed
