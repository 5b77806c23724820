"""From parameter values given by name to coefficients."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.errors import ModelError, suggest
from bayes_crm.likelihood.binding import ordered
from bayes_crm.likelihood.blocks import LAG_KINDS
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Levels
from bayes_crm.spec.description import Spec, covariates
from bayes_crm.spec.formula import parse
from bayes_crm.spec.labels import label

_NAME = re.compile(r"(?:(.*?):)?([a-z_]+)(?:\[(.*)\])?")
_WANTED = {
    "formula": "a finite number",
    "lag": "at least 0, and no longer than the time to the next change",
    "time_constant": "at least 0, and finite",
    "log": "positive and finite",
    "logit": "from 0 to 1",
}


def named_values(params: object) -> dict[str, Any]:
    """Return parameters as a dict."""
    if not isinstance(params, Mapping | pd.Series):
        raise ModelError(
            "params must be a dict such as {'shape': 2, 'rate[1]': 0.01}, or a fit's params, "
            f"not {params!r:.80}."
        )
    return {str(name): value for name, value in params.items()}


def causes_and_levels(spec: Spec, values: Mapping[str, Any]) -> tuple[tuple[str, ...], Levels]:
    """Return the failure modes and latent levels that the parameters' names imply."""
    names = dict.fromkeys([*values, *spec.fixed])
    parts = [found.groups() for name in names if (found := _NAME.fullmatch(name))]
    causes = ordered({cause for cause, _, _ in parts if cause}) if spec.competing else ()
    if spec.competing and len(causes) < 2:
        raise ModelError(
            "With competing=True, put the cause before each name: '1:shape', '2:shape'."
        )
    levels: list[str] = [
        term for _, name, term in parts if name == "weight" and term and spec.latent
    ]
    if spec.latent and len(levels) < 2:
        raise ModelError("With latent=, give each level's share: 'weight[30]', 'weight[34]'.")
    numeric = pd.to_numeric(pd.Series(levels), errors="coerce")
    return causes, tuple(sorted(levels if numeric.isna().any() else numeric.astype(float)))


def stand_in(spec: Spec, values: Mapping[str, Any]) -> pd.DataFrame | None:
    """Return rows that determine the formulas' encodings, or None if only real data can."""
    names = covariates(spec)
    parsed = [parse(formula) for formula in spec.formulas.values()]
    learned = any(p.learned or p.categorical & set(names) for p in parsed)
    keys = [*values, *spec.fixed]
    categories = any(f"{name}[" in key.partition("[")[2] for name in names for key in keys)
    if names and (learned or categories):
        return None
    frame = pd.DataFrame({"profile": list(spec.schedules)})
    frame = frame.assign(**{spec.lot.column: 0}) if spec.lot else frame
    return frame.assign(**dict.fromkeys(names, 300.0))  # as good a temperature as any number


def spelt_out(layout: Layout, values: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out 'shape': [2, 1] as 'shape[1]' and 'shape[2]'."""
    found = {}
    blocks = {b.variable: b for b in layout.blocks if b.terms}
    for name, value in values.items():
        if name not in blocks:
            found[name] = value
            continue
        block = blocks[name]
        items = (
            list(value)
            if np.ndim(value)
            else [value] * (len(block.terms) if block.kind in ("step", *LAG_KINDS) else 1)
        )
        if len(items) != len(block.terms) or set(block.names) & set(values):
            raise ModelError(
                f"{name} needs one value for each of {', '.join(block.names)}, given once."
            )
        found |= dict(zip(block.names, items, strict=True))
    return found


def coefficients(layout: Layout, values: Mapping[str, Any]) -> np.ndarray:
    """Return the coefficients of parameters that are given as a fit reports them."""
    given = spelt_out(layout, values)
    for name in given:
        if name in layout.fixed or name in layout.spec.fixed:
            raise ModelError(
                f"The model has {name} fixed. Leave it out here, or change it with "
                "model.replace(fixed=…)."
            )
        if name not in layout.names:
            raise ModelError(
                f"This model has no free parameter {name!r}. {suggest(name, layout.names)}"
            )
    if missing := [name for name in layout.names if name not in given]:
        raise ModelError(f"No value is given for {', '.join(missing)}; params needs every one.")
    parts = [np.zeros(0)]
    for block in (block for block in layout.blocks if block.names):
        rule = block.kind if block.kind in _WANTED else block.link
        natural = np.zeros(len(block.names))
        for i, name in enumerate(block.names):
            low, high = block.range_of(name)
            if rule == "log":
                low = np.nextafter(low, high)
            try:
                natural[i] = np.nan if isinstance(given[name], str | bool) else float(given[name])
            except (TypeError, ValueError):
                natural[i] = np.nan
            if not (low <= natural[i] <= high and np.isfinite(natural[i])):
                raise ModelError(f"{name} must be {_WANTED[rule]}, not {given[name]!r}.")
        with np.errstate(divide="ignore", invalid="ignore"):
            logs, rest = np.maximum(np.log([natural, 1 - natural]), -1000.0)
        if block.kind != "weight":
            parts.append({"identity": natural, "log": logs, "logit": logs - rest}[block.link])
        elif abs(natural.sum() - 1) > 1e-3:
            raise ModelError(f"The weights must sum to 1, not {label(natural.sum())}.")
        else:
            parts.append(logs[1:] - logs[0])
    return np.concatenate(parts)
