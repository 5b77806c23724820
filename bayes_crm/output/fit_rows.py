"""Fits as the rows of one table: their numbers, and the notes that keep them from misleading."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.summaries import information_criteria
from bayes_crm.checks.significance import TestResult, ks_distance
from bayes_crm.output import text
from bayes_crm.output.typeset import Cell, Table, significant, with_error

_MEASURES = {"loglik": "Log-likelihood", "aic": "AIC", "ks": "KS", "p_value": "p-value"}
_AT_AN_END = 1e-4  # a search only approaches the end of a share's range
_SHORTEST_CLAUSE = 5  # words
_BOUNDARY = "At the boundary of its range, so it has no standard error."
_NOT_ESTIMABLE = "Not estimable: the estimate tends to 0 or infinity, or it is not identifiable."
_PROFILED = "Estimated by its profile, which gives no standard error."
_NO_ERROR = "The standard error could not be computed."
_MEDIAN = "The posterior median, since the mean and the SD are unstable (heavy tail)."
_NOT_MAXIMUM = "At the least squares estimate. It is not the maximum, so there is no AIC."


class Row(NamedTuple):
    """A fit, and its Kolmogorov-Smirnov test if there was a bootstrap."""

    fit: FitRecord
    test: TestResult | None = None

    def measures(self) -> dict[str, float]:
        """Return the measures of fit that this estimator has."""
        fit = self.fit
        found = {}
        if fit.method != "bayes":
            found["loglik"] = fit.estimate.loglik
        if fit.method in ("direct", "em"):
            found["aic"] = information_criteria(fit)[0]
        found["ks"] = ks_distance(fit.likelihood, fit.typical)
        if self.test is not None:
            found["p_value"] = self.test.p_value
        return found


def _merged(lists: Iterable[list[str]]) -> list[str]:
    """Return each name once, with a new one placed before the next of its own list."""
    merged: list[str] = []
    for names in lists:
        place = len(merged)
        for name in reversed(names):
            if name in merged:
                place = merged.index(name)
            else:
                merged.insert(place, name)
    return merged


def numbers(rows: Mapping[str, Row]) -> pd.DataFrame:
    """Return each fit's estimates, their errors and its measures of fit, unrounded."""
    names = _merged(list(row.fit.layout.names) for row in rows.values())
    estimates = pd.DataFrame({name: row.fit.estimates() for name, row in rows.items()})
    errors = pd.DataFrame({name: row.fit.spread() for name, row in rows.items()})
    measures = pd.DataFrame({name: row.measures() for name, row in rows.items()})
    parts = {
        "estimate": estimates.reindex(names),
        "se": errors.reindex(names),
        "fit": measures.reindex([name for name in _MEASURES if name in measures.index]),
    }
    return pd.concat(parts).T


def _at_boundary(fit: FitRecord, name: str, value: float, digits: int) -> Cell:
    """Return the end of the range, and never the arbitrary value at which a search stopped."""
    layout = fit.layout
    place = layout.names.index(name)
    if place in layout.kinked:
        return Cell(significant(value, digits), notes=(_BOUNDARY,))
    is_sd = any(block.kind == "sd" and name in block.names for block in layout.blocks)
    is_share = layout.links[place] == "logit"
    if (is_sd and value < _AT_AN_END) or (is_share and min(value, 1 - value) < _AT_AN_END):
        return Cell(str(round(value)), notes=(_BOUNDARY,))
    return Cell("n.e.", notes=(_NOT_ESTIMABLE,))


def _fixed_values(fit: FitRecord, with_lag: bool) -> dict[str, float]:
    """Return the parameters that were not estimated, however the model states them."""
    spec = fit.spec
    fixed = {name: value for name, value in spec.arguments.items() if isinstance(value, float)}
    fixed |= fit.layout.fixed
    if isinstance(spec.lag, tuple):
        fixed |= {f"lag[{change}]": lag for change, lag in enumerate(spec.lag, 1)}
    elif with_lag and not isinstance(spec.lag, str) and fit.likelihood.patterns.steps > 1:
        fixed["lag"] = spec.lag
    return fixed


def _parameter(
    fit: FitRecord, name: str, found: pd.Series, fixed: Mapping[str, float], digits: int
) -> Cell:
    if name not in fit.layout.names:
        return Cell(f"{fixed[name]:g}", "fixed") if name in fixed else Cell()
    value = found["estimate", name]
    error = found["se", name]
    if name in fit.at_boundary:
        return _at_boundary(fit, name, value, digits)
    if fit.method == "bayes" and name in fit.posterior.medians:
        return Cell(significant(value, digits), notes=(_MEDIAN,))
    if not np.isfinite(error):
        is_profiled = fit.layout.names.index(name) in fit.layout.kinked
        return Cell(significant(value, digits), notes=(_PROFILED if is_profiled else _NO_ERROR,))
    return Cell(*with_error(value, error, digits))


