"""What is printed can be written to a Windows code page."""

import io
import re
from contextlib import redirect_stdout

import pytest

import bayes_crm as crm
from bayes_crm._support.console import printable
from bayes_crm.cli import main
from bayes_crm.lifetime.families import FAMILIES
from tests.support import BULBS, unwarned


def test_our_own_text_is_ascii(bulbs):
    assert all(printable(family.formula).isascii() for family in FAMILIES.values())
    model = crm.Model("lognormal", steps=BULBS, cumulative="exposure", scale="log(volts)")
    with unwarned():
        fit = model.sample(bulbs, seed=1, draws=100)
    assert repr(fit).isascii()
    assert "S(t) = 1 - Phi(log(t/scale)/sigma)" in repr(fit)
    assert "sqrt(det I)" in str(fit.priors)


@pytest.mark.parametrize("page", ["cp1252", "cp437", "cp932"])
def test_a_name_that_the_console_lacks_is_escaped(page, bulbs, tmp_path):
    steps = crm.Steps(at=[96], 电压=[2.25, 2.44])
    model = crm.Model("exponential", steps=steps, scale="电压")
    truth = model.given({"log_scale": [9, -2]})
    bulbs.assign(电压=1).to_csv(tmp_path / "bulbs.csv", index=False)
    console = io.TextIOWrapper(io.BytesIO(), page)
    with redirect_stdout(console), unwarned():
        for shown in (steps, model, truth, model.mle(bulbs)):
            print(shown)
        assert main(["fit", str(tmp_path / "bulbs.csv"), "--method", "mle", "--no-plot"]) == 0
    console.seek(0)
    assert re.search(r"Columns not used: .*\\u7535", console.read())
