"""Errors and warnings about data that do not suit a model, for every method of fitting."""

import numpy as np
import pandas as pd

from bayes_crm.data.layouts.start_stop import stretches_in
from bayes_crm.data.time_unit import unit_of
from bayes_crm.data.unused_columns.row_sample import factorize
from bayes_crm.data.unused_columns.unused import repeated_unit_warnings, unused_column_warnings
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import DataError, list_rows, subject
from bayes_crm.lifetime.curves import Curves
from bayes_crm.lifetime.likelihood import lot_terms
from bayes_crm.likelihood.binding import Likelihood, occupied
from bayes_crm.likelihood.failures_while_off import check_failures_while_off
from bayes_crm.likelihood.histories import HISTORY
from bayes_crm.likelihood.initial_change import check_initial_change
from bayes_crm.likelihood.lot_truncation import check_whole_lots
from bayes_crm.likelihood.memory import check_memory
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.likelihood.tiny_stress import tiny_stresses
from bayes_crm.likelihood.unit_dependence import unit_dependence
from bayes_crm.likelihood.unreached import check_changes
from bayes_crm.spec.arguments import MAX_STEPS
from bayes_crm.spec.description import Spec, covariates, remedy_for_steps, stress_names, variables
from bayes_crm.spec.estimated_lag import mixed_changes
from bayes_crm.spec.formula import parse
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.schedule import check_time_unit, level_at
from bayes_crm.spec.steps import Steps

_PLATEAU = 0.05
_FEW_LOTS = 5
_ROUGH = 0.1
VAGUE_LAG = 0.7
"""An interval that spans this share of the lag's range says little."""


def _profiles(likelihood: Likelihood, frame: pd.DataFrame) -> list[str]:
    spec = likelihood.spec
    used = variables(likelihood.spec)
    if "" in spec.schedules:
        if "profile" in frame and find("profile", used) is None and frame["profile"].nunique() > 1:
            return [
                "The data have several profiles, but the model gives all units one schedule. "
                "For one each, use steps={'A': Steps(…), 'B': Steps(…)}."
            ]
        return []
    seen: dict[int, set[tuple[float, ...]]] = {}
    for schedule in spec.schedules.values():
        if not isinstance(schedule, Steps) or len(schedule) > MAX_STEPS:
            continue
        for j in range(len(schedule)):
            seen.setdefault(j, set()).add(
                tuple(schedule.stresses[s][j] for s in stress_names(spec))
            )
    is_modelled = any(find(name, used) for name in (*stress_names(spec), "profile"))
    if any(len(levels) > 1 for levels in seen.values()) and ("step" in used or not is_modelled):
        return [
            "The profiles differ in stress at the same step, yet a parameter has one value for "
            f"that step in all of them. To distinguish them, {remedy_for_steps(spec)}."
        ]
    return []


def _stress_disagreements(likelihood: Likelihood, frame: pd.DataFrame) -> list[str]:
    sample = likelihood.sample
    notes = []
    for name in set(variables(likelihood.spec)) - {"step", *covariates(likelihood.spec)}:
        column = find(name, frame.columns)
        if column is not None and frame[column].dtype.kind in "iuf":
            patterns = likelihood.patterns
            planned = np.zeros(len(sample.time))
            for i, schedule in enumerate(patterns.schedules):
                own = patterns.profile[sample.pattern] == i
                planned[own] = level_at(
                    schedule, find(name, stress_names(likelihood.spec)), sample.time[own]
                )
            recorded = frame[column].to_numpy(dtype=float, na_value=np.nan)
            differs = ~np.isclose(recorded, planned, rtol=1e-3)
            differs &= ~np.isnan(recorded)
            if differs.any():
                notes.append(
                    f"{name!r} is taken from Steps, but the data's column of that name disagrees "
                    f"with it in {list_rows(frame.index[differs])}. Check the schedule, or "
                    "rename the column."
                )
    return notes


def unused_columns(spec: Spec, frame: pd.DataFrame) -> list[str]:
    """Return the columns that a fit does not use."""
    used = {"time", "event", "count", "entry", "last_ok", "right_truncation"}
    used |= {find(name, frame.columns) for name in covariates(spec)}
    used |= {"serial"} if stretches_in(frame) else set()
    used |= {find(spec.lot.column, frame.columns)} if spec.lot else set()
    used |= {"cause"} if spec.competing else set()
    used |= set() if "" in spec.schedules else {"profile"}
    return [name for name in frame.columns if name not in used]


def _is_per_unit(frame: pd.DataFrame, name: str) -> bool:
    """Tell whether no serial has two values in a column."""
    codes = factorize(frame[name])[0]
    serials = pd.factorize(frame["serial"])[0]
    pairs = pd.DataFrame({"serial": serials, "code": codes})[codes >= 0].drop_duplicates()
    return bool(pairs["serial"].is_unique)


