"""A model's parameters from the probabilities of failure by given times at given stresses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from bayes_crm.answers import questions
from bayes_crm.answers.scenario import settings
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, warn
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.likelihood import values
from bayes_crm.likelihood.binding import lay_out
from bayes_crm.likelihood.fixed_values import with_energies
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.setting import scenario
from bayes_crm.spec.description import Spec
from bayes_crm.spec.energy import ENERGY
from bayes_crm.spec.fixed import check_value, variable_of


def _with_energy(layout: Layout, known: dict[str, Any]) -> dict[str, Any]:
    """Return the known values with each activation energy as its coefficient."""
    energies = {key: value for key, value in known.items() if variable_of(key) == ENERGY}
    others = {key: value for key, value in known.items() if key not in energies}
    if not energies:
        return known
    checked = {key: check_value(key, value) for key, value in energies.items()}
    names = [*layout.names, *layout.fixed]
    return others | with_energies(layout.spec, names, checked, layout.fixed | others)


def _start(
    layout: Layout,
    populations: list[Population],
    times: np.ndarray,
    coef: np.ndarray,
    free: np.ndarray,
) -> np.ndarray:
    """Move the free coefficients of each rate and scale, so that each life is near its time."""
    coef = coef.copy()
    family = layout.family
    for k, mode in enumerate(populations[0].system.modes):
        for i, predictor in enumerate(mode.predictors):
            if predictor.design is None or predictor.name == family.shape_name:
                continue
            each = [population.system.modes[k].predictors for population in populations]
            links = {
                p.name: np.array([own[j].link(coef)[0] for own in each])
                for j, p in enumerate(each[0])
            }
            power_of_time = {"scale": 1, "slope": -2}.get(predictor.name, -1)
            wanted = power_of_time * np.log(times)
            if predictor.name == "rate":
                wanted = family.log_rate(
                    NUMPY,
                    {**{n: v for n, v in links.items() if n != "rate"}, "scale": np.log(times)},
                )
            run = np.arange(predictor.start, predictor.stop)
            design = np.array([np.asarray(own[i].design)[:, 0] for own in each])[:, free[run]]
            coef[run[free[run]]] += np.linalg.lstsq(design, wanted - links[predictor.name])[0]
    return coef


def solve(
    spec: Spec, known: object, failed: ArrayLike, by: ArrayLike, at: Mapping[str, Any] | None
) -> pd.Series:
    """Return every parameter, given some and one failure probability for each of the others."""
    known = values.named_values({} if known is None else known)
    if (rows := values.stand_in(spec, known)) is None:
        raise ModelError(
            "A formula has a categorical term, or a transform that depends on the data. Use "
            "model.given(params, data)."
        )
    layout = lay_out(spec, rows, None, *values.causes_and_levels(spec, known))[0]
    known = values.spelt_out(layout, _with_energy(layout, known))
    columns = [questions.numbers("failed", failed, 1), questions.numbers("by", by)]
    try:
        shares, times, *levels = np.broadcast_arrays(
            *map(np.ravel, [*columns, *(at or {}).values()])
        )
    except (ValueError, AttributeError):
        raise ModelError(
            "failed, by and each stress in at must be single values, or lists of the same length."
        ) from None
    neutral = {"log": 1.0, "logit": 0.1, "identity": 0.0}
    guesses = {name: neutral[link] for name, link in zip(layout.names, layout.links, strict=True)}
    coef = values.coefficients(layout, guesses | known)
    free = np.array([name not in known for name in layout.names[: layout.size]])
    unknown = ", ".join(name for name in layout.names if name not in known) or "none"
    if free.sum() != len(shares) or np.isin(shares, (0, 1)).any() or not np.all(times > 0):
        raise ModelError(
            f"The unknown parameters are: {unknown}. That needs {free.sum()} failure "
            f"probabilities, and failed= has {len(shares)}. Each must be between 0 and 1, with a "
            "time above 0 in by=. Give one for each unknown parameter, and the other parameters "
            "by name."
        )
    table = pd.DataFrame(dict(zip(at or {}, levels, strict=True)), index=range(len(shares)))
    asked = settings(spec, table) if at else [{}] * len(shares)
    units = [scenario(layout, None, setting, None) for setting in asked]
    populations = [layout.population(patterns) for patterns in units]
    warn(layout.warnings(*units))
    coef = _start(layout, populations, times, coef, free)

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        coef[free] = unknowns
        with np.errstate(all="ignore"):
            totals = [
                Curves(p, coef[None]).total(t[None])[0, 0]
                for p, t in zip(populations, times, strict=True)
            ]
        return NUMPY.safe_log(np.array(totals)) - np.log(-np.log1p(-shares))

    found = least_squares(
        residuals, coef[free], "3-point", x_scale="jac", ftol=1e-15, xtol=1e-15, gtol=None
    )
    scaled = found.jac / np.maximum(np.linalg.norm(found.jac, axis=0), 1e-300)
    if np.abs(residuals(found.x)).max() > 1e-7 or np.linalg.cond(scaled) > 1e7:
        raise ModelError(
            f"These failure probabilities do not determine {unknown}. A slope needs two stresses, "
            "and a shape needs two times. The probability must increase with time, and stay below "
            "1 minus any cure fraction."
        )
    return pd.Series(layout.natural(layout.linked(coef)), layout.names)
