"""Every public answer of twelve models, to show that a change of structure changes no number.

Run it with `--write` before the change, and without after it. Names of models limit it to those.
"""

import argparse
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_crm as crm

BULBS = crm.Steps(at=[96], volts=[2.25, 2.44])
SOLAR = crm.Steps(at=[5], kelvin=[293, 353])
DCS = crm.Steps(at=[240])
DUTY = crm.Steps(at=[8], volts=[2.3, 2.0]).repeat(24)
RAMP = crm.Ramps([0, 96, 140], volts=[2, 2.25, 2.6])
LAW = crm.Model(steps=BULBS, cumulative="exposure", scale="log(volts)")
MODELS = {
    "lag": (crm.Model(steps=BULBS, shape="1", lag="estimate"), "light_bulbs"),
    "free_steps": (crm.Model(steps=BULBS, lag=8), "light_bulbs"),
    "law": (LAW, "light_bulbs"),
    "ramp": (LAW.replace(family="loglogistic", steps=RAMP), "light_bulbs"),
    "cure": (crm.Model(steps=DCS, shape="1", lag=110, cure=True), "decompression_simulated"),
    "cure_covariate": (crm.Model(cure="treatment"), "ovarian"),
    "linear_rate": (crm.Model("linear_failure_rate", steps=BULBS), "light_bulbs"),
    "shape_formula": (crm.Model(scale="log(kv)", shape="log(kv)"), "pet_film"),
    "lognormal": (crm.Model("lognormal", scale="log(kv)"), "pet_film"),
    "latent": (crm.Model(rate="kv", latent="kv"), "insulating_oil"),
    "modes": (crm.Model(steps=SOLAR, shape="1", competing=True), "solar_lighting"),
    "lots": (crm.Model(scale="(1|batch)"), "light_bulbs"),
}
INTERVALS = {
    "mle": ("auto", "likelihood", "wald"),
    "least_squares": ("auto",),
    "sample": ("auto", "equal", "hpd"),
}
Answer = tuple[str, Callable[[], Any]]


def with_bounds(fit: Any, time: float, **options: str) -> Iterator[Answer]:
    yield "summary", lambda: fit.summary(**options)
    yield "survival", lambda: fit.survival([0.4 * time, 2 * time], **options)
    yield "quantile", lambda: fit.quantile([0.1, 0.7], **options)
    if fit.model == LAW:
        yield "cycle", lambda: fit.quantile(0.1, steps=DUTY, **options)


def others(fit: Any, time: float) -> Iterator[Answer]:
    for name in ("hazard", "cumulative_hazard", "density", "cumulative_incidence", "forecast"):
        yield name, lambda name=name: getattr(fit, name)(time)
    for name in ("mean_life", "cure_probabilities", "level_probabilities", "lot_effects"):
        yield name, getattr(fit, name)
    for name in ("params", "se", "loglik", "aic", "sum_of_squares"):
        yield name, lambda name=name: getattr(fit, name, 0.0)
    yield "warnings", lambda: len(fit.warnings)
    yield "reliability", lambda: fit.reliability(0.3 * time, 0.5 * time)
    yield "remaining_life", lambda: fit.remaining_life(0.5 * time, 0.1)
    if "volts" in str(fit.model.scale):
        yield "acceleration", lambda: fit.acceleration_factor({"volts": 2.44}, {"volts": 2})
        yield "equivalent", lambda: fit.equivalent_stress(DUTY, "volts")
    if hasattr(fit, "loo"):
        yield "loo", lambda: fit.loo().elpd
        yield "per_draw", lambda: fit.per_draw.survival(time)
        yield "precision", lambda: fit.precision(30, time).se


def saved_and_loaded(fit: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        return crm.load(Path(folder) / "fit.nc").params


def numbers(answer: Callable[[], Any]) -> np.ndarray:
    """Return an answer's numbers, or none if it is refused."""
    try:
        value = answer()
    except (crm.ModelError, crm.FitError):
        return np.empty(0)
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes(["number", "bool"])
    return np.asarray(value, dtype=float)


def snapshot(name: str) -> dict[str, np.ndarray]:
    model, dataset = MODELS[name]
    data = crm.datasets.load(dataset)
    time = float(data["time"].median())
    found = {}
    for method, intervals in INTERVALS.items():
        sizes = {"draws": 200, "chains": 2, "seed": 1} if method == "sample" else {}
        try:
            fit = getattr(model, method)(data, **sizes)
        except (crm.ModelError, crm.FitError):
            continue
        for interval in intervals:
            for side in ("both", "lower") if interval != "likelihood" else ("upper",):
                for label, answer in with_bounds(fit, time, interval=interval, side=side):
                    found[f"{method} {label} {interval} {side}"] = numbers(answer)
        for label, answer in others(fit, time):
            found[f"{method} {label}"] = numbers(answer)
        found[f"{method} saved"] = saved_and_loaded(fit).to_numpy()
    return found


def agree(before: np.ndarray | None, after: np.ndarray | None) -> bool:
    if before is None or after is None or before.shape != after.shape:
        return False
    return np.allclose(before, after, rtol=1e-6, atol=1e-12, equal_nan=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--folder", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", crm.FitWarning)
    arguments.folder.mkdir(exist_ok=True)
    changed = 0
    for name in arguments.models:
        path = arguments.folder / f"snapshot_{name}.pickle"
        after = snapshot(name)
        if arguments.write:
            path.write_bytes(pickle.dumps(after))
        before = pickle.loads(path.read_bytes())
        for key in before | after:
            if not agree(before.get(key), after.get(key)):
                print(f"{name}: {key}\n{before.get(key)}\n{after.get(key)}")
                changed += 1
        print(f"{name}: {len(after)} answers", flush=True)
    sys.exit(f"{changed} answers changed." if changed else 0)


if __name__ == "__main__":
    main()
