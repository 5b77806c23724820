"""The Bayes factor of two models, its sensitivity to the priors, and how it is put in words."""

import math
import textwrap
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_crm._support.console import printable
from bayes_crm._support.progress import progress
from bayes_crm.bayes.evidence.comparable import Member, members_of
from bayes_crm.bayes.evidence.comparison_priors import WIDE
from bayes_crm.bayes.evidence.marginal import LogEvidence
from bayes_crm.bayes.evidence.widths import with_width
from bayes_crm.errors import FitError, ModelError, warn
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.spec.arguments import PLAIN
from bayes_crm.spec.description import Spec
from bayes_crm.spec.fixed import in_words

_WIDTHS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
_STRENGTHS = {150: "very strong", 20: "strong", 3: "moderate"}  # Kass and Raftery's steps
_HUGE = 1e6


def _features(spec: Spec, other: Spec) -> dict[str, str]:
    """Return a phrase for each option of a model, to set against those of the other."""
    found = {name: f"{name}={value!r}" for name, value in spec.keywords().items()}
    found["family"] = f"the {spec.family} family"
    found["cumulative"] = f"cumulative {spec.cumulative}"
    if not spec.has_lag:
        found["lag"] = "no lag"
    elif spec.lag == "estimate":
        is_other_known = other.has_lag and not isinstance(other.lag, str)
        found["lag"] = "an estimated lag" if is_other_known else "a lag"
    found.pop("bridge", None)
    if spec.has_lag and (spec.bridge != "linear" or (other.has_lag and other.bridge != "linear")):
        found["lag"] += f" by the {spec.bridge} bridge"
    if "cure" not in spec.arguments:
        found["cure"] = "no cure"
    elif spec.arguments["cure"] == "1":
        is_other_known = isinstance(other.arguments.get("cure"), float)
        found["cure"] = "an estimated cure fraction" if is_other_known else "a cure fraction"
    found["fixed"] = f"{in_words(spec.fixed)} fixed" if spec.fixed else "no fixed value"
    del found["priors"], found["steps"]
    return found


def _names(null: Spec, full: Spec) -> tuple[str, str]:
    """Name two models by what differs between them."""

    def name(own: dict[str, str], other: dict[str, str]) -> str:
        differing = [key for key in own if own[key] != other.get(key)]
        if "family" in differing:  # its parameters then differ too, and need no mention
            unsaid = {f"{key}={plain!r}" for key in own if key not in other for plain in PLAIN}
            differing = [key for key in differing if own[key] not in unsaid]
        return f"the model with {' and '.join(own[key] for key in differing)}" if differing else ""

    features = [_features(null, full), _features(full, null)]
    first = name(*features)
    second = name(*features[::-1])
    return (first, second) if first and second else ("the first model", "the second model")


def _probability_text(probability: float) -> str:
    if not 0.001 <= probability <= 0.999:
        return "below 0.001" if probability < 0.5 else "above 0.999"
    return f"{probability:.2f}" if 0.01 <= probability <= 0.99 else f"{probability:.3f}"


def _prior_texts(members: list[Member], places: list[tuple[int, ...]]) -> dict[str, str]:
    """Return some priors by name, and by model where two models use one name."""
    texts = [
        {member.priors.each[i].name: member.priors.each[i].text for i in own}
        for member, own in zip(members, places, strict=True)
    ]
    clashes = {name for name in texts[0] if texts[1].get(name, texts[0][name]) != texts[0][name]}
    return {
        f"{name} in {side}" if name in clashes else name: text
        for side, own in zip(("null", "full"), texts, strict=True)
        for name, text in own.items()
    }


