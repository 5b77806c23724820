"""Agreement with surpyval and lifelines where they fit the same model."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter, LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from surpyval import WeibullAFT

import bayes_crm as crm
from bayes_crm.likelihood.binding import Likelihood
from tests.cases import Case

# By default lifelines stops short of the maximum.
OPTIONS = {"ancillary": True, "fit_options": {"ftol": 1e-13, "maxiter": 1000}}
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def test_cumulative_exposure_matches_surpyval():
    case = Case("weibull", "exposure", "profiles")
    data, spells = case.data(300), []
    for unit, row in data.iterrows():
        at, volts = case.schedules[row["profile"]]
        for start, stop, level in zip([0, *at], [*at, np.inf], volts, strict=True):
            if row["time"] > start:
                failed = row["event"] and row["time"] <= stop
                spells.append((unit, start, min(stop, row["time"]), int(not failed), level))
    unit, start, stop, censored, level = map(np.array, zip(*spells, strict=True))
    theirs, ours = (
        WeibullAFT.fit_tvc(unit, start, stop, censored, level[:, None]),
        case.model().mle(data),
    )
    scale, shape, slope = theirs.params
    assert ours.params.to_numpy() == pytest.approx([shape, np.log(scale), -slope], rel=1e-4)


@pytest.mark.parametrize(
    ("family", "peer", "form", "names"),
    [
        ("weibull", WeibullAFTFitter, "shape", ("rho_", "lambda_")),
        ("lognormal", LogNormalAFTFitter, "sigma", ("sigma_", "mu_")),
        ("loglogistic", LogLogisticAFTFitter, "shape", ("beta_", "alpha_")),
    ],
)
@pytest.mark.parametrize("seen", ["exactly", "late", "inspected"])
def test_constant_stress_matches_lifelines(family, peer, form, names, seen):
    rng, model = np.random.default_rng(1), crm.Model(family, scale="x", **{form: "x"})
    units = pd.DataFrame(
        {"x": rng.normal(size=400), "entry": rng.uniform(0, 2, 400) * (seen == "late")}
    )
    truth = model.given({f"log_{form}": [0.2, 0.15], "log_scale": [1.2, -0.4]})
    data = truth.simulate(
        400, 7, rng, covariates=units, inspections=[1, 2, 3.5, 5] if seen == "inspected" else None
    )
    if seen == "inspected":
        bounds = {
            "low": data["last_ok"].fillna(data["time"]) + 1e-30,
            "high": data["time"].where(data["event"] == 1, np.inf),
        }
        theirs = peer().fit_interval_censoring(
            data[["x"]].assign(**bounds), "low", "high", **OPTIONS
        )
    else:
        late = {"entry_col": "entry"} if seen == "late" else {}
        theirs = peer().fit(
            data[["time", "event", "x", *late.values()]], "time", "event", **OPTIONS, **late
        )
    ours, order = model.mle(data), [(name, term) for name in names for term in ("Intercept", "x")]
    assert ours.loglik == pytest.approx(theirs.log_likelihood_, abs=1e-4)
    assert ours.params.to_numpy() == pytest.approx(theirs.params_[order], abs=1e-3)
    assert ours.se.to_numpy() == pytest.approx(theirs.standard_errors_[order], rel=2e-3)


def test_kaplan_meier_matches_lifelines():
    case = Case("weibull", "entry", "counts")
    data, times = case.data(200), np.linspace(0.1, 11, 30)
    theirs = KaplanMeierFitter().fit(
        data["time"], data["event"], entry=data["entry"], weights=data["count"]
    )
    assert Likelihood.bind(case.model()._spec, data).sample.empirical().at(times) == pytest.approx(
        theirs.predict(times)
    )
