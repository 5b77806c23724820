"""The coefficients of a model: their order, names and links.

A vector of *coefficients* holds every free parameter on its link scale in the user's units:
logs, log odds, and the lag as it is. Fits keep these; `params` are their natural values.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.lifetime.rules import make_schedule
from bayes_crm.lifetime.system import Mode, Predictor, System, log_shares
from bayes_crm.likelihood.encoder import Encoder
from bayes_crm.likelihood.links import Runs
from bayes_crm.likelihood.patterns import Levels, Patterns
from bayes_crm.spec.description import PLAIN, Spec, label, step_count


class Block(NamedTuple):
    """The run of coefficients, coef[..., start:stop], of one parameter of one mode.

    Its length is 0 for kind "fixed", 1 for "1" and "lag", the number of `terms` for "step" and
    "formula", and one fewer for "weight", whose log odds are against the first level.
    """

    parameter: str
    mode: int
    kind: str  # "fixed", "1", "step", "formula", "lag" or "weight"
    start: int
    stop: int
    variable: str  # its name without the brackets, such as "2:log_scale"
    terms: tuple[str, ...]  # what stands in the brackets; empty for a single value

    @property
    def link(self) -> str:
        if self.kind in ("formula", "lag"):
            return "identity"
        return "logit" if self.parameter in ("cure", "weight") else "log"

    @property
    def safe_name(self) -> str:
        """Its variable in PyMC and ArviZ, where a slash would make a path."""
        return self.variable.replace("/", "∕")

    @property
    def dimension(self) -> str | None:
        """What its terms run over, as ArviZ labels it."""
        return {"step": "step", "weight": "level", "formula": f"{self.parameter}_term"}.get(
            self.kind
        )

    @property
    def coordinate(self) -> list[int] | list[str]:
        return list(map(int, self.terms)) if self.kind == "step" else list(self.terms)

    @property
    def names(self) -> list[str]:
        if self.kind == "fixed":
            return []
        return [f"{self.variable}[{term}]" for term in self.terms] or [self.variable]


def expit(x: np.ndarray) -> np.ndarray:
    """Return 1/(1 + exp(-x))."""
    return np.exp(-np.logaddexp(0.0, -x))


class Layout:
    """The order, names and links of a model's coefficients.

    A vector has `size` coefficients, cut into `blocks`: mode by mode, each parameter and then the
    lag; last, the latent weights. A parameter's value in each cell is

        link(parameter) = coef[block.start:block.stop] @ design + offset

    with a design of (the block's coefficients, cells). `names` and `links` have an entry for each
    reported parameter, which is one more than `size` if there are weights, since those sum to 1.
    """

    def __init__(
        self,
        spec: Spec,
        patterns: Patterns,
        causes: tuple[str, ...] = (),
        levels: Levels = (),
        orders: Mapping[str, list[str]] | None = None,
        count: np.ndarray | None = None,
    ) -> None:
        self.spec, self.causes, self.levels = spec, causes, levels
        self.family = FAMILIES[spec.family]
        signs = dict(self.family.eyring_signs)
        self.encoders = {
            name: Encoder(text, patterns, signs.get(name), orders or {}, count)
            for name, text in spec.arguments.items()
            if isinstance(text, str) and text not in PLAIN
        }
        self.blocks: list[Block] = []
        self.size = 0
        for mode, prefix in enumerate([f"{cause}:" for cause in causes] or [""]):
            for name, argument in spec.arguments.items():
                if name in self.encoders:
                    variable = f"{prefix}{'logit' if name == 'cure' else 'log'}_{name}"
                    self._add(name, mode, "formula", variable, self.encoders[name].names)
                elif argument == "step":
                    steps = tuple(str(j + 1) for j in range(step_count(spec)))
                    self._add(name, mode, "step", prefix + name, steps)
                else:
                    self._add(name, mode, "1" if argument == "1" else "fixed", prefix + name)
            if spec.lag == "estimate":
                self._add("lag", mode, "lag", prefix + "lag")
        if levels:
            self._add("weight", 0, "weight", "weight", tuple(map(label, levels)))
        self.names = [name for block in self.blocks for name in block.names]
        self.links = np.array([block.link for block in self.blocks for _ in block.names])

    def _add(
        self, parameter: str, mode: int, kind: str, variable: str, terms: tuple[str, ...] = ()
    ) -> None:
        size = {"fixed": 0, "weight": len(terms) - 1}.get(kind, max(len(terms), 1))
        self.blocks.append(
            Block(parameter, mode, kind, self.size, self.size + size, variable, terms)
        )
        self.size += size

    def block(self, parameter: str | None, mode: int = 0) -> Block | None:
        return next((b for b in self.blocks if (b.parameter, b.mode) == (parameter, mode)), None)

    @property
    def lags(self) -> list[int]:
        """The places of the estimated lags."""
        return [block.start for block in self.blocks if block.kind == "lag"]

    @property
    def runs(self) -> Runs:
        named = (block for block in self.blocks if block.names)
        return tuple(("shares" if b.kind == "weight" else b.link, len(b.names)) for b in named)

    def take_notes(self) -> list[str]:
        """Return, and forget, what the formulas have noticed in the values that they were given."""
        notes = sorted(set().union(*(encoder.notes for encoder in self.encoders.values())))
        for encoder in self.encoders.values():
            encoder.notes.clear()
        return notes

    def linked(self, coef: np.ndarray) -> np.ndarray:
        """Return the parameters in `names` on their link scales, which are unbounded."""
        if not self.levels:
            return coef
        start = self.blocks[-1].start
        shares = log_shares(NUMPY, coef[..., start:])
        others = np.where(np.eye(len(self.levels), dtype=bool), -np.inf, shares[..., None, :])
        return np.concatenate([coef[..., :start], shares - np.logaddexp.reduce(others, -1)], -1)

    def natural(self, linked: np.ndarray) -> np.ndarray:
        """Return the parameters in `names` as reported, from their link scales."""
        with np.errstate(over="ignore", invalid="ignore"):
            other = np.where(self.links == "logit", expit(linked), linked)
            return np.where(self.links == "log", np.exp(linked), other)

    def _design(self, name: str, patterns: Patterns) -> tuple[np.ndarray | None, np.ndarray | None]:
        argument, cells = self.spec.arguments[name], len(patterns.share) * patterns.steps
        if not isinstance(argument, str):
            link = np.log(argument) - (np.log1p(-argument) if name == "cure" else 0.0)
            return None, np.full(cells, link)
        if argument == "1":
            return np.ones((1, cells)), None
        if argument == "step":
            steps = np.arange(1, step_count(self.spec) + 1)
            return (steps[:, None] == patterns.by_cell("step")).astype(float), None
        design, offset = self.encoders[name].encode(patterns)
        held = name == "cure" or (self.spec.cumulative == "exposure" and name == self.family.form)
        if held and np.ptp(NUMPY.fold(design, patterns.steps), axis=-1).any():
            why = (
                "a unit is cured or not for good"
                if name == "cure"
                else ("under cumulative exposure only the scale may change with the step")
            )
            raise ModelError(
                f"{name}={argument!r} changes when the stress does, but {why}. Use only what "
                "stays the same for a unit."
            )
        return design, offset

    def population(self, patterns: Patterns) -> Population:
        """Lay the model out over some patterns."""
        spec, changes = self.spec, patterns.changes()
        lags = np.zeros(changes.shape)
        if spec.lag != "estimate":
            given = spec.lag[: changes.shape[1]] if isinstance(spec.lag, tuple) else spec.lag
            lags = np.where(np.isfinite(changes), np.asarray(given, dtype=float), 0.0)
        schedule = make_schedule(changes, lags, spec.lag == "estimate" or bool(lags.any()))
        designs = {name: self._design(name, patterns) for name in spec.arguments}
        modes = []
        for mode in range(max(len(self.causes), 1)):
            predictors = {
                b.parameter: Predictor(b.parameter, b.start, b.stop, *designs[b.parameter])
                for b in self.blocks
                if b.mode == mode and b.parameter in designs
            }
            cure, lag = predictors.pop("cure", None), self.block("lag", mode)
            modes.append(Mode(tuple(predictors.values()), cure, lag.start if lag else None))
        weights = (self.blocks[-1].start, self.size) if self.levels else None
        system = System(self.family, spec.cumulative == "exposure", schedule, tuple(modes), weights)
        return Population(system, changes, patterns.share, patterns.level)