class BayesFactor:
    """The evidence for the second of two models over the first.

    Attributes
    ----------
    value : float
        How many times as probable the data are under the second model.
    log_value : float
        Its natural log, which does not overflow.
    se : float
        The Monte Carlo standard error of the log.
    probability : float
        The second model's posterior probability, if the two were equally probable before.
    priors : dict
        The priors of the terms that the models do not share, as text.
    shared_priors : dict
        Those of the other terms, which are the same in both.
    warnings : tuple of str
        Why it may be unreliable.
    """

    def __init__(self, null: Likelihood, full: Likelihood, seeds: tuple[int, int]) -> None:
        self._members = members_of([null, full], seeds)
        self._evidences = [member.log_evidence() for member in self._members]
        self.log_value, self.se = _log_ratio(self._evidences)
        with np.errstate(over="ignore"):
            self.value = float(np.exp(self.log_value))
        self.probability = float(expit(self.log_value))
        self.priors = _prior_texts(self._members, [member.added for member in self._members])
        last = self._members[1]
        self.shared_priors = {
            each.name: each.text for i, each in enumerate(last.priors.each) if i not in last.added
        }
        notes = (note for evidence in self._evidences for note in evidence.warnings)
        self.warnings = tuple(dict.fromkeys(notes))

    def _varied(self) -> list[tuple[int, ...]]:
        """Return the added terms or, if the models have the same terms, all but the wide ones."""
        if self.priors:
            return [member.added for member in self._members]
        return [
            tuple(i for i, each in enumerate(member.priors.each) if each.prior != WIDE)
            for member in self._members
        ]

    def _at_width(self, width: float) -> list[Member]:
        members = []
        for member, places in zip(self._members, self._varied(), strict=True):
            each = list(member.priors.each)
            for place in places if width != 1 else ():
                block = member.likelihood.layout.block_at(place)
                each[place] = with_width(each[place], block, width)
            members.append(member._replace(priors=member.priors._replace(each=tuple(each))))
        return members

    def _evidences_of(self, members: list[Member]) -> list[LogEvidence]:
        """Return the evidences, without computing again one whose priors are unchanged."""
        return [
            known if _same_priors(member, old) else member.log_evidence()
            for member, old, known in zip(members, self._members, self._evidences, strict=True)
        ]

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The result with the priors of the added terms narrower and wider.

        The index is their ``width``, relative to those in `priors`. The columns are
        ``bayes_factor``, ``probability``, ``se`` and ``priors``. A prior that already fills its
        parameter's range cannot be wider, and gives no rows above 1. Each row costs a short fit.
        """
        rows = {}
        previous = None
        with progress("Varying the priors", len(_WIDTHS)) as bar:
            for width in _WIDTHS:
                bar.update()
                try:
                    members = self._at_width(width)
                    texts = _prior_texts(members, self._varied())
                    if width != 1 and texts in (previous, self.priors):
                        continue
                    previous = texts
                    evidences = self._evidences_of(members)
                except (FitError, ModelError) as error:
                    warn([f"There is no Bayes factor at a width of {width:g}. {error}"])
                    continue
                warn(f"At a width of {width:g}: {note}" for e in evidences for note in e.warnings)
                log_value, se = _log_ratio(evidences)
                listed = "; ".join(f"{name}: {text}" for name, text in texts.items())
                with np.errstate(over="ignore"):
                    rows[width] = np.exp(log_value), float(expit(log_value)), se, listed
        columns = ["bayes_factor", "probability", "se", "priors"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("width")

    @property
    def conclusion(self) -> str:
        """The result in words."""
        null, full = _names(*(member.likelihood.spec for member in self._members))
        better, worse = (full, null) if self.log_value >= 0 else (null, full)
        ratio = float(f"{math.exp(min(abs(self.log_value), 100)):.2g}")
        times = "over a million" if ratio > _HUGE else f"{ratio:,.10g}"
        strength = next((word for least, word in _STRENGTHS.items() if ratio >= least), None)
        verdict = f"{strength} evidence" if strength else "too little to decide"
        finding = f"{times} times as probable under {better} as under {worse}, which is {verdict}"
        if ratio == 1:
            finding = f"equally probable under {full} and under {null}"
        return (
            f"The data are {finding}. At even prior odds, the probability of {full} is "
            f"{_probability_text(self.probability)}."
        )

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        lines = [textwrap.fill(self.conclusion, 100)]
        lines += [f"Prior of {name}: {text}" for name, text in self.priors.items()]
        lines += [textwrap.fill(note, 100) for note in self.warnings]
        return printable("\n".join(lines))


def _same_priors(one: Member, other: Member) -> bool:
    pairs = zip(one.priors.each, other.priors.each, strict=True)
    return all(a.prior == b.prior for a, b in pairs)


def _log_ratio(evidences: list[LogEvidence]) -> tuple[float, float]:
    """Return the log of the second evidence over the first, and its standard error."""
    null, full = evidences
    return full.value - null.value, math.hypot(null.se, full.se)
