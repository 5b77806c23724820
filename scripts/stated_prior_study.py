"""How often a one-sided 95% lower bound on B10 in use is too high, under honest stated priors.

A prior is honest if the truth is like a draw from it: in each test its centre misses the truth by
a normal error with the prior's own SD. Every other parameter has its default.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from random_designs import BOLTZMANN, Design, draw
from studies import header, options, row

import bayes_crm as crm

SEED = 7
RANDOM_DESIGNS = 2
SAMPLING = {"chains": 1, "draws": 400, "tune": 200, "progressbar": False}
# The SD of a slope is a share of its value. That of a life is on the log scale.
PRIORS = {
    "Slope, SD 20%": {"slope": 0.2},
    "Slope, SD 100%": {"slope": 1.0},
    "B10 in use, SD 1.5": {"use": 1.5},
    "B10 at the highest stress, SD 1": {"highest": 1.0},
    "B10 in use and slope": {"use": 1.5, "slope": 0.5},
}


def stepped(steps: crm.Steps, law: str, values: dict, units: int, end: float, use: dict) -> Design:
    """Return a test with one schedule, under cumulative exposure."""
    family = "lognormal" if "sigma" in values else "weibull"
    model = crm.Model(family, steps=steps, cumulative="exposure", scale=law)
    return Design(model.given(values), model, pd.DataFrame(index=range(units)), end, None, use, {})


def designs() -> Iterator[tuple[str, Design]]:
    """Yield tests whose steps rise evenly, and then random ones in steps with one plain mode."""
    oven = crm.Steps(at=[500, 750], kelvin=[358.15, 378.15, 398.15])
    heat = {"shape": 3, "log_scale": [math.log(1452) - 0.4 / (BOLTZMANN * 358.15), 0.4]}
    yield "A", stepped(oven, "arrhenius(kelvin)", heat, 16, 1000, {"kelvin": 328.15})
    volts = crm.Steps(at=[300, 450], volts=[3, 4, 5])
    for name, shape, units in (("B", {"shape": 3}, 20), ("C", {"sigma": 0.7}, 40)):
        values = shape | {"log_scale": [12.5, -4.5]}
        yield name, stepped(volts, "log(volts)", values, units, 520, {"volts": 2})
    found = 0
    for number in range(100):
        design = draw(SEED, number, {"weibull": 0.6, "lognormal": 0.4}, {"steps": 1.0})
        if design.facts["modes"] == 1 and not design.facts["cure"]:
            found += 1
            yield f"Random{found}", design
        if found == RANDOM_DESIGNS:
            return


def log_b10(design: Design, at: dict[str, float]) -> float:
    return math.log(np.squeeze(design.truth.quantile(0.1, at=at)))


def true_values(design: Design) -> dict[str, tuple[str, float]]:
    """Return the key and the true value of each quantity that may have a prior."""
    ((stress, use),) = design.use.items()
    highest = max(design.model.steps.stresses[stress])
    found = {
        name: (f"B10 at {stress}={level}", log_b10(design, {stress: level}))
        for name, level in (("use", use), ("highest", highest))
    }
    if stress == "kelvin":
        energy = BOLTZMANN * (found["use"][1] - found["highest"][1]) / (1 / use - 1 / highest)
        return found | {"slope": ("activation_energy", energy)}
    ((key, slope),) = design.truth.params.filter(like="[log(volts)]").items()
    return found | {"slope": (key, slope)}


def percent_too_high(design: Design, sds: dict[str, float], tests: int) -> float:
    truths = true_values(design)
    rng = np.random.default_rng(SEED)
    too_high = 0
    for test in range(tests):
        priors = {}
        for quantity, sd in sds.items():
            key, truth = truths[quantity]
            kind, sd = ("Normal", sd * abs(truth)) if quantity == "slope" else ("LogNormal", sd)
            priors[key] = f"{kind}({rng.normal(truth, sd)}, {sd})"
        model = design.model.replace(priors=priors)
        fit = model.sample(design.simulate(test), seed=test, **SAMPLING)
        bound = fit.quantile(0.1, at=design.use, side="lower")["lower"][0]
        too_high += bound > math.exp(truths["use"][1])
    return 100 * too_high / tests


def main() -> None:
    tests, parts = options(__doc__, 100)
    header("Design", *PRIORS)
    for name, design in designs():
        if name in parts or not parts:
            row(name, *(f"{percent_too_high(design, sds, tests):.0f}" for sds in PRIORS.values()))


if __name__ == "__main__":
    main()