def _measure(fit: FitRecord, name: str, value: float) -> Cell:
    if np.isnan(value):
        return Cell()
    if name == "p_value" and value < 0.01:
        return Cell(significant(value, 2))
    if name in ("ks", "p_value"):
        return Cell(f"{value:.3f}" if value >= 0.01 else f"{value:.4f}")
    is_lower = name == "loglik" and fit.method == "least_squares"
    return Cell(f"{value:z.2f}", notes=(_NOT_MAXIMUM,) if is_lower else ())


def _problem(warning: str) -> str:
    """Return a warning's first sentence, without the details that follow a whole clause."""
    sentence = re.split(r"(?<=\.) (?=[A-Z])", warning)[0]
    clause, colon, _ = sentence.partition(": ")
    return f"{clause}." if colon and len(clause.split()) >= _SHORTEST_CLAUSE else sentence


def _cautions(row: Row) -> tuple[str, ...]:
    warnings = [*row.fit.result.warnings, *(row.test.warnings if row.test else ())]
    notes = [f"Warning: {_problem(each)}" for each in warnings]
    if row.fit.earlier:
        notes.append("The posterior also uses an earlier test.")
    return tuple(dict.fromkeys(notes))


def _data_sets(fits: list[FitRecord]) -> list[int]:
    """Number the fits' data, from 1."""
    prints = [fit.likelihood.sample.fingerprint() for fit in fits]
    distinct = list(dict.fromkeys(prints))
    return [distinct.index(each) + 1 for each in prints]


def _data_set(number: int, fit: FitRecord) -> Cell:
    size = f"n = {fit.likelihood.units:,}"
    return Cell(f"set {number}", f"{size}, {fit.time_unit}" if fit.time_unit else size)


def _key(rows: list[Row]) -> list[str]:
    fits = [row.fit for row in rows]
    is_bayes = [fit.method == "bayes" for fit in fits]
    key = []
    if not all(is_bayes):
        methods = {text.label(fit) for fit in fits}
        known = {"MLE": "Maximum likelihood estimates", "least squares": "Least squares estimates"}
        what = known[methods.pop()] if len(methods) == 1 else "Estimates"
        key.append(f"{what}, with standard errors in brackets.")
    if any(is_bayes):
        key.append(
            "Posterior means, with posterior SDs in brackets."
            if all(is_bayes)
            else "A posterior has means and SDs, and no maximised likelihood or AIC."
        )
    where = ", for a posterior at its median" if any(is_bayes) else ""
    key.append(f"KS is the Kolmogorov-Smirnov distance{where}.")
    if any(row.test for row in rows):
        key.append("Its p-value is from a parametric bootstrap.")
    units = {fit.time_unit for fit in fits}
    if len(units) == 1 and (unit := units.pop()):
        key.append(f"Times are in {unit}.")
    if len({fit.layout.family.formula for fit in fits}) > 1:
        key.append("The meaning of a parameter depends on the family.")
    if len({fit.spec.cumulative for fit in fits if fit.likelihood.patterns.steps > 1}) > 1:
        key.append("A step's parameters differ in meaning between cumulative risk and exposure.")
    if any(fit.spec.has_lag and fit.spec.bridge == "exponential" for fit in fits):
        key.append("The lag of an exponential bridge is a time constant.")
    if max(_data_sets(fits)) > 1:
        key.append("Log-likelihoods and AICs of different data cannot be compared.")
    return key


def _labels(rows: Mapping[str, Row]) -> dict[str, list[Cell]]:
    """Return the columns that say what each row is, leaving out what is the same for all."""
    fits = [row.fit for row in rows.values()]
    columns = {"Model": [Cell(name, notes=_cautions(row)) for name, row in rows.items()]}
    methods = [text.label(fit) for fit in fits]
    if len(set(methods)) > 1 and methods != list(rows):
        columns["Method"] = [Cell(method) for method in methods]
    if max(data_sets := _data_sets(fits)) > 1:
        columns["Data"] = list(map(_data_set, data_sets, fits))
    return columns


def typeset(rows: Mapping[str, Row], found: pd.DataFrame, digits: int) -> Table:
    """Return the table of some fits, given their `numbers`."""
    fits = [row.fit for row in rows.values()]
    with_lag = any(fit.spec.has_lag for fit in fits)  # a lag of 0 is worth showing beside another
    fixed = [_fixed_values(fit, with_lag) for fit in fits]
    estimated = [name for part, name in found.columns if part == "estimate"]
    parameters = list(dict.fromkeys([*estimated, *(name for own in fixed for name in own)]))
    measures = list(found["fit"])
    labels = _labels(rows)
    cells = []
    for k, fit in enumerate(fits):
        own = found.iloc[k]
        cells.append(
            [column[k] for column in labels.values()]
            + [_parameter(fit, name, own, fixed[k], digits) for name in parameters]
            + [_measure(fit, name, own["fit", name]) for name in measures]
        )
    headings = [*labels, *parameters, *(_MEASURES[name] for name in measures)]
    return Table(headings, cells, len(labels), _key(list(rows.values())))
