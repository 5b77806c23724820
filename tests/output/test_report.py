"""The HTML report, as a browser sees it."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import BULBS, unwarned

MARKUP = "<img src=x onerror=document.title=1><script>document.title=2</script>$_{$"
PROBE = """<iframe src="report.html" width="1200"></iframe>
<iframe src="report.html" width="360"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document;
  document.querySelector("pre").textContent = encodeURIComponent(JSON.stringify({
    title: page.title,
    sections: [...page.querySelectorAll("section")].map(s => s.id),
    widths: [...page.images].map(image => image.naturalWidth),
    outside: page.querySelectorAll("script, link, [src]:not([src^='data:'])").length,
    spill: [0, 1].map(i => frames[i].document.documentElement.scrollWidth - frames[i].innerWidth),
    hidden: [0, 1].map(i => {
      const box = frames[i].document.querySelector("#answer .scroll");
      return box.scrollWidth - box.clientWidth;
    }),
    text: page.body.innerText,
  }));
};
</script>"""


def chromium(folder, page, flag):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None:
        assert not os.environ.get("REQUIRE_BROWSER"), "Chromium is not installed"
        pytest.skip("install Chromium to test the report in a browser")
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "allow-file-access-from-files",
        flag,
    ]
    flags += [f"user-data-dir={folder / 'profile'}"] + ["no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command = [browser, *(f"--{flag}" for flag in flags), (folder / page).as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def browse(folder):
    (folder / "probe.html").write_text(PROBE)
    dom = chromium(folder, "probe.html", "dump-dom")
    return json.loads(unquote(re.search("<pre>(.*)</pre>", dom)[1]))


def test_the_report_in_chromium(bulbs, tmp_path):
    bulbs["lot"], bulbs[MARKUP] = np.resize([MARKUP, "plain"], 64), 1
    with unwarned():
        fit = crm.Model(steps=BULBS, shape="1", lag="estimate", rate="step + lot").sample(
            bulbs, draws=300, tune=300, seed=1
        )
    fit.report(tmp_path / "report.html")
    page = browse(tmp_path)
    assert (page["title"], page["outside"]) == ("Life test report", 0)
    assert page["sections"] == [
        "answer",
        "warnings",
        "plots",
        "evidence",
        "checks",
        "model",
        "estimates",
        "data",
        "versions",
    ]
    assert len(page["widths"]) == 6
    assert min(page["widths"]) > 500
    for words in (
        MARKUP,
        "barely determine the lag",
        "MLE estimate",
        "Gamma(",
        "log(rate) ~ step + lot",
        "survivors",
        "pymc",
    ):
        assert words in page["text"]
    assert MARKUP not in fit._repr_html_()


def test_the_answer_comes_first_on_any_screen_and_on_paper(pet, tmp_path):
    fit = crm.Model(scale="log(kv - 4.76)").mle(pet)
    fit.report(tmp_path / "report.html", use={"kv": 4.9}, life=0.1, mission=1000, side="lower")
    page = browse(tmp_path)
    with unwarned():
        life = fit.quantile(0.1, at={"kv": 4.9}, side="lower").iloc[0]
    top = page["text"].partition("Warnings")[0]
    assert "In use, at kv = 4.9" in top
    assert f"{life['estimate']:.0f} (at least {life['lower']:.0f})" in top
    assert page["text"].count(f"{fit.params['shape']:.4g}") == 1
    assert max(page["spill"] + page["hidden"]) <= 0
    chromium(tmp_path, "report.html", f"print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 5


def test_a_report_with_no_maximum_says_so(tmp_path):
    with unwarned():
        fit = crm.Model().sample({"time": [10, 20], "event": [0, 0]}, seed=1)
    fit.report(tmp_path / "report.html")
    assert "no maximum likelihood estimate" in (tmp_path / "report.html").read_text()


def test_unused_columns_are_named_and_doubtful_ones_warned_of(tmp_path):
    data = {"time": [120, 260, 410, 500], "event": [1, 1, 1, 0], "Zahl": [2, 3, 1, 40]}
    with pytest.warns(crm.FitWarning, match="count='Zahl'"):
        fit = crm.Model().mle(data | {"operator": list("abab")})
    fit.report(tmp_path / "page.html", beside=False)
    for page in (repr(fit), fit._repr_html_(), (tmp_path / "page.html").read_text()):
        assert "Columns not used: Zahl, operator" in page
