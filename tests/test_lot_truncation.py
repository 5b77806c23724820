"""Lots that are on record only if all their units are, against sums over a fine grid of effects."""

import json
import pickle
from itertools import pairwise
from pathlib import Path

import cloudpickle
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_crm as crm
from bayes_crm import cli
from bayes_crm.checks.residuals import cox_snell
from bayes_crm.classical.search import likelihood_objective
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.simulation.replay import Replay
from tests.cases import Case
from tests.support import assert_share_below, unwarned, warned

PAIRS = Path(__file__).parent / "data" / "cases" / "pairs_late_entry.csv"
BY_UNIT = crm.Model(scale="1 + (1|lot)")
BY_LOT = BY_UNIT.replace(truncation="lot")
TRUTH = {"shape": 2, "log_scale": np.log(10), "sd": 0.5}
MATTERS = "depends on how the lots were truncated"
Z = np.linspace(-8, 8, 321)
LOG_NORMAL = stats.norm.logpdf(Z) + np.log(Z[1] - Z[0])


def weibull_terms(data, shape, log_scale, sd):
    """Return log P(what was seen) and log P(on record) of each row (rows × Z)."""
    time, entry, event = (data[name].to_numpy()[:, None] for name in ("time", "entry", "event"))
    scale = np.exp(log_scale + sd * Z)
    seen = event * np.log(shape / time * (time / scale) ** shape) - (time / scale) ** shape
    return seen, -((entry / scale) ** shape)


def by_pair(terms):
    return terms[::2] + terms[1::2] + LOG_NORMAL


def normalised(logs):
    return np.exp(logs - logsumexp(logs, axis=-1, keepdims=True))


def bound(model, values, data):
    layout, coef = model.given(values)._known.lay_out(data)
    return Likelihood.bind(model._spec, crm.read(data), layout), coef


@pytest.fixture(scope="module")
def pairs():
    return pd.read_csv(PAIRS)


@pytest.fixture(scope="module")
def fit(pairs):
    return BY_LOT.mle(pairs)


def test_the_estimate_from_whole_pairs(fit, pairs):
    shape, log_scale, sd = fit.params
    assert [shape, np.exp(log_scale), sd] == pytest.approx([1.89983, 10.1833, 0.52867], rel=2e-5)
    seen, recorded = (logsumexp(by_pair(x), axis=1) for x in weibull_terms(pairs, *fit.params))
    assert fit.loglik == pytest.approx((seen - recorded).sum(), abs=1e-3)
    assert fit.loglik == pytest.approx(-3095.5135, abs=1e-3)


