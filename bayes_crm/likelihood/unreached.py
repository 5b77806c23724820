"""Tests that ended before some change of stress, and what their data then cannot determine."""

from itertools import compress

import numpy as np

from bayes_crm.errors import DataError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import LAG_KINDS, Block
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.spec.description import remedy_for_steps, step_count, variables


def check_changes(likelihood: Likelihood, bayes: bool) -> list[str]:
    """Refuse a schedule of which the test ran too little. A law does without the later steps."""
    if likelihood.borrowing is not None:
        return check_changes(likelihood.pooled, bayes) or _new_test_note(likelihood)
    changes = likelihood.population.changes
    last = likelihood.sample.time.max()
    known = changes[np.isfinite(changes)]
    if not len(known):
        return []
    if known.min() >= last:
        return [_first_step_note(likelihood, known.min(), bayes)]
    stated = with_stated_priors(likelihood.layout) if bayes else []
    if "step" in variables(likelihood.spec):
        # A cycle's steps come round again.
        begins = changes[:, : step_count(likelihood.spec) - 1].min(axis=0)
        unreached = np.flatnonzero(begins >= last)
        if unreached.size and _undetermined(likelihood, stated):
            raise DataError(
                f"The test ended at {last:g}, before step {unreached[0] + 2} began at "
                f"{begins[unreached[0]]:g}, so that step's parameters cannot be estimated. "
                "Leave out the changes that the test never reached, or "
                f"{remedy_for_steps(likelihood.spec)}."
            )
    lags = (block for block in likelihood.layout.blocks if block.parameter == "lag")
    if missing := [n for b in lags for n in _unreached_lags(likelihood, b) if n not in stated]:
        raise DataError(
            f"The test ended at {last:g}, before the change that has {', '.join(missing)}, so "
            "that cannot be estimated. Leave out the changes that the test never reached, or use "
            "lag='estimate'."
        )
    return []


def _new_test_note(likelihood: Likelihood) -> list[str]:
    """Warn of new data that are still in their first step, where an earlier test went further."""
    change = likelihood.population.changes.min(initial=np.inf)
    last = likelihood.sample.time.max()
    if not last <= change < np.inf:
        return []
    return [
        f"No change of stress was reached in the new data. The stress first changes at {change:g}, "
        f"but their last observation is at {last:g}. If the test did pass a change, the two are in "
        "different units, and this fit is wrong."
    ]


def _first_step_note(likelihood: Likelihood, change: float, bayes: bool) -> str:
    """Return the note on a test that is still in its first step, if the model is identifiable."""
    layout = likelihood.layout
    facts = (
        f"The stress first changes at {change:g}, but the last observation is at "
        f"{likelihood.sample.time.max():g}."
    )
    stated = with_stated_priors(layout)
    if missing := _undetermined(likelihood, stated):
        raise DataError(
            f"{facts} Usually the two are in different units: give both in the same one. If the "
            f"test is still in its first step, its data cannot determine {', '.join(missing)}: "
            "leave out the changes, or use model.sample(data) and state what you know with priors=."
        )
    from_priors = ", ".join(name for name in _undetermined(likelihood, []) if name in stated)
    if from_priors and not bayes:
        raise DataError(
            f"{facts} So the data cannot determine {from_priors}, and this fit ignores your prior. "
            "Use model.sample(data), or check that times and changes are in the same unit."
        )
    if from_priors:
        facts += f" Answers at other stresses depend on your prior for {from_priors}."
    return (
        f"No change of stress was reached. {facts} If the test did pass a change, the two "
        "are in different units, and this fit is wrong."
    )


def _undetermined(likelihood: Likelihood, known: list[str]) -> list[str]:
    """Return the parameters that the steps so far do not determine, given those that are known."""
    found = []
    for block in likelihood.layout.blocks:
        if block.parameter == "lag":
            found += [name for name in _unreached_lags(likelihood, block) if name not in known]
        elif block.kind in ("step", "formula"):
            found += undetermined_terms(likelihood, block, known, _reached(likelihood).ravel())
    return found


def _unreached_lags(likelihood: Likelihood, block: Block) -> list[str]:
    """Return the lags of the changes that came after the last observation."""
    lagged = _reached(likelihood)
    lagged[:, 0] = False
    lag = likelihood.population.system.modes[block.mode].lag
    if block.kind not in LAG_KINDS or lag is None or lag.design is None:
        return [] if lagged.any() else block.names
    return list(compress(block.names, lag.design @ lagged.ravel() == 0))


def _reached(likelihood: Likelihood) -> np.ndarray:
    """Return which steps began before the last observation: patterns × steps."""
    starts = np.pad(likelihood.population.changes, ((0, 0), (1, 0)))
    return np.asarray(starts < likelihood.sample.time.max())


def undetermined_terms(
    likelihood: Likelihood, block: Block, known: list[str], cells: np.ndarray
) -> list[str]:
    """Return the terms of which some combination is 0 in all the cells of a mask."""
    unknown = np.isin(block.names, known, invert=True)
    mode = likelihood.population.system.modes[block.mode]
    if block.parameter == "cure" or not unknown.any():
        return []
    design = mode.design(block.parameter)[np.ix_(unknown, cells)]
    design /= np.maximum(np.linalg.norm(design, axis=1, keepdims=True), 1e-300)
    sizes, axes = np.linalg.eigh(design @ design.T)
    is_free = (np.abs(axes[:, sizes < 1e-12]) > 1e-6).any(axis=1)
    names = np.array(block.names)[unknown][is_free].tolist()
    # An intercept is undetermined only through a slope, which is the one to give a prior.
    return [name for name in names if not name.endswith("[Intercept]")] or names
