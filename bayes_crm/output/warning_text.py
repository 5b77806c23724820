"""The warnings of several fits of the same data, each said once."""

import re
from collections.abc import Sequence
from itertools import takewhile

from bayes_crm.answers.in_use import Answer
from bayes_crm.answers.record import FitRecord
from bayes_crm.errors import listed_with_and
from bayes_crm.output import text


def _sentences(warning: str) -> list[str]:
    """Return a warning's sentences. A colon ends the first, which names what was found."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", warning)
    finding, colon, detail = first.partition(": ")
    return [f"{finding}.", detail, *rest] if colon else [first, *rest]


def _shared_length(each: Sequence[Sequence[str]]) -> int:
    """Return the number of sentences with which all begin."""
    return len(list(takewhile(lambda same: len(set(same)) == 1, zip(*each, strict=False))))


def _as_one(versions: dict[str, str]) -> str:
    """Return one warning from each method's version: what they share, around what differs."""
    methods = listed_with_and(versions)
    if len(distinct := set(versions.values())) == 1:
        return f"{methods}: {distinct.pop()}"
    each = list(map(_sentences, versions.values()))
    start = _shared_length(each)
    end = _shared_length([own[start:][::-1] for own in each])
    differing = [
        f"({name}: {' '.join(middle)})"
        for name, own in zip(versions, each, strict=True)
        if (middle := own[start : len(own) - end])
    ]
    first = each[0]
    return " ".join([f"{methods}:", *first[:start], *differing, *first[len(first) - end :]])


def each_once(names: Sequence[str], warnings: Sequence[Sequence[str]]) -> list[str]:
    """Return one warning for each finding, after the names of the methods that made it."""
    found: dict[tuple[str, int], dict[str, str]] = {}
    for name, own in zip(names, warnings, strict=True):
        findings = []
        for warning in dict.fromkeys(own):
            finding = _sentences(warning)[0]
            findings.append(finding)  # one fit may make the same finding about two things
            found.setdefault((finding, findings.count(finding)), {})[name] = warning
    return list(map(_as_one, found.values()))


def fit_warnings(
    fits: Sequence[FitRecord], answers: Sequence[Answer], said: Sequence[str] = ()
) -> list[str]:
    """Return the warnings of some fits and of any answers, without those already `said`."""
    of_answers = [found.warnings for found in answers] or [[] for _ in fits]
    warnings = [
        [each for each in (*own, *fit.result.warnings) if not any(each in old for old in said)]
        for fit, own in zip(fits, of_answers, strict=True)
    ]
    return each_once(text.labels(fits), warnings)
