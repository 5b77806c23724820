"""The design of an estimated lag. A cell has the lag of the change that opens it."""

import numpy as np

from bayes_crm.likelihood.panels import Panels
from bayes_crm.likelihood.patterns import Patterns


def opened_by_a_change(patterns: Patterns) -> np.ndarray:
    """Return a mask of the cells that have a lag."""
    return np.pad(np.isfinite(patterns.changes()), ((0, 0), (1, 0))).ravel()


def by_change(patterns: Patterns, count: int) -> np.ndarray:
    """Return which of `count` changes opens each cell: changes × cells.

    A change has the number of the step that it ends, so in a cycle the last is that to the start.
    """
    ended = [np.append(-1, panels.source[:-1]) for panels in patterns.panels]
    change = patterns.spread(ended, patterns.steps, -1).ravel()
    return (np.arange(count)[:, None] == change).astype(float)


def as_entered(patterns: Patterns) -> Patterns:
    """Return patterns in which every cell has the stress of a step that some change enters.

    A first step has no lag, and a formula may have no value there, as log(dose) has none at 0.
    """
    changing = [
        j for j, own in enumerate(patterns.panels) if len(own.start) > 1 or own.period < np.inf
    ]
    if not changing:
        return patterns

    def entered(j: int) -> tuple[Panels, np.ndarray]:
        own = patterns.panels[j]
        if own.period < np.inf and 0.0 not in own.start[1:2]:  # a cycle returns to its first step
            return own, patterns.labels[j]
        lender = j if j in changing else changing[0]
        other = patterns.panels[lender]
        index = np.clip(np.arange(len(own.start)), 1, len(other.start) - 1)
        levels = {name: values[index] for name, values in other.first.items()}
        moved = own._replace(first=levels, last=levels, source=other.source[index])
        return moved, patterns.labels[lender]

    panels, labels = zip(*map(entered, range(len(patterns.panels))), strict=True)
    return patterns._replace(panels=panels, labels=labels)
