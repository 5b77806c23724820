"""A model, its true values and simulated data for any family with any set of features."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_crm as crm

# One line here puts a family with a shape and a scale through the whole suite: SciPy's
# distribution, and a factor that makes the cases' shapes (0.7 to 1.9) typical of it.
FROM_SCIPY = {
    "gompertz": (stats.gompertz, 0.3),
    "birnbaum_saunders": (stats.fatiguelife, 1.0),
}
FAMILIES = [
    "weibull",
    "exponential",
    "linear_failure_rate",
    "generalized_exponential",
    "lognormal",
    "loglogistic",
    *FROM_SCIPY,
]
MODEL_FEATURES = [
    "lag",
    "estimated_lag",
    "cure",
    "cure_formula",
    "exposure",
    "covariate",
    "law",
    "profiles",
    "latent",
    "competing",
    "ramps",
    "cycles",
]
FEATURES = [*MODEL_FEATURES, "entry", "inspected", "counts", "truncated"]
SCHEDULES = {"A": ([4.0, 7.0], [1.0, 2.0, 1.5]), "B": ([3.0], [0.5, 2.5]), "C": ([], [1.8])}
# Times and volts of each profile with "ramps", and its period with "cycles".
RAMPS = {"A": ([0, 4, 4, 7], [0.5, 1.5, 2.5, 1]), "B": ([1, 3], [0.5, 2.5]), "C": ([0], [1.8])}
PERIODS = {"A": 9.0, "B": 5.0, "C": None}
# The last two are in a few crowded cases only. "lag_formula" goes with "profiles".
ESTIMATED_LAGS = {"estimated_lag": "estimate", "step_lag": "step", "lag_formula": "x + volts"}
WEIGHTS = {0: 0.5, 1: 0.2, 2: 0.3}
END = 11.0


class Case:
    def __init__(self, family, *features):
        self.family, self.features = family, set(features)
        has = self.features.__contains__
        self.schedules = SCHEDULES if has("profiles") else {"A": SCHEDULES["A"]}
        if has("lag_formula") and not has("exponential_bridge"):  # which allows one change
            self.schedules = {k: (at[:1], volts[:2]) for k, (at, volts) in self.schedules.items()}
        if has("from_zero"):  # each schedule's first change is at time 0
            self.schedules = {
                name: ([0.0, *at[1:]] if at else at, volts)
                for name, (at, volts) in self.schedules.items()
            }
        self.causes = ["a", "b"] if has("competing") else [""]
        self.level = "base" if family == "linear_failure_rate" else "scale"
        self.form = {"exponential": None, "linear_failure_rate": "slope", "lognormal": "sigma"}.get(
            family, "shape"
        )
        self.law = has("law") or has("profiles") or has("ramps")
        self.terms = ["x"] * has("covariate") + ["z"] * has("latent")
        self.stepped_form = not (self.law or has("exposure"))

    def model(self):
        has = self.features.__contains__
        steps = {k: crm.Steps(at=at, volts=volts) for k, (at, volts) in self.schedules.items()}
        if has("ramps"):
            steps = {k: crm.Ramps(RAMPS[k][0], volts=RAMPS[k][1]) for k in steps}
        if has("cycles"):
            steps = {k: s.repeat(PERIODS[k]) if PERIODS[k] else s for k, s in steps.items()}
        arguments = {self.level: " + ".join(["volts" if self.law else "step", *self.terms])}
        if self.form:
            arguments[self.form] = "step" if self.stepped_form else "1"
        return crm.Model(
            self.family,
            steps=steps if has("profiles") else steps["A"],
            cumulative="exposure" if has("exposure") else "risk",
            lag=next((v for k, v in ESTIMATED_LAGS.items() if has(k)), 1.2 * has("lag")),
            bridge="exponential" if has("exponential_bridge") else "linear",
            cure="x" if has("cure_formula") else has("cure"),
            latent="z" if has("latent") else None,
            competing=has("competing"),
            **arguments,
        )

    def values(self, mode, step, volts, x, z):
        """Return one mode's parameters for one unit in one step, worked out by hand."""
        effect = 0.4 * x * ("x" in self.terms) - 0.5 * z * ("z" in self.terms)
        log_scale = (3.1 - 0.6 * volts if self.law else [2.6, 1.6, 2.0][step]) + 0.3 * mode + effect
        form = ([1.4, 1.9, 1.2][step] if self.stepped_form else 1.5) - 0.5 * mode
        if self.family in FROM_SCIPY:
            form *= FROM_SCIPY[self.family][1]
        if self.level == "base":
            return {"base": np.exp(-log_scale), "slope": form / 100}
        return {"scale": np.exp(log_scale), self.form: form / (1 + (self.form == "sigma"))}

    def lag(self, mode, change=0, volts=0, x=0):
        """Return the lag of the change that ends step `change`, and leads to some volts."""
        if "step_lag" in self.features:
            return [1.2, 0.5, 0.9][change] + 0.7 * mode
        if "lag_formula" in self.features:
            return np.exp(-0.4 + 0.3 * mode + 0.6 * x + 0.4 * volts)
        return (
            1.2 + 0.7 * mode if "estimated_lag" in self.features else 1.2 * ("lag" in self.features)
        )

    def cure(self, mode, x):
        if "cure_formula" in self.features:
            return 1 / (1 + np.exp(1.0 - 0.4 * mode - 0.8 * x))
        return (0.2 + 0.1 * mode) * ("cure" in self.features)

    def params(self):
        """Return the same values under the package's names."""
        found = {f"weight[{z}]": share for z, share in WEIGHTS.items() if "z" in self.terms}
        for mode, cause in enumerate(self.causes):

            def log(step=0, volts=0, x=0, z=0, mode=mode):
                return np.log(self.values(mode, step, volts, x, z)[self.level])

            own = {}
            if self.law or self.terms:
                terms = {"Intercept": log(), **{t: log(**{t: 1}) - log() for t in self.terms}}
                steps = {f"step[T.{j + 1}]": log(step=j) - log() for j in (1, 2)}
                terms |= {"volts": log(volts=1) - log()} if self.law else steps
                own |= {f"log_{self.level}[{term}]": value for term, value in terms.items()}
            else:
                own[self.level] = [np.exp(log(step=j)) for j in range(3)]
            if self.form:
                forms = [self.values(mode, j, 0, 0, 0)[self.form] for j in range(3)]
                own[self.form] = forms if self.stepped_form else forms[0]
            if "cure_formula" in self.features:
                own["logit_cure"] = [-1.0 + 0.4 * mode, 0.8]
            elif "cure" in self.features:
                own["cure"] = self.cure(mode, 0)
            if "estimated_lag" in self.features:
                own["lag"] = self.lag(mode)
            if "step_lag" in self.features:
                own["lag"] = [self.lag(mode, j) for j in range(2 + ("cycles" in self.features))]
            if "lag_formula" in self.features:
                own["log_lag"] = [-0.4 + 0.3 * mode, 0.6, 0.4]
            found |= {f"{cause}:{k}" if cause else k: v for k, v in own.items()}
        return found

    def units(self, n):
        rng, row = np.random.default_rng(n), np.arange(n)
        units = pd.DataFrame(
            {"x": rng.choice([-1, -0.3, 0.4, 1], n), "z": np.resize([0, np.nan, 1, np.nan, 2], n)}
        )
        if "profiles" in self.features:
            units["profile"] = np.resize(list(SCHEDULES), n)
        if "entry" in self.features:
            units["entry"] = np.where(row % 2, rng.uniform(0, 6, n), 0.0)
        return units

    def given(self, n=None):
        units = None if n is None else self.units(n).assign(time=END, event=0)
        return self.model().given(self.params(), units)

    def data(self, n, seed=0, end=END):
        data = self.given().simulate(n, end=end, seed=seed, covariates=self.units(n))
        if "inspected" in self.features:  # every third failure stays exact
            seen = (data["event"] == 1) & (data.index % 3 > 0)
            before = np.maximum(np.floor(data["time"] / 2.75) * 2.75, data.get("entry", 0.0))
            data["last_ok"] = before.where(seen)
            data["time"] = (np.ceil(data["time"] / 2.75) * 2.75).where(seen, data["time"])
        if "truncated" in self.features:  # of the odd rows, only early failures are known of
            limit = pd.Series(np.resize([np.nan, 8.25, np.nan, 11.0], n))
            data["right_truncation"] = limit
            kept = limit.isna() | (data["event"] == 1) & (data["time"] <= limit)
            data = data[kept].reset_index(drop=True)
        if "counts" in self.features:
            data["count"] = 1 + data.index % 4
        return data