def ignored_columns(spec: Spec, frame: pd.DataFrame) -> list[str]:
    """Warn of unused columns that look as if they say something of the outcomes."""
    known = ("cause", "profile", *stress_names(spec))
    unused = [name for name in unused_columns(spec, frame) if find(name, known) is None]
    if stretches_in(frame):
        # A column that changes within a history describes a stretch, and not the unit's outcome.
        unused = [name for name in unused if _is_per_unit(frame, name)]
        return unused_column_warnings(occupied(frame).drop(columns=[HISTORY, "serial"]), unused)
    return unused_column_warnings(frame, unused) + repeated_unit_warnings(frame)


def _few_lots(likelihood: Likelihood) -> list[str]:
    if (term := likelihood.spec.lot) is None or likelihood.patterns.lot is None:
        return []
    name = f"sd[{term.column}]"
    if name in likelihood.layout.fixed:
        return []
    if (count := likelihood.patterns.lot.max() + 1) < 2:
        raise DataError(
            f"Column {term.column!r} has one value, so the variation between lots cannot be "
            f"estimated. Drop (1|{term.column}); the answers then apply to that lot alone."
        )
    if count >= _FEW_LOTS:
        return []
    if name in with_stated_priors(likelihood.layout):
        prior = "your prior"
        remedy = "Test more lots to depend on it less."
    else:
        prior = "the prior"
        remedy = "Test more lots, or state what you know, as in priors={'sd': 'Between(0.1, 0.5)'}."
    return [
        f"With only {count} lots, the data say little about sd[{term.column}]: in a posterior "
        f"{prior} determines it, and maximum likelihood underestimates it. Bounds for a new lot "
        f"depend on it. {remedy}"
    ]


def rough_quadrature(likelihood: Likelihood, coef: np.ndarray) -> list[str]:
    """Warn if a much finer rule for the lots' effects gives another log-likelihood."""
    system = likelihood.population.system
    if system.lots is None:
        return []
    finer = system._replace(lots=system.lots.refined())
    with np.errstate(all="ignore"):
        gap = abs(lot_terms(NUMPY, finer, coef, likelihood.blocks).sum() - likelihood.loglik(coef))
    if gap < _ROUGH:
        return []
    return [
        f"The lots differ so much that the integral over their effects has an error of {gap:.2g} "
        "in the log-likelihood. The estimate of their standard deviation is only approximate. To "
        "avoid this, give each lot a fixed effect with C(…)."
    ]


def _mixed_lags(likelihood: Likelihood) -> list[str]:
    """Warn where lag="step" gives a rise and a fall the same lag, as in a crossover design."""
    if likelihood.spec.lag != "step":
        return []
    blocks = [block for block in likelihood.layout.blocks if block.parameter == "lag"]
    estimated = {int(term) for block in blocks for term in block.terms}
    mixed = [j for j in mixed_changes(likelihood.patterns.schedules) if j in estimated]
    if not mixed:
        return []
    return [
        f"Change {mixed[0]} raises the stress for some units and lowers it for others, and "
        f"lag[{mixed[0]}] is one lag for both. To give a rise and a fall their own lags, write "
        "lag= as a formula on the stress, with bridge='exponential'."
    ]


def check(likelihood: Likelihood, frame: pd.DataFrame, bayes: bool) -> list[str]:
    """Refuse data that cannot be meant for this model; return warnings about the rest."""
    check_memory(likelihood.pooled)
    spec = likelihood.spec
    sample = likelihood.sample
    for schedule in spec.schedules.values():
        check_time_unit(schedule, unit_of(frame))
    notes = ignored_columns(spec, frame)
    frame = occupied(frame)
    if not np.any(sample.time > sample.entry):
        raise DataError("No unit spent any time on test. Check the time and entry columns.")
    if spec.latent is not None and likelihood.pooled.population.level.max() < 0:
        raise DataError(
            f"latent={spec.latent!r} estimates weights from the rows where that column is empty, "
            "and there are none. Drop latent=, or add the field units."
        )
    if spec.has_lag and spec.steps is None and likelihood.patterns.steps == 1:
        raise DataError(
            "A lag needs a stress change, and no stress of a formula changes within any unit. Give "
            "start-stop rows, add steps=Steps(at=[…]), or drop the lag."
        )
    check_failures_while_off(likelihood, frame)
    notes += check_changes(likelihood, bayes) + check_initial_change(likelihood, bayes)
    notes += _profiles(likelihood, frame) + _stress_disagreements(likelihood, frame)
    notes += _mixed_lags(likelihood.pooled)
    check_whole_lots(likelihood)
    notes += _few_lots(likelihood) + unit_dependence(likelihood.pooled)
    notes += tiny_stresses(likelihood.pooled) if bayes else []
    masked = sample.event & (sample.cause < 0)
    if masked.any():
        notes.append(
            f"The failures in {list_rows(frame.index[masked])} have no cause. They count as "
            "failures of any mode, which is right only if the cause is missing with the same "
            "probability for every mode."
        )
    return notes + likelihood.layout.warnings(likelihood.pooled.patterns)


