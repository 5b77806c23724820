"""The tested lots' own effects, which the fits integrate out and which are recovered afterwards."""

import numpy as np

from bayes_crm._support.parallel import in_threads
from bayes_crm._support.progress import progress
from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.likelihood import conditional_by_lot
from bayes_crm.lifetime.lots import peaks
from bayes_crm.likelihood.binding import Likelihood

_GRID = (
    1.5 * np.sinh(np.linspace(-2.7, 2.7, 25))[:, None]
)  # SDs from the peak; one tail may be long
_CHUNK = 300_000


def peak_effects(likelihood: Likelihood, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each lot's likeliest effect and its SD (values × lots), given the coefficients."""
    system = likelihood.population.system
    assert system.lots is not None
    sd, conditional = (
        np.exp(coef[:, system.lots.place]),
        conditional_by_lot(NUMPY, system, coef, likelihood.blocks),
    )
    with np.errstate(all="ignore"):
        centre, scale = peaks(NUMPY, system.lots, conditional, sd)
    return centre * sd[:, None], scale * sd[:, None]


def _invert(z: np.ndarray, logs: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return quantiles of densities whose logs run straight between points on the second axis."""
    logs = np.maximum(np.nan_to_num(logs - np.nanmax(logs, axis=1, keepdims=True), nan=-600), -600)
    rise, width = np.diff(logs, axis=1), np.diff(z, axis=1)
    rise = np.where(np.abs(rise) < 1e-9, 1e-9, rise)
    mass = np.exp(logs[:, :-1]) * width * np.expm1(rise) / rise
    total = mass.cumsum(axis=1)
    target = share[:, None] * total[:, -1:]
    piece = np.minimum((total < target).sum(axis=1, keepdims=True), mass.shape[1] - 1)
    start, width, rise, mass, total = (
        np.take_along_axis(x, piece, 1) for x in (z, width, rise, mass, total)
    )
    within = np.clip(1 - (total - target) / mass, 0.0, 1 - 1e-16)
    return (start + width * np.log1p(within * np.expm1(rise)) / rise)[:, 0]


def draw_effects(likelihood: Likelihood, coef: np.ndarray, seed: int) -> np.ndarray:
    """Return the draws (values × coefficients), each followed by a draw of every lot's effect."""
    system, lots = likelihood.population.system, likelihood.population.system.lots
    assert lots is not None
    shares = np.random.default_rng([seed, 2]).random((len(coef), len(lots.blank)))

    def draw(rows: np.ndarray) -> np.ndarray:
        sd = np.exp(coef[rows, lots.place])[:, None]
        centre, scale = peak_effects(likelihood, coef[rows])
        z = (centre[:, None] + scale[:, None] * _GRID) / sd[:, None]
        with np.errstate(all="ignore"):
            logs = conditional_by_lot(NUMPY, system, coef[rows], likelihood.blocks)(z) - z**2 / 2
            return sd * _invert(z, logs, shares[rows])

    parts, found = (
        np.array_split(
            np.arange(len(coef)), min(len(coef), 1 + len(coef) * likelihood.cost // _CHUNK)
        ),
        [],
    )
    with progress("Drawing the lots' effects", len(coef)) as bar:
        for effects in in_threads(draw, parts, len(parts) > 8):
            found.append(effects)
            bar.update(len(effects))
    return np.hstack([coef, np.vstack(found)])
