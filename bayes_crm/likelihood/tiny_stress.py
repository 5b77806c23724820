"""Warning of a tiny stress that stands for 0 under a power law."""

import re

import numpy as np

from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.spec.labels import find

_GAP = 1e4  # between the two lowest levels
_LOGGED = re.compile(r"\blog(?:10|2)?\((\w+)\)")


def tiny_stresses(likelihood: Likelihood) -> list[str]:
    """Warn where such a stress sets the scale of a slope's default prior."""
    patterns = likelihood.patterns
    if patterns.steps == 1 or any(panels.nodes or panels.off.any() for panels in patterns.panels):
        return []  # a ramp passes through tiny stresses, and a true 0 is not one
    stated = with_stated_priors(likelihood.layout)
    blocks = [block for block in likelihood.coordinates.centres if block.kind == "formula"]
    terms = [name for block in blocks for name in block.names if name not in stated]
    notes = []
    for stress in dict.fromkeys(_LOGGED.findall(" ".join(terms))):
        if find(stress, patterns.panels[0].first) is None:
            continue
        lowest, *others = np.unique(patterns.by_cell(stress))
        if others and others[0] > _GAP * lowest:
            notes.append(
                f"{stress} = {lowest:g} looks like a substitute for 0. Its log is so far from the "
                "others that the default prior pulls the slope towards 0. Use a value near "
                f"{others[0] / 1000:g}, or a law that has a value at 0, or state a prior for the "
                "slope."
            )
    return notes
