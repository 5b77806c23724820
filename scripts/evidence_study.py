"""How often the Bayes factor finds a lag or a cure fraction that is there, and one that is not.

Name parts of the designs' names to run only those. A run resumes from results/.
"""

import json
import re
from typing import Any, NamedTuple

import numpy as np
from studies import checkpoint, header, options, row

import bayes_crm as crm
from bayes_crm.checks.bayes_factor import BayesFactor
from bayes_crm.likelihood.binding import Likelihood

SIZES = (30, 100, 300)


class Design(NamedTuple):
    """A model without the term, and the true value of the term where it is present."""

    model: crm.Model
    params: dict[str, Any]
    end: float
    term: str
    value: float


RISE = crm.Model(steps=crm.Steps(at=[50]), shape="1"), {"shape": 1.5, "rate": [0.00085, 0.0051]}
LAW = crm.Model(
    "lognormal",
    steps=crm.Steps(at=[300, 450], volts=[3, 4, 5]),
    cumulative="exposure",
    scale="log(volts)",
)
PAPER = crm.Model(steps=crm.Steps(at=[15])), {"shape": [2, 1], "rate": [1 / 200, 1 / 50]}
DESIGNS = {
    "Lag: the hazard rises": Design(*RISE, 100, "lag", 20),
    "Lag: the hazard falls": Design(*PAPER, 100, "lag", 10),
    "Lag: three steps and a law": Design(
        LAW, {"sigma": 0.7, "log_scale": [12.5, -4.5]}, 520, "lag", 60
    ),
    "Cure: a plateau": Design(*RISE, 150, "cure", 0.2),
    "Cure: stopped early": Design(*RISE, 80, "cure", 0.2),
}


def log_factor(design: Design, size: int, is_there: bool, seed: int) -> tuple[float, bool]:
    """Simulate a test; return its log Bayes factor for the term, and whether that warned."""
    truth = design.model.replace(**{design.term: design.value}) if is_there else design.model
    data = crm.read(truth.given(design.params).simulate(size, end=design.end, seed=seed))
    full = design.model.replace(**{design.term: "estimate" if design.term == "lag" else True})
    # This is crm.bayes_factor, less the two fits, of which it needs only the models and seeds.
    bound = (Likelihood.bind(model._spec, data) for model in (design.model, full))
    factor = BayesFactor(*bound, (seed, seed + 1))
    return factor.log_value, bool(factor.warnings)


def replicate(name: str, number: int) -> list[list[tuple[float, bool]]]:
    """Return one result for each size, with the term and without it."""
    stream = np.random.SeedSequence([list(DESIGNS).index(name), number])
    seeds = iter(stream.generate_state(2 * len(SIZES)).tolist())
    return [
        [log_factor(DESIGNS[name], size, is_there, next(seeds)) for is_there in (True, False)]
        for size in SIZES
    ]


def main() -> None:
    count, parts = options(__doc__, 50)
    names = [name for name in DESIGNS if any(part in name for part in parts or [""])]
    paths = {name: checkpoint(re.sub(r"\W+", "_", f"evidence {name}")) for name in names}
    done = {}
    for name, path in paths.items():
        path.touch()
        done[name] = [json.loads(line) for line in path.read_text().splitlines()][:count]
    for number in range(count):
        for name in (name for name in names if len(done[name]) == number):
            done[name].append(replicate(name, number))
            with paths[name].open("a") as file:
                print(json.dumps(done[name][-1]), file=file)
    outcomes = ("above 3", "above 20", "below 1/3")
    header("Design", "Units", *(f"{t}: {o}" for t in ("There", "Absent") for o in outcomes))
    for name in names:
        for size, logs in zip(SIZES, np.array(done[name])[..., 0].transpose(1, 2, 0), strict=True):
            shares = np.array([logs > np.log(3), logs > np.log(20), logs < -np.log(3)]).mean(axis=2)
            row(name, size, *(f"{share:.0%}" for share in shares.T.ravel()))
    warned = np.array(list(done.values()))[..., 1]
    print(f"\n{warned.sum():.0f} of {warned.size} factors warned that they were unreliable.")


if __name__ == "__main__":
    main()
