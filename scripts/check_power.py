"""How often each check objects: to the true model, and to a wrong family, law or lag.

Name parts of the rows' names to run only those.
"""

import re
from functools import partial

import numpy as np
from studies import checkpoint, header, options, row

import bayes_crm as crm
from bayes_crm._support.parallel import replicate

LEVEL = 0.05
KELVIN = [423.0, 443.0, 463.0, 493.0]
STOPS = [8000.0, 5500.0, 1700.0, 530.0]
ARRHENIUS = crm.Model(scale="arrhenius(kelvin)")
LAGGED = crm.Model(steps=crm.Steps(at=[10]), shape="1", lag=5)


def ovens(n: int, bend: float = 1.0, inspections: int = 0) -> dict:
    """Return a test at four temperatures, each with its own stop. `bend` shortens two lives."""
    scales = np.exp(-13.4 + 0.84 / 8.617333e-5 / np.array(KELVIN)) / [1, bend, bend, 1]
    logs = np.log(scales)
    truth = crm.Model(scale="C(kelvin)").given(
        {"shape": 3, "log_scale": [logs[0], *(logs[1:] - logs[0])]}
    )
    return {
        "truth": truth,
        "n": n,
        "end": np.repeat(STOPS, n // 4),
        "covariates": {"kelvin": KELVIN},
        "inspections": np.geomspace(250, 8000, inspections) if inspections else None,
    }


def stepped(n: int) -> dict:
    return {"truth": LAGGED.given({"shape": 1.2, "rate": [0.01, 0.2]}), "n": n, "end": 20}


def constant(n: int) -> dict:
    return {"truth": crm.Model("lognormal").given({"sigma": 1, "scale": 100}), "n": n, "end": 400}


ROWS = {
    "Ovens, 40 units: right": (ovens(40), ARRHENIUS),
    "Ovens, 40 units, inspected: right": (ovens(40, inspections=11), ARRHENIUS),
    "Steps with a lag, 100 units: right": (stepped(100), LAGGED),
    "One stress, 100 units: right": (constant(100), crm.Model("lognormal")),
    "Ovens, 40 units: exponential for a shape of 3": (
        ovens(40),
        ARRHENIUS.replace(family="exponential"),
    ),
    "Ovens, 40 units, inspected: exponential for a shape of 3": (
        ovens(40, inspections=11),
        ARRHENIUS.replace(family="exponential"),
    ),
    "One stress, 100 units: Weibull for lognormal": (constant(100), crm.Model()),
    "Ovens, 40 units: Arrhenius where the middle lives are halved": (ovens(40, 2.0), ARRHENIUS),
    "Steps with a lag, 100 units: no lag": (stepped(100), LAGGED.replace(lag=0)),
}


def objections(test: dict, model: crm.Model, rng: np.random.Generator) -> list[bool]:
    """Return whether the Kolmogorov-Smirnov test and the predictive check object to one sample."""
    test = dict(test)
    seed = int(rng.integers(2**31))
    data = test.pop("truth").simulate(seed=rng, **test)
    posterior = model.sample(data, chains=1, draws=500, tune=200, seed=seed)
    ks = model.mle(data).ks_test(39, seed=seed)  # 39 and the data make 5% a whole rank
    return [ks.p_value <= LEVEL, bool(posterior.predictive_check(200).flagged)]


def main() -> None:
    count, parts = options(__doc__, 100)
    header("Test: model fitted", "`ks_test`", "`predictive_check`", "No fit")
    for seed, (name, (test, model)) in enumerate(ROWS.items()):
        if any(part in name for part in parts or [""]):
            path = checkpoint(re.sub(r"\W+", "_", f"power {name}"))
            task = partial(objections, test, model)
            outcomes = replicate(task, count, seed, name, checkpoint=path, key=name)[0]
            found = np.array([outcome["value"] for outcome in outcomes if "value" in outcome])
            row(name, *(f"{share:.1%}" for share in found.mean(axis=0)), count - len(found))


if __name__ == "__main__":
    main()
