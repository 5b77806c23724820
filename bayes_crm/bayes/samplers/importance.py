"""Adaptive importance sampling, on which the independence and SMC samplers both build.

The proposal starts as a t at the mode, and is fitted to its own weighted draws in a few rounds.
If `long_tails` then finds any, they are shortened and the proposal is fitted again.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_crm._support.parallel import core_count
from bayes_crm._support.progress import progress
from bayes_crm.bayes.samplers.long_tails import (
    Pilot,
    Stretch,
    find_long_tails,
    fit_stretch,
    stretched,
)
from bayes_crm.bayes.samplers.proposal import Mixture, fit_mixture, standard
from bayes_crm.bayes.samplers.straightening import MOST_BENT, Straightening, fit_straightening
from bayes_crm.bayes.target import Target, log_posterior
from bayes_crm.engine.gradients import record
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood

HARMLESS = 8.0  # times the mean weight; so short a tail may have any shape
_PARTS = (1, 2, 3, 4)  # of the mixture, in each round of fitting
_GOOD, _FAIR, _POOR = 0.7, 0.45, 0.2  # effective share of the proposals
_PILOT = 1000  # proposals in a round
_DRAWS_TO_BEND = 10  # effective draws for each coordinate
_FLATTENED = 0.8  # the effective share that is kept when the proposal is widened on purpose
_COSTLY = 30_000  # elements in one evaluation, beyond which proposals are not spent freely
_SHORT = 200  # numbers in an array, below which a step of the tape costs more than its arithmetic
_TOGETHER = 8  # points that then share each step
_OVERFLOWED = 1e30  # the size of a log density
_MOST_FITS = 3  # of the maps that shorten long tails
_LOOKOUTS = 8  # draws from which long tails are looked for
_CONDITIONALS = 32  # draws whose conditional distributions make a marginal one
_BATCH_WORK = 2e9  # elements between looks at the progress bar


class Proposal(NamedTuple):
    """A mixture, bent along the posterior's ridge if it has one."""

    mixture: Mixture
    straightening: Straightening | None = None

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return draws (coordinates × draws) and their log density."""
        y = self.mixture.draw(rng, count)
        log_density = self.mixture.log_density(y)
        if self.straightening is None:
            return y, log_density
        z, log_jacobian = self.straightening.bend(y)
        return z, log_density - log_jacobian


class Weighted(NamedTuple):
    """Draws from a proposal (coordinates × draws), their log posterior, and their weights."""

    z: np.ndarray
    log_posterior: np.ndarray
    weight: np.ndarray  # with a mean of 1

    @property
    def efficiency(self) -> float:
        return float(1 / np.mean(self.weight**2))


def ridge_first(likelihood: Likelihood, target: Target) -> Target:
    """Return the target with a triangular root, so that z runs from the least determined on."""
    ranks = {"slope": 1, "level": 2}
    roles = [ranks.get(parameter.role, 0) for parameter in likelihood.coordinates.parameters]
    order = np.argsort(roles, kind="stable")
    upper = np.linalg.qr(target.root[:, order], mode="r")
    return target._replace(root=upper[:, np.argsort(order)])


class Importance:
    """A proposal fitted to a posterior. `pilot` is the last batch of its own draws."""

    def __init__(self, likelihood: Likelihood, target: Target, seed: int, show: bool) -> None:
        self.target = ridge_first(likelihood, target)
        self.rng = np.random.default_rng(seed)
        self.show = show
        self.size = len(target.centre)
        self._together = _TOGETHER if likelihood.cost < _SHORT else 1
        self._tape = record(log_posterior, self.target, self.size, False, self._together)
        self.work = self._tape.work // self._together
        self.costly = self.work > _COSTLY or self._tape.unsupported is not None
        self._stretches: list[Stretch] = []
        self.pilot = self._adapt()
        self._shorten_tails()

    @property
    def long_axes(self) -> np.ndarray:
        """For each coordinate with a long tail, the step in z that moves it alone, by one SD."""
        root = self.target.root
        axes = np.linalg.inv(root) * np.linalg.norm(root, axis=0)[:, None]
        return axes[[stretch.place for stretch in self._stretches]]

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """Return the log posterior density of z (coordinates × draws)."""
        free, log_jacobian = self._free(z.T)
        return self._log_posterior(free) + log_jacobian

    def finish(self, z: np.ndarray, log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of draws (..., coordinates), and the target's own log density."""
        free, log_jacobian = self._free(z)
        return self.target.density.unpack(NUMPY, free)[1], log_density - log_jacobian

    def _free(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return stretched(self._stretches, self.target.free(z))

    def _log_posterior(self, free: np.ndarray) -> np.ndarray:
        count = len(free)
        runs = math.ceil(count / self._together)
        points = np.resize(free, (runs, self._together * self.size))
        values = self._tape(points, core_count()).ravel()[:count]
        # Only far out, where the density is nothing, do its terms overflow.
        return np.where(np.abs(values) < _OVERFLOWED, values, -1e300)

    def draw(self, count: int) -> Weighted:
        """Draw from the proposal, and weigh the draws."""
        z, log_proposal = self._proposal.draw(self.rng, count)
        values = []
        with progress("Sampling", count, self.show) as bar:
            for part in np.array_split(z, 1 + int(count * self.work / _BATCH_WORK), axis=1):
                values.append(self.log_density(part))
                bar.update(part.shape[1])
        log_density = np.concatenate(values)
        log_weight = log_density - log_proposal
        weight = np.exp(log_weight - log_weight.max())
        return Weighted(z, log_density, weight / weight.mean())

    def _free_pilot(self) -> Pilot:
        weight = self.pilot.weight
        weight = np.minimum(weight, math.sqrt(len(weight)))  # one lucky draw must not take over
        return Pilot(self._free(self.pilot.z.T)[0], weight)

    def _shorten_tails(self) -> None:
        """Look for long tails, and again after each fit, since one tail can lead to another."""
        centre = self.target.centre
        sd = np.linalg.norm(self.target.root, axis=0)
        saving = 2 if self.costly else 1
        places: set[int] = set()
        for fits in range(_MOST_FITS):
            pilot = self._free_pilot()
            found = find_long_tails(self._log_posterior, pilot, centre, sd, _LOOKOUTS // saving)
            fits_badly = fits == 1 and self.pilot.efficiency <= _POOR
            if places.issuperset(found) and not fits_badly:
                return
            places.update(found)
            count = _CONDITIONALS // saving
            self._stretches = [
                fit_stretch(self._log_posterior, pilot, place, centre[place], sd[place], count)
                for place in sorted(places)
            ]
            self.pilot = self._adapt()

    def _adapt(self) -> Weighted:
        self._proposal = Proposal(standard(self.size).defended(0.05))
        count = max(_PILOT // (2 if self.costly else 1), 100 * self.size)
        history = [self.draw(max(400, 10 * self.size) if self.costly else count)]
        for parts in _PARTS:
            last = history[-1]
            enough = _GOOD if len(history) < 3 else _FAIR
            if last.efficiency > enough and last.weight.max() < HARMLESS:
                break
            self._proposal = self._refit(history, parts)
            history.append(self.draw(count))
        return history[-1]

    def _refit(self, history: list[Weighted], parts: int) -> Proposal:
        """Fit a proposal to all the draws so far, each batch counting by its effective size."""
        z = np.hstack([batch.z for batch in history])
        weight = np.concatenate([_fitting_weights(batch) for batch in history])
        parts = int(np.clip(weight.sum() / (15 * self.size), 1, parts))
        straightening = None
        if weight.sum() > _DRAWS_TO_BEND * self.size and self.size <= MOST_BENT:
            kept = weight > 1e-3 * weight.mean()
            weight = weight[kept]
            straightening, z = fit_straightening(z[:, kept], weight)
        mixture = fit_mixture(z, weight + 1e-12, parts, self.rng)
        return Proposal(mixture.defended(0.05 if parts == 1 else 0.1), straightening)


def _fitting_weights(batch: Weighted) -> np.ndarray:
    """Return weights for a power of the posterior below 1, which sum to their effective number.

    Its tails are longer, so a proposal that misses their ends still covers the posterior's.
    """
    size = len(batch.z)
    flattening = math.sqrt(1 - _FLATTENED ** (2 / size))
    logs = np.log(batch.weight + 1e-300) - flattening * batch.log_posterior
    logs[batch.weight < 1e-12] = -np.inf
    weight = np.exp(logs - logs.max())
    # A few huge weights would otherwise be all that the fit saw.
    capped = np.minimum(weight, np.sort(weight)[-5 - 2 * size] + 1e-100)
    return capped * capped.sum() / max(capped @ capped, 1e-300)