def without_failures(likelihood: Likelihood) -> list[str]:
    """Return the free rates and scales whose step or group has no failure."""
    return [
        working_parameter.block.names[i - working_parameter.block.start]
        for i, working_parameter in enumerate(likelihood.coordinates.parameters)
        if working_parameter.role == "level" and working_parameter.failures == 0
    ]


def empty_groups(likelihood: Likelihood) -> list[str]:
    """Warn where a formula lets the life of some units grow for ever, as none of them failed."""
    coordinates = likelihood.coordinates
    patterns = likelihood.patterns
    notes = []
    for block in (block for block in coordinates.centres if block.kind == "formula"):
        table = coordinates.life_tables[block.mode]
        design = coordinates.system.modes[block.mode].design(block.parameter)
        failing = design[:, table.failures > 0]
        sizes, axes = np.linalg.eigh(failing @ failing.T)
        loose = axes[:, sizes <= 1e-10 * sizes.max()].T @ design * (table.reached > 0)
        if not len(cells := np.flatnonzero((np.abs(loose) > 1e-6).any(axis=0))):
            continue
        names = parse(likelihood.layout.encoders[block.parameter].text).variables
        columns = {name: patterns.by_cell(name)[cells[:1000]] for name in names}
        groups = [
            ", ".join(f"{name} = {label(value)}" for name, value in zip(names, row, strict=True))
            for row in dict.fromkeys(zip(*columns.values(), strict=True))
        ]
        cause = (
            f" of cause {likelihood.layout.causes[block.mode]}" if likelihood.layout.causes else ""
        )
        if len(groups) > 4:
            groups[4:] = ["…"]
        notes.append(
            f"No failure{cause} was seen at {'; '.join(groups)}, and the other units do not "
            f"determine {block.variable} there. The data give only a lower limit for that life: "
            "report lower bounds, since the prior determines the estimate and the upper bound."
        )
    return notes


def plateau(likelihood: Likelihood, coef: np.ndarray) -> list[str]:
    """Warn of each estimated cure fraction that the survival curve has not levelled off to."""
    blocks = [b for b in likelihood.layout.blocks if b.parameter == "cure" and b.stop > b.start]
    if not blocks:
        return []
    population = likelihood.population
    sample = likelihood.sample
    last = np.zeros(len(likelihood.patterns.schedules))
    np.maximum.at(last, likelihood.patterns.profile[sample.pattern], sample.time)
    states = Curves(population, coef[None]).states(last[likelihood.patterns.profile, None])
    notes = []
    for block in blocks:
        left = np.average(
            np.exp(-states[block.mode].cumulative_hazard[0, :, 0]), weights=population.share
        )
        if left > _PLATEAU:
            notes.append(
                f"The data show no plateau for {block.variable}: by the fit, {left:.0%} of the "
                "units that can fail are still running at the last observation. So the cure "
                "fraction is only weakly identifiable, and depends on the tail of the family. "
                "Report its interval and not its estimate, or test for longer."
            )
    return notes


def lag_subject(likelihood: Likelihood, place: int) -> str:
    """Return the name of the lag, as a time, that a working coordinate stands for."""
    layout = likelihood.layout
    block = layout.block_at(place)
    if block.kind != "formula":
        return layout.names[place]
    term = block.terms[place - block.start]
    of_mode = f" of cause {layout.causes[block.mode]}" if layout.causes else ""
    return f"the typical lag{of_mode}" + ("" if term == "Intercept" else f" at {term}")


def vague_lag(
    name: str, lower: float, upper: float, span: tuple[float, float], kind: str
) -> list[str]:
    """Warn if a lag's 95% interval, of the `kind` "confidence" or "credible", is very wide."""
    if upper - lower < VAGUE_LAG * (span[1] - span[0]):
        return []
    subject = "the lag" if name == "lag" else name
    keyword = "fixed" if "[" in name else "lag"
    return [
        f"These data barely determine {subject}: its 95% {kind} interval, {lower:.3g} to "
        f"{upper:.3g}, covers most of the range allowed, {span[0]:.3g} to {span[1]:.3g}. The "
        f"other intervals include this uncertainty. If you know the lag, fix it with {keyword}=."
    ]


def overflow(likelihood: Likelihood, coef: np.ndarray) -> list[str]:
    """Warn of parameters (one vector, or draws) that are too large or small to print."""
    layout = likelihood.layout
    size = np.abs(np.median(np.atleast_2d(layout.linked(coef)), axis=0))
    names = np.array(layout.names)[(layout.links == "log") & (size > 700)]
    if not len(names):
        return []
    return [
        f"In this time unit {subject(names, 'is', 'are')} beyond the range of floating point, and "
        "will show as 0 or inf. The curves are unaffected. Use scale in place of rate, or a "
        "larger unit."
    ]
