"""A stress that a cycle or ramp holds at 0, under a law that has no value there.

Such a cell does no damage, whatever the coefficients. The law is not read at a small stress in
place of the 0: a slope near 0 would then set that cell's hazard freely, and make a false peak.
"""

import numpy as np

from bayes_crm.errors import DataError
from bayes_crm.lifetime.system import Predictor
from bayes_crm.likelihood.encoder import Encoder
from bayes_crm.likelihood.panels import OFF, Panels
from bayes_crm.likelihood.patterns import Patterns

NO_DAMAGE = -float(np.log(OFF))
"""How far the log of a scale is raised in such a cell, or the log of a rate is lowered."""
_SIGNS = {"scale": 1.0, "rate": -1.0, "base": -1.0, "slope": -1.0}


def _switched_on(panels: Panels) -> Panels:
    """Return panels in which a stress that is off has its largest value."""
    first = dict(panels.first)
    last = dict(panels.last)
    for name, levels in panels.first.items():
        both = np.append(levels, panels.last[name])
        largest = both[np.abs(both).argmax()]
        first[name] = np.where(levels == OFF, largest, levels)
        last[name] = np.where(levels == OFF, largest, panels.last[name])
    return panels._replace(first=first, last=last)


def _doubled(panels: Panels) -> Panels:
    """Return panels with twice the trace of stress that marks one as off."""
    first, last = (
        {name: np.where(levels == OFF, 2 * OFF, levels) for name, levels in end.items()}
        for end in (panels.first, panels.last)
    )
    return panels._replace(first=first, last=last)


def encode(
    encoder: Encoder, parameter: str, patterns: Patterns
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a formula's design and offset, with no damage in the cells where it has no value."""
    design, offset = encoder.encode(patterns)
    if not any(panels.off.any() for panels in patterns.panels):
        return design, offset
    nearby = encoder.encode(patterns._replace(panels=tuple(map(_doubled, patterns.panels))))[0]
    undefined = ~np.isclose(design, nearby).all(axis=0)
    if not undefined.any():
        return design, offset
    if parameter == "lag":
        raise DataError(
            f"lag={encoder.text!r} has no value where the stress is 0, and a change enters such a "
            "step. Use a formula that has a value there, or lag='step'."
        )
    # Any finite terms would serve, as the offset outweighs them.
    switched_on = patterns._replace(panels=tuple(map(_switched_on, patterns.panels)))
    design = np.where(undefined, encoder.encode(switched_on)[0], design)
    if parameter not in _SIGNS:
        return design, offset
    return design, np.where(
        undefined, _SIGNS[parameter] * NO_DAMAGE, 0.0 if offset is None else offset
    )


def does_no_damage(level: Predictor, cells: np.ndarray) -> np.ndarray:
    """Tell, of some cells with a stress that is off, whether that switches off a rate or scale."""
    if level.offset is None:
        return np.zeros(len(cells), dtype=bool)
    log_life = _SIGNS[level.name] * level.offset
    return np.asarray(log_life[cells] - log_life.min() > 0.5 * NO_DAMAGE)
