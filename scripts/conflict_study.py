"""How often a fit warns that an earlier test conflicts with the new one.

python scripts/conflict_study.py [REPLICATES]
"""

import math
import sys

import numpy as np
import pandas as pd

import bayes_crm as crm
from bayes_crm.bayes.conflict import LEVEL, conflicts
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.earlier.pooling import bind_with

PLAIN = crm.Model(scale="1")
LAW = crm.Model(scale="x")
STEPS = LAW.replace(steps=crm.Steps(at=[0.4, 0.6], x=[0, 0.5, 1]), cumulative="exposure")
LEVELS = {"x": [0, 0.5, 1]}
# The new test's model, units, end and covariates; then the earlier test's.
DESIGNS = {
    "12 and 12 units, about 4 failures each": ((PLAIN, 12, 0.6, None), (PLAIN, 12, 0.6, None)),
    "30 and 30 units, about 19 failures each": ((PLAIN, 30, 1.0, None), (PLAIN, 30, 1.0, None)),
    "12 units, mostly with no failure; 30 earlier": ((PLAIN, 12, 0.2, None), (PLAIN, 30, 1, None)),
    "16 units in three steps; 30 earlier at three stresses": (
        (STEPS, 16, 0.7, None),
        (LAW, 30, 0.7, LEVELS),
    ),
}
CHANGES = {"none": (1, 2), "life / 2": (0.5, 2), "life / 4": (0.25, 2), "shape 2 to 1": (1, 1)}


def values(model: crm.Model, life: float, shape: float) -> dict:
    """Return a Weibull's parameters, with this scale at x = 0."""
    if model is PLAIN:
        return {"shape": shape, "scale": life}
    return {"shape": shape, "log_scale": [math.log(life), -1.5]}


def simulate(design: tuple, life: float, shape: float, seed: int) -> pd.DataFrame:
    """Return one test."""
    model, units, end, covariates = design
    truth = model.given(values(model, life, shape))
    return truth.simulate(units, end=end, covariates=covariates, seed=seed)


def warns(new: tuple, earlier: tuple, life: float, shape: float, seed: int) -> bool:
    """Tell whether one pair of tests conflicts. The search starts at the earlier truth."""
    old = EarlierTest(simulate(earlier, 1, 2, 2 * seed), None)
    likelihood = bind_with(new[0]._spec, simulate(new, life, shape, 2 * seed + 1), [old])
    start = np.array([math.log(2), 0.0, -1.5])[: likelihood.layout.size]
    return conflicts(likelihood, start)[0].p_value < LEVEL


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print("| Tests |", " | ".join(CHANGES), "|")
    for name, (new, earlier) in DESIGNS.items():
        cells = []
        for change, (life, shape) in CHANGES.items():
            count = replicates if change == "none" else replicates // 4
            cells.append(np.mean([warns(new, earlier, life, shape, i) for i in range(count)]))
        print(f"| {name} |", " | ".join(f"{100 * share:.1f}" for share in cells), "|", flush=True)
