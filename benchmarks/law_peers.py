"""What the peers of the `laws` race share: the work, the priors and the prepared data.

A peer samples the vector (log shape or log sigma, intercept at the covariates' centre, slopes),
and returns it with the intercept moved back to zero, where ours is reported and has its prior.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

CHAINS = 4
FORM_PRIOR = (2.0, 1.0)  # the Gamma of a shape or a sigma
COEFFICIENT_SD = 10.0  # of the Normal on each coefficient of the log scale


class UnavailableError(Exception):
    """A peer cannot run on this machine."""


class Problem(NamedTuple):
    kind: str  # "exposure", "weibull" or "lognormal"
    centre: np.ndarray  # of the covariates
    start: np.ndarray  # a rough guess, from the mean log time
    data: dict[str, Any]

    def uncentred(self, draws: np.ndarray) -> np.ndarray:
        draws = np.array(draws)
        draws[..., 1] -= draws[..., 2:] @ self.centre
        return draws


def _start(units: pd.DataFrame, slopes: int) -> np.ndarray:
    return np.array([0.0, np.log(units["time"]).mean(), *np.zeros(slopes)])


def exposure(units: pd.DataFrame, change: float, stresses: list[float]) -> Problem:
    """Split the failures at the change, and merge the survivors, who must all stop together."""
    time = units["time"].to_numpy()
    failed = units["event"].to_numpy() == 1
    (end,) = np.unique(time[~failed])
    early, late = time[failed & (time <= change)], time[failed & (time > change)]
    centre = np.average(stresses, weights=[len(early), len(late)])
    data = {
        "change": change,
        "stress": np.array(stresses) - centre,
        "log_early": np.log(early),
        "late": late - change,
        "end": end - change,
        "survivors": int((~failed).sum()),
    }
    return Problem("exposure", np.array([centre]), _start(units, 1), data)


def regression(units: pd.DataFrame, family: str, covariates: list[str]) -> Problem:
    """Give each unit the row (log time, 1, centred covariates), and sum what can be summed.

    A standardised log time is a row times (1, -coefficients), times the shape or over sigma.
    """
    values = units[covariates].to_numpy()
    failed = units["event"].to_numpy() == 1
    centre = values[failed].mean(axis=0)
    rows = np.column_stack([np.log(units["time"]), np.ones(len(units)), values - centre])
    data: dict[str, Any] = {"failures": int(failed.sum())}
    if family == "weibull":
        data |= {"rows": rows, "totals": rows[failed].sum(axis=0)}
    else:
        data |= {"rows": rows[~failed], "squares": rows[failed].T @ rows[failed]}
    return Problem(family, centre, _start(units, len(covariates)), data)
