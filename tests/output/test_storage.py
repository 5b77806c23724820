"""Saving, loading and pickling."""

import json
import pickle
from contextlib import nullcontext

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_crm as crm
from bayes_crm.output import storage
from tests.cases import Case
from tests.support import BULBS, LIMITS, ROOT, unwarned

FIXTURES = ROOT / "tests" / "fixtures"


def drawn(fit):
    cheapest = "equal" if hasattr(fit, "draws") else "wald"
    return [line.get_xydata() for line in fit.plot_survival(interval=cheapest).lines]


@pytest.fixture(params=["mle", "em", "least_squares", "gibbs", "nuts", "inspected"])
def fit(request, bulbs):
    bulbs["größe / lot"] = pd.Categorical(np.resize(["ü", "b"], 64), ["ü", "b"])
    bulbs["note"], bulbs["when"] = np.resize(["fine", None], 64), pd.Timestamp("2020-01-01")
    model, case = (
        crm.Model(steps=BULBS, shape="1", lag="estimate"),
        Case("exponential", "profiles", "competing", "entry", "counts", "latent"),
    )
    with unwarned():
        if request.param == "inspected":
            return Case("weibull", "inspected").model().mle(Case("weibull", "inspected").data(80))
        if request.param == "em":
            return case.model().mle(case.data(90), "em")
        if request.param == "gibbs":
            return model.sample(bulbs, draws=100, seed=1)
        grouped = model.replace(rate="step + `größe / lot`")
        return (
            grouped.sample(bulbs, draws=100, tune=100, seed=1)
            if request.param == "nuts"
            else getattr(grouped, request.param)(bulbs)
        )


def test_a_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for again in (crm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (type(again), again.model, repr(again)) == (type(fit), fit.model, repr(fit))
        pd.testing.assert_frame_equal(again.summary(), fit.summary())
        pd.testing.assert_frame_equal(again.data, fit.data, check_categorical=False)
        pd.testing.assert_frame_equal(again.survival([5, 9]), fit.survival([5, 9]))
        np.testing.assert_equal(drawn(again), drawn(fit))
        if hasattr(fit, "idata"):
            assert again.idata.posterior["lag"].equals(fit.idata.posterior["lag"])
    with xr.open_dataset(tmp_path / "fit.nc", engine="h5netcdf") as plain:
        assert plain.attrs["format_version"] == 2  # which releases before format 3 can open


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*/*.nc")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_files_of_every_released_format_open(path):
    with unwarned() if path.parent.name == "format_1_formulas" else nullcontext():
        fit = crm.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert fit.params.to_dict() == pytest.approx(expected["params"])
    # The fixtures hold the intervals that are plain arithmetic on what was saved.
    with unwarned():
        found = fit.survival([5.5, 120], interval="hpd" if hasattr(fit, "draws") else "wald")
    assert found[LIMITS].to_numpy() == pytest.approx(np.array(expected["survival"]), rel=1e-6)


def test_a_saved_posterior_keeps_the_priors_that_it_was_drawn_with():
    priors = crm.load(FIXTURES / "format_1" / "nuts.nc").priors
    assert priors["1:shape"] == "Gamma(1, 0.1)"
    assert not any("Jeffreys" in text for text in priors.values())


@pytest.mark.parametrize("name", ["nuts", "independence"])
def test_a_saved_posterior_is_not_checked_under_a_newer_prior(name):
    posterior = crm.load(FIXTURES / "format_2" / f"{name}.nc")
    assert "det I" not in repr(posterior)
    with pytest.raises(crm.ModelError, match="earlier release's default priors"):
        posterior.predictive_check(prior=True)
    with pytest.raises(crm.ModelError, match="earlier release's default priors"):
        posterior.to_arviz(predictive=True)


def test_a_newer_file(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes((FIXTURES / "format_1" / "mle.nc").read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = storage.FORMAT + 1
    with pytest.raises(crm.DataError, match="newer release.*Upgrade"):
        crm.load(path)


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path = (FIXTURES / "format_1" / "gibbs.nc").read_bytes(), tmp_path / "fit.nc"
    expected, refused = repr(crm.load(FIXTURES / "format_1" / "gibbs.nc")), 0
    for place in np.random.default_rng(0).integers(len(whole), size=60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :])
        try:
            assert repr(crm.load(path)) == expected
        except crm.DataError:
            refused += 1
    assert refused > 20
    for content in (b"", b"time,event\n1,1\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(crm.DataError, match="damaged"):
            crm.load(path)


def test_a_saved_formula_cannot_run_code(tmp_path, pet, monkeypatch):
    code = f"open('{tmp_path / 'mark'}', 'w')"
    monkeypatch.setattr(storage.model_file, "to_plain", lambda _: {"scale": code})
    crm.Model(scale="kv").mle(pet).save(tmp_path / "fit.nc")
    with pytest.raises(crm.ModelError, match="not allowed"):
        crm.load(tmp_path / "fit.nc")
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, pet, monkeypatch, error):
    def fail(*args, **kwargs):
        raise error

    fit, path = crm.Model().mle(pet), tmp_path / "fit.nc"
    path.write_text("earlier")
    monkeypatch.setattr(storage.h5netcdf.File, "create_variable", fail)
    with pytest.raises(error):
        fit.save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("fit.nc", "earlier")]
