"""The command, and every model file."""

import json

import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.cli import main
from tests.support import ROOT, assert_printed

PUBLISHED = {
    "bulbs_estimated_lag": "-288.893",
    "bulbs_lagged": "-289.16403",
    "insulating_oil": "-176.5443",
    "ovarian": "-20.1159",
    "pet_film_a": "-179.9849",
    "pet_film_b": "-173.2728",
    "pet_film_levels": "-170.897",
    "solar_competing": "-71.87362",
    "solar_cure": "-56.66739",
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch, bulbs):
    monkeypatch.chdir(tmp_path)
    bulbs.to_csv("bulbs.csv", index=False)
    bulbs.assign(cens=1 - bulbs["event"]).drop(columns="event").to_csv("coded.csv", index=False)


def results(capsys, *flags):
    assert main(["fit", *flags, "--json", "--no-plot", "--quiet"]) == 0
    return json.loads(capsys.readouterr().out)["fits"]


def test_the_demo(capsys, tmp_path):
    assert main(["demo"]) == 0
    output = capsys.readouterr().out
    for words in (
        "MLE",
        "Bayes",
        "34 in step 1, 19 in step 2",
        "barely determine the lag",
        "Gamma(",
    ):
        assert words in output
    assert "poorly" not in output
    assert output.count("barely determine the lag") == 1
    assert "fix it with --lag." in " ".join(output.split())
    assert (tmp_path / "light_bulbs_survival.png").read_bytes().startswith(b"\x89PNG")


FITTED = sorted(path for path in ROOT.glob("models/*.toml") if "[data]" in path.read_text())


@pytest.mark.parametrize("path", FITTED, ids=lambda path: path.stem)
def test_model_files(capsys, path):
    flags = ["--draws", "300", "--tune", "300", "--chains", "2"]
    if path.stem in ("decompression_linear", "decompression_covariates"):  # EM is slow on these
        flags += ["--method", "mle", "--method", "bayes"]
    fits = results(capsys, str(path), *flags)
    classical = fits.get("mle") or fits["em"]
    if path.stem in PUBLISHED:
        assert_printed(classical["loglik"], PUBLISHED[path.stem])
    name, first = next(iter(classical["parameters"].items()))
    assert (
        float(first["lower"])
        <= fits["bayes"]["parameters"][name]["median"]
        <= float(first["upper"])
    )


def test_flags_make_the_model(capsys, tmp_path):
    flags = [
        "coded.csv",
        "--event",
        "cens",
        "--failed",
        "0",
        "--change-at",
        "96",
        "--stress",
        "volts=2.25,2.44",
    ]
    flags += [
        "--lag",
        "8",
        "--shape",
        "1",
        "--prior",
        "shape=Gamma(2, 1)",
        "--seed",
        "3",
        "--save",
        "fit.nc",
        "--report",
        "fit.html",
    ]
    fits = results(capsys, *flags)
    assert_printed(fits["mle"]["loglik"], "-289.27355")
    saved = crm.load("fit.nc")
    assert (saved.seed, saved.priors["shape"]) == (3, "Gamma(2, 1)")
    assert saved.params["shape"] == fits["bayes"]["parameters"]["shape"]["estimate"]
    assert "MLE estimate" in (tmp_path / "fit.html").read_text()


def test_a_model_file_finds_its_data_beside_it(capsys, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/m.toml").write_text(
        '[data]\nfile = "../coded.csv"\nfailed = 0\n[model]\nsteps.at = [96]\n'
    )
    assert_printed(
        results(capsys, "sub/m.toml", "--lag", "8", "--method", "mle")["mle"]["loglik"],
        "-289.16403",
    )


def test_the_chi_squared_bound(capsys, tmp_path):
    (tmp_path / "few.csv").write_text("time,event,count\n400,1,1\n1000,0,11\n")
    (tmp_path / "few.toml").write_text(
        '[data]\nfile = "few.csv"\n[model]\nfamily = "exponential"\n[fit]\ninterval = "chi_squared"'
    )
    asked = ["--mission", "100", "--side", "lower", "--seed", "1", "--json", "--no-plot"]
    for source in ("few.toml", "few.csv --family exponential --interval chi_squared"):
        assert main(["fit", *source.split(), *asked]) == 0
        found = json.loads(capsys.readouterr().out)["answer"]
        most_rate = stats.chi2(4).ppf(0.95) / (2 * 11_400)
        bound = stats.expon.sf(100 * most_rate)
        assert found["mle"]["rows"][-1]["lower"] == pytest.approx(bound)
        assert [found[method]["interval"] for method in ("mle", "bayes")] == ["chi_squared", "auto"]


def test_bayes_goes_on_when_there_is_no_maximum(capsys, tmp_path):
    (tmp_path / "none.csv").write_text("time,event\n5,0\n9,0\n")
    fits = results(capsys, "none.csv")
    assert "No unit failed" in fits["mle"]["error"]
    assert any("prior" in note for note in fits["bayes"]["warnings"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("missing.csv", "missing.csv"),
        ("missing.toml", "Cannot open"),
        ("coded.csv", "--failed"),
        ("bulbs.csv --change-at 5760", "different units"),
        ("bulbs.csv --lag 3", "--change-at"),
        ("bulbs.csv --scale exec(1)", "not allowed"),
        ("bulbs.csv --interval envelope", "--family weibull,lognormal"),
        ("bulbs.csv --interval hpd --method mle", "None of these fits has the interval 'hpd'"),
        ("bulbs.csv --draws 0", "at least 8"),
        ("bulbs.csv --report nowhere/r.html", "folder does not exist"),
        ("bulbs.csv --json bulbs.csv", "would overwrite"),
        ("bulbs.csv --plot plot.doc", "must end in"),
    ],
)
def test_errors_are_messages(capsys, flags, message):
    assert main(["fit", *flags.split()]) == 1
    assert message in capsys.readouterr().err
