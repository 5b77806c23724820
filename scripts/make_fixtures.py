"""Write small saved fits in the current format, with what they predict.

It adds only the fits that the format lacks: a file that is there must never be rewritten.
"""

import json
import warnings
from pathlib import Path

import bayes_crm as crm
from bayes_crm.output.storage import FORMAT

FOLDER = Path(__file__).parents[1] / "tests" / "fixtures" / f"format_{FORMAT}"


def main() -> None:
    warnings.simplefilter("ignore", crm.FitWarning)
    bulbs, solar, oil = map(crm.datasets.load, ("light_bulbs", "solar_lighting", "insulating_oil"))
    lagged = crm.Model(steps=crm.Steps(at=[96], volts=[2.25, 2.44]), shape="1", lag="estimate")
    heated = crm.Steps(at=[5], kelvin=[293, 353])
    modes = crm.Model(
        steps=heated, cumulative="exposure", scale="arrhenius(kelvin)", competing=True
    )
    pet = crm.datasets.load("pet_film")
    cases = FOLDER.parents[1] / "data" / "cases"
    few = crm.read(cases / "few_failures.csv")
    truncated = crm.read(cases / "right_truncated.csv")
    law = crm.Model(cumulative="exposure", scale="log(volts)")
    stepped_law = law.replace(steps=lagged.steps)
    life_prior = {"B10 at volts=2": "Between(20, 200)"}
    pulsed = crm.Model("exponential", steps=crm.Steps(at=[20, 50]), lag="step")
    by_step = {"rate": [0.005, 0.04, 0.005], "lag": [8, 20]}
    dosed = crm.Steps(at=[0], dose=[0, 1])
    delayed = crm.Model("exponential", steps=dosed, lag="x", fixed={"rate[1]": 0.001})
    by_formula = {"rate[2]": 0.04, "log_lag": [3, 0.5]}
    small = {"draws": 50, "chains": 2, "seed": 1}
    fits = {
        "mle": lagged.mle(bulbs),
        "em": crm.Model(rate="kv", latent="kv").mle(oil, "em"),
        "least_squares": lagged.replace(lag=8, rate="step + C(batch)").least_squares(bulbs),
        "gibbs": lagged.replace(cure=True, priors={"shape": "Gamma(2, 1)"}).sample(bulbs, **small),
        "nuts": modes.sample(solar, "nuts", **small),
        "independence": crm.Model(scale="1/kv + kv**2").sample(pet, **small),
        "median": crm.Model(scale="1").sample(few, chains=2, draws=200, seed=1),
        "right_truncated": crm.Model().mle(truncated),
        "ramps": law.replace(steps=crm.Ramps([0, 96, 140], volts=[2, 2.25, 2.6])).mle(bulbs),
        "cycle": law.replace(steps=crm.Steps([96], volts=[2.25, 2.44]).repeat(130)).mle(bulbs),
        "lots": crm.Model(scale="(1|batch)").sample(bulbs, **small),
        "serial": law.mle(
            crm.read(cases / "start_stop.csv", time="stop", entry="start", serial="id")
        ),
        "earlier": lagged.sample(bulbs[::2], earlier=bulbs[1::2], earlier_weight=0.5, **small),
        "fixed": stepped_law.replace(fixed={"log_scale[log(volts)]": -6}).mle(bulbs),
        "life_prior": stepped_law.replace(priors=life_prior).sample(bulbs, **small),
        "exponential_bridge": lagged.replace(bridge="exponential", shape=1).sample(bulbs, **small),
        "lag_by_step": pulsed.mle(pulsed.given(by_step).simulate(100, 130, seed=1)),
        "lag_formula": delayed.mle(
            delayed.given(by_formula).simulate(100, 130, seed=1, covariates={"x": [-1, 0, 1]})
        ),
    }
    FOLDER.mkdir(parents=True, exist_ok=True)
    listed = FOLDER / "expected.json"
    expected = json.loads(listed.read_text()) if listed.exists() else {}
    for name, fit in fits.items():
        if name in expected:
            continue
        fit.save(FOLDER / f"{name}.nc")
        interval = "hpd" if hasattr(fit, "draws") else "wald"
        curve = fit.survival([5.5, 120], interval=interval)[["estimate", "lower", "upper"]]
        expected[name] = {"params": fit.params.to_dict(), "survival": curve.to_numpy().tolist()}
    listed.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
