"""Results as text, for a terminal and for a notebook."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.lifetime.rules import locate
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.diagnostics import unused_columns
from bayes_crm.spec.formula import parse

_MOST_NAMES = 50
_FORMATS = {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}


def outcomes(likelihood: Likelihood) -> str:
    """Say how many failed, in each step and of each cause, and how many survived."""
    sample, steps = likelihood.sample, likelihood.patterns.steps
    failed, parts = sample.select(sample.event), []
    if steps > 1:
        step = locate(likelihood.population.changes, failed.pattern, failed.time).cell % steps
        counts = np.bincount(step, failed.count, steps)
        found = "found " * bool(sample.inspected.any())
        parts.append(", ".join(f"{n:,.0f} {found}in step {j + 1}" for j, n in enumerate(counts)))
    if causes := likelihood.layout.causes:
        counts = np.bincount(failed.cause + 1, failed.count, len(causes) + 1)[1:]
        parts.append(
            ", ".join(f"{n:,.0f} of cause {c}" for c, n in zip(causes, counts, strict=True))
        )
    total, detail = int(failed.count.sum()), f" ({'; '.join(parts)})" if parts else ""
    units = likelihood.units
    return f"{units:,} units: {total:,} failed{detail}, {units - total:,} survived"


def readings(likelihood: Likelihood, frame: pd.DataFrame) -> list[str]:
    """Say which terms the formulas came to, and which columns the model passed over."""
    lines = [
        f"{name} = {encoder.text!r} has the terms {parse(encoder.text).reading}"
        for name, encoder in likelihood.layout.encoders.items()
        if not parse(encoder.text).is_plain_sum
    ]
    if unused := unused_columns(likelihood.spec, frame):
        more = f" and {len(unused) - _MOST_NAMES:,} more" if len(unused) > _MOST_NAMES else ""
        lines.append(f"Columns not used: {', '.join(unused[:_MOST_NAMES])}{more}")
    return lines


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its numbers as text, to four figures."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values
        pattern = _FORMATS.get(str(values.name), "{:.4g}")
        return values.map(
            lambda x: (
                "-" if np.isnan(x) else (f"{x:.0f}" if 1e4 <= abs(x) < 1e7 else pattern.format(x))
            )
        )

    return table.apply(column) if len(table) else table


def labelled(fits: Sequence[Any], prob: float = 0.95) -> dict[str, pd.DataFrame]:
    """Return each fit's estimates and limits under the name of its method."""
    found: dict[str, pd.DataFrame] = {}
    for fit in fits:
        name = fit._label + " 2" * (fit._label in found)
        found[name] = fit.summary(prob)[["estimate", "lower", "upper"]]
    return found


def side_by_side(fits: Sequence[Any]) -> pd.DataFrame:
    """Return the fits' estimates and limits in one table."""
    return pd.concat(labelled(fits), axis=1)


def listing(sections: dict[str, list[str]]) -> list[str]:
    """Return lines for the sections that are not empty."""
    lines = []
    for title, items in sections.items():
        if items:
            lines += ["", f"{title}:"]
            lines += [
                textwrap.fill(i, 100, initial_indent="- ", subsequent_indent="  ") for i in items
            ]
    return lines


class Page(NamedTuple):
    """Some lines, a table, and lists under headings."""

    heading: list[str]
    table: pd.DataFrame
    sections: dict[str, list[str]]

    def plain(self) -> str:
        return "\n".join(
            [*self.heading, "", rounded(self.table).to_string(), *listing(self.sections)]
        )

    def html(self) -> str:
        first, *rest = map(html.escape, self.heading)
        parts = [f"<p><b>{first}</b><br>{'<br>'.join(rest)}</p>", rounded(self.table).to_html()]
        for title, items in self.sections.items():
            if items:
                entries = "".join(f"<li>{html.escape(item)}</li>" for item in items)
                parts.append(f"<p><b>{title}</b></p><ul>{entries}</ul>")
        return f"<div>{''.join(parts)}</div>"