def test_effects_and_forecasts_count_reaching_entry_as_evidence(pairs):
    data = pairs[:120]
    fit = BY_LOT.mle(data)
    shape, log_scale, sd = fit.params
    effects = fit.lot_effects()["estimate"].to_numpy()
    hazards = (data["time"].to_numpy() / np.exp(log_scale + effects.repeat(2))) ** shape
    slope = shape * (hazards - data["event"].to_numpy()).reshape(-1, 2).sum(axis=1)
    assert slope == pytest.approx(effects / sd**2, abs=1e-4)
    more = hazards * ((1 + 3 / data["time"]) ** shape - 1)
    expected = -np.expm1(-more[data["event"] == 0]).sum()
    assert fit.forecast(3)["estimate"][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        ("weibull", "estimated_lag", "cure", "law", "entry"),
        ("lognormal", "exposure", "law", "inspected", "counts", "entry"),
        ("weibull", "covariate", "truncated", "entry"),
        ("gompertz", "latent", "entry"),
    ],
    ids="-".join,
)
def test_the_likelihood_is_a_ratio_of_integrals(names):
    case = Case(*names)
    plain, data = case.model(), crm.read(case.data(24))
    data["lot"] = np.minimum(np.arange(len(data)) // 3, 3)
    layout, coef = case.given()._known.lay_out(data)
    is_level = np.array(layout.names[: layout.size]) == "log_scale[Intercept]"
    shifted, expected = coef + 0.6 * Z[:, None] * is_level, 0.0
    for _, rows in data.groupby("lot"):
        alone = Likelihood.bind(plain._spec, rows, layout)
        sample = alone.sample
        whole = sample._replace(entry=0 * sample.entry, limit=np.full(len(rows), np.inf))
        seen = alone.with_sample(
            whole._replace(last_ok=np.where(sample.inspected, sample.lower, np.nan))
        ).pointwise(shifted)
        recorded = seen - alone.pointwise(shifted)
        expected += logsumexp(seen @ sample.count + LOG_NORMAL)
        expected -= logsumexp(recorded @ sample.count + LOG_NORMAL)
    model = plain.replace(scale=plain._spec.arguments["scale"] + " + (1|lot)", truncation="lot")
    values = case.params() | {"sd": 0.6}
    assert model.given(values).loglik(data) == pytest.approx(expected, abs=1e-4)
    assert abs(model.replace(truncation="unit").given(values).loglik(data) - expected) > 0.01


def test_right_truncation_and_its_gradient():
    data = pd.DataFrame({"time": [3, 5, 2, 7, 4, 1], "event": 1, "lot": [*"aabbcc"]})
    data = data.assign(entry=[1, 0, 0, 4, 0, 0], right_truncation=[6, 6, 8, 8, 5, np.nan])

    def expected(log_shape, log_scale, log_sd):
        seen, reached = weibull_terms(data, np.exp(log_shape), log_scale, np.exp(log_sd))
        limit = data["right_truncation"].fillna(np.inf).to_numpy()[:, None]
        hazard = (limit / np.exp(log_scale + np.exp(log_sd) * Z)) ** np.exp(log_shape)
        recorded = reached + np.log(-np.expm1(-hazard - reached))
        return np.sum(logsumexp(by_pair(seen), axis=1) - logsumexp(by_pair(recorded), axis=1))

    likelihood, coef = bound(BY_LOT, TRUTH, data)
    maps = likelihood.coordinates.reparameterization
    point, moves = maps.working(NUMPY, coef), 1e-5 * np.eye(3)
    (found,), (gradient,) = likelihood_objective(likelihood, on_tape=True)(point[None])
    up, down = (
        [expected(*c) for c in maps.coefficients(NUMPY, point + m)] for m in (moves, -moves)
    )
    assert found == pytest.approx(expected(*coef), abs=1e-6)
    assert gradient == pytest.approx(np.subtract(up, down) / 2e-5, abs=1e-4)


@pytest.fixture(scope="module")
def few(pairs):
    """Eight pairs, and the posterior of (log scale, sd) on a grid, where the shape is 2."""
    data = pairs[:16]
    log_scale, sd = np.meshgrid(np.linspace(1.05, 3.55, 26), np.linspace(0.025, 1.975, 40))
    logs = stats.norm.logpdf(log_scale, 2.3, 0.3) + stats.halfnorm.logpdf(sd, scale=0.5)
    terms = [weibull_terms(data, 2, *at) for at in zip(log_scale.flat, sd.flat, strict=True)]
    seen, recorded = (np.array([by_pair(x) for x in each]) for each in zip(*terms, strict=True))
    logs = logs.ravel() + (logsumexp(seen, axis=2) - logsumexp(recorded, axis=2)).sum(axis=1)
    return data, sd.ravel(), normalised(logs), normalised(seen), np.array(terms)


FEW = BY_LOT.replace(shape=2, priors={"log_scale": "Normal(2.3, 0.3)", "sd": "HalfNormal(0.5)"})


def test_the_posterior_against_a_grid(few):
    data, sd, weight, effects, terms = few
    posterior = FEW.sample(data, seed=1)
    assert_share_below(posterior.draws["sd[lot]"], 0.4, weight[sd < 0.4].sum(), 400)
    drawn = posterior.idata["posterior"]["effect"].values
    for lot in (0, 1):
        share = weight @ (effects[:, lot] @ ((Z < 0) + 0.5 * (Z == 0)))
        assert_share_below(drawn[..., lot], 0, share, 1000)
    # The density of one outcome given the others is the harmonic mean of its own term.
    with np.errstate(divide="ignore"):
        logs = np.log(weight)[:, None, None] + np.log(effects.repeat(2, axis=1))
    exact = -logsumexp(logs - (terms[:, 0] - terms[:, 1]), axis=(0, 2))
    with unwarned():
        loo = posterior.loo()
    reliable = loo.pareto_k < 0.7
    assert reliable.sum() > 12
    assert loo.elpd_i[reliable] == pytest.approx(exact[reliable], abs=0.1)


@pytest.mark.parametrize("named", [False, True])
def test_a_built_model_has_the_effects_of_lots_on_record(pairs, named):
    data = pairs[:16]
    built = pickle.loads(cloudpickle.dumps(FEW.build(data, named=named)))
    point = built.initial_point() | {"effect_standard__": Z[140:180:5]}
    names = ["log_scale", "sd"]
    outputs = [*built.replace_rvs_by_values([built[name] for name in names])]
    outputs += [built.logp([built["effect"], built["time"]])]
    log_scale, sd, found = built.compile_fn(
        outputs, inputs=built.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)
    seen, recorded = map(by_pair, weibull_terms(data, 2, log_scale[0], sd[0]))
    joint = seen[np.arange(8), np.arange(140, 180, 5)] - np.log(Z[1] - Z[0])
    assert found == pytest.approx(np.sum(joint - logsumexp(recorded, axis=1)), abs=1e-5)

    fixed = pm.do(built, {"log_scale": np.array([1.5]), "sd": np.array([0.8])})
    drawn = pm.draw(fixed["effect"], 400, random_seed=1, mode="FAST_COMPILE")
    weights = normalised(by_pair(weibull_terms(data, 2, 1.5, 0.8)[1]))
    assert drawn.mean(axis=0) == pytest.approx(0.8 * weights @ Z, abs=4 * 0.8 / 400**0.5)


def test_effects_are_drawn_even_for_a_priors_extreme_values(pairs):
    likelihood, coef = bound(BY_LOT, {"shape": 247, "log_scale": 2.2, "sd": 3.5}, pairs[:100])
    replicate = Replay(likelihood, "none")(coef, np.random.default_rng(1))
    assert np.all(replicate.time > replicate.entry)


def kept_pairs(entry, limit=np.inf):
    """Return the shorter life of each pair that is left when those not wholly in a window go."""
    rng = np.random.default_rng(2)
    lives = 10 * np.exp(0.5 * rng.standard_normal((100_000, 1))) * rng.weibull(2, (100_000, 2))
    return lives[np.all((lives > entry) & (lives < limit), axis=1)].min(axis=1)


@pytest.fixture(scope="module")
def simulated():
    units = {"lot": np.arange(3000).repeat(2), "entry": 12.0}
    return BY_LOT.given(TRUTH).simulate(6000, seed=1, covariates=units)


def test_simulation_is_like_discarding_whole_lots(simulated):
    assert stats.ks_2samp(simulated.groupby("lot")["time"].min(), kept_pairs(12)).pvalue > 0.01


@pytest.mark.parametrize(("entry", "limit"), [(12.0, np.nan), (2.0, 8.0)])
def test_so_is_a_replay(simulated, entry, limit):
    data = simulated.assign(time=entry + 1, entry=entry, right_truncation=limit)
    likelihood, coef = bound(BY_LOT, TRUTH, data)
    replicate = Replay(likelihood, "none")(coef, np.random.default_rng(1))
    kept = kept_pairs(entry, np.nan_to_num(limit, nan=np.inf))
    assert stats.ks_2samp(replicate.time.reshape(-1, 2).min(axis=1), kept).pvalue > 0.01


def test_residuals_of_lots_on_record_are_exponential(simulated):
    likelihood, coef = bound(BY_LOT, TRUTH, simulated)
    residuals = cox_snell(likelihood.population, likelihood.sample, coef)
    assert stats.kstest((residuals.time - residuals.entry)[::2], "expon").pvalue > 0.01


def test_the_default_warns_where_the_choice_matters(pairs):
    with warned(MATTERS):
        BY_UNIT.mle(pairs[:200])
    with warned(MATTERS):
        FEW.replace(truncation="unit").sample(pairs[:40], seed=1)
    early = pairs[:40].assign(entry=0.3)
    assert not FEW.replace(truncation="unit").sample(early, seed=1).warnings
    default, other = BY_UNIT.mle(early), BY_LOT.mle(early)
    assert not default.warnings
    assert np.all(abs(default.params - other.params) < 0.1 * default.summary()["se"])


def test_it_warns_too_where_the_default_finds_no_spread():
    entry = np.random.default_rng(4).uniform(0, 20, 40).repeat(2)
    units = {"lot": np.arange(40).repeat(2), "entry": entry}
    data = BY_LOT.given(TRUTH | {"sd": 0.3}).simulate(80, seed=4, covariates=units)
    with unwarned():
        fit = BY_UNIT.mle(data)
    assert fit.params["sd[lot]"] < 1e-3
    assert any(MATTERS in note for note in fit.warnings)


@pytest.mark.parametrize("machines_in_a_lot", [1, 3])
def test_recurrent_events_keep_the_default(machines_in_a_lot):
    rng, rows = np.random.default_rng(1), []
    for lot in range(30):
        scale = 10 * np.exp(0.5 * rng.standard_normal())
        for _ in range(machines_in_a_lot):
            ages = scale * np.sqrt(rng.standard_exponential(100).cumsum())
            edges = [0, *ages[ages < 20], 20]
            rows += [(a, b, int(b < 20), lot) for a, b in pairwise(edges)]
    data = pd.DataFrame(rows, columns=["entry", "time", "event", "lot"])
    assert not BY_UNIT.mle(data).warnings
    with pytest.raises(crm.DataError, match="For recurrent events, use truncation='unit'"):
        BY_LOT.mle(data)


def test_rounded_ages_are_not_taken_for_recurrent_events():
    units = {"lot": np.arange(8).repeat(50), "entry": np.resize([0, 0, 0, 5, 6, 7], 400)}
    data = BY_LOT.given(TRUTH).simulate(400, seed=1, covariates=units)
    data["time"] = np.ceil(data["time"])
    assert np.isfinite(BY_LOT.mle(data).loglik)


def test_what_cannot_be_meant_is_refused():
    with pytest.raises(crm.ModelError, match="needs lots"):
        crm.Model(truncation="lot")
    with pytest.raises(crm.ModelError, match="must be 'unit' or 'lot'"):
        BY_UNIT.replace(truncation="left")


def test_files_and_the_command(fit, pairs, tmp_path, capsys):
    assert BY_LOT != BY_UNIT
    assert pickle.loads(pickle.dumps(BY_LOT)).truncation == "lot"
    fit.save(tmp_path / "lot.nc")
    loaded = crm.load(tmp_path / "lot.nc")
    assert loaded.model == BY_LOT
    record = loaded._record
    assert record.likelihood.loglik(record.typical) == pytest.approx(fit.loglik)
    BY_UNIT.mle(pairs[:60].drop(columns="entry")).save(tmp_path / "unit.nc")
    with h5py.File(tmp_path / "unit.nc") as file:
        assert "truncation" not in json.loads(file["header"][()].tobytes())["model"]

    (tmp_path / "model.toml").write_text('[model]\nscale = "1 + (1|lot)"\ntruncation = "lot"')
    assert crm.Model.from_file(tmp_path / "model.toml") == BY_LOT
    pairs[:60].to_csv(tmp_path / "pairs.csv", index=False)
    flags = ["--scale", "1 + (1|lot)", "--truncation", "lot", "--method", "mle"]
    assert cli.main(["fit", str(tmp_path / "pairs.csv"), *flags]) == 0
    assert f"log-likelihood {BY_LOT.mle(pairs[:60]).loglik:.3f}" in capsys.readouterr().out
