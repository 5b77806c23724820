"""The cost of the exponential bridge against the number of steps: python -m benchmarks.bridge"""

import timeit
from functools import partial

import numpy as np

import bayes_crm as crm
from bayes_crm.likelihood.binding import Likelihood

STEPS = (10, 100, 1000, 10_000)
MODELS = {
    "Weibull, exposure": ({"cumulative": "exposure", "shape": 2}, None),
    "Weibull, risk": ({"shape": 2}, None),
    "Lognormal, risk, two stress levels": ({"family": "lognormal", "sigma": 0.5}, 2),
    "Lognormal, risk, a new level each step": ({"family": "lognormal", "sigma": 0.5}, None),
}


def milliseconds(options: dict, levels: int | None, steps: int) -> float:
    """Return the time of one log-likelihood of 20 units, on NumPy."""
    volts = np.resize(np.random.default_rng(1).uniform(1, 2, levels or steps), steps)
    schedule = crm.Steps(at=np.arange(1, steps) * 100 / steps, volts=volts)
    model = crm.Model(steps=schedule, scale="volts", lag=7.0, bridge="exponential", **options)
    data = crm.read({"time": np.linspace(5, 100, 20), "event": 1})
    loglik = partial(Likelihood.bind(model._spec, data).loglik, np.array([5.0, -0.5]))
    return 1000 * min(timeit.repeat(loglik, number=1, repeat=3))


def main() -> None:
    print("| Milliseconds |", *(f"{steps:,} steps |" for steps in STEPS))
    print("| --- " * (len(STEPS) + 1) + "|")
    for name, model in MODELS.items():
        print(f"| {name} |", *(f"{milliseconds(*model, steps):.3g} |" for steps in STEPS))


if __name__ == "__main__":
    main()
