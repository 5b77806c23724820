"""Which coefficient a prior on a B-life, an activation energy, a scale or a rate ratio replaces."""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from bayes_crm.errors import DataError, ModelError, suggest
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.derived_quantities import Linear, OfLevel, OfTwoLevels, places_of
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.prior_keys import Claim, claim_on, prior_keys
from bayes_crm.likelihood.setting import scenario, setting_names
from bayes_crm.spec.b_life import BLife, b_life
from bayes_crm.spec.description import Spec, step_count, stress_names, variables
from bayes_crm.spec.energy import ENERGY, energy_term
from bayes_crm.spec.fixed import prior_conflict
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.steps import Steps

RATIO = "rate_ratio"


class Statement(NamedTuple):
    """A key of `priors` that is on a derived quantity."""

    name: str  # as it is printed
    claim: Claim
    link: str
    quantity: OfLevel | OfTwoLevels
    patterns: Patterns | None = None  # a B-life's units

    @property
    def place(self) -> int:
        return int(places_of(self.quantity)[0])


def _prefix(layout: Layout, block: Block) -> str:
    return f"{layout.causes[block.mode]}:" if layout.causes else ""


def _renamed(layout: Layout, block: Block, word: str, terms: tuple[str, ...] = ()) -> Block:
    """Return a block whose names are those of a derived quantity."""
    return block._replace(variable=_prefix(layout, block) + word, terms=terms)


def _levels(layout: Layout) -> list[Block]:
    return [block for block in layout.blocks if block.parameter in ("rate", "scale")]


def _unit(layout: Layout, place: int) -> np.ndarray:
    return 1.0 * (np.arange(layout.size) == place)


def _link_at(layout: Layout, block: Block | None, patterns: Patterns) -> Linear:
    """Return a parameter's link for units at a constant stress."""
    if block is None:
        return Linear(np.zeros((layout.size, 1)), np.zeros(1))
    points = np.vstack([np.zeros(layout.size), np.eye(layout.size)])
    links = np.broadcast_to(layout.link(block, patterns, points)[..., :1], (len(points), 1))
    return Linear(links[1:] - links[0], links[0].copy())


def _link_in(layout: Layout, block: Block | None, step: int) -> Linear:
    """Return the link in one step, counted from 1, of a parameter that has no formula."""
    unit = Patterns({}, np.zeros(1, dtype=np.int64), (), (), np.ones(1), np.full(1, -1), ())
    return _link_at(layout, block, unit.following([Steps()], [np.array([step])]))


def _shape(layout: Layout, block: Block, step: int | None, key: str, to: str) -> Linear:
    """Return the log shape in a step (None for all), if converting a level needs it."""
    shape = layout.block(layout.family.shape_name, block.mode)
    if shape is None or layout.family.log_rate_power is None or block.parameter == to:
        return _link_in(layout, None, 1)
    by_step = layout.spec.arguments[shape.parameter] == "step"
    if shape.parameter in layout.encoders or (by_step and step is None):
        raise ModelError(
            f"The prior on {key!r} needs one shape to convert a {block.parameter} to a {to}, "
            f"and this model's shape varies. Use shape='1', or write the model with {to}=."
        )
    return _link_in(layout, shape, step or 1)


def _of_coefficient(layout: Layout, block: Block, j: int, key: str) -> OfLevel:
    """Return what one coefficient of a rate or a scale adds to the log scale."""
    own = _unit(layout, block.start + j)
    step = int(block.terms[j]) if block.kind == "step" else None
    shape = _shape(layout, block, step, key, "scale")
    return OfLevel(layout.family, block.parameter, own, Linear(own[:, None], np.zeros(1)), shape)


def _energies(layout: Layout) -> Iterator[Statement]:
    for block in _levels(layout):
        named = _renamed(layout, block, ENERGY)
        if (claim := claim_on(layout, named, named.variable)) is None:
            continue
        encoder = layout.encoders.get(block.parameter)
        term = energy_term(encoder.names) if encoder else None
        if f"{block.variable}[{term}]" in layout.fixed:
            raise prior_conflict(named.variable)
        if term is None:
            raise ModelError(
                f"A prior on {ENERGY} needs the temperature in exactly one term, which is "
                "estimated and is arrhenius() or eyring(), as in scale='arrhenius(kelvin)'."
            )
        quantity = _of_coefficient(layout, block, block.terms.index(term), claim.key)
        yield Statement(named.variable, claim, "identity", quantity)


def _scales(layout: Layout) -> Iterator[Statement]:
    for block in _levels(layout):
        if block.parameter == "rate" and block.kind in ("1", "step"):
            named = _renamed(layout, block, "scale", block.terms)
            for j, name in enumerate(named.names):
                if (claim := claim_on(layout, named, name)) is not None:
                    quantity = _of_coefficient(layout, block, j, claim.key)
                    yield Statement(name, claim, "log", quantity)


def setting_of(spec: Spec, key: str, life: BLife) -> dict[str, float | str]:
    """Return a B-life's stress under the model's own names, or say what it lacks."""
    if spec.competing != (life.cause is not None):
        raise ModelError(
            f"With competing=True, a prior on a B-life is for one failure mode alone. Put its "
            f"cause first, as in '1:{key}'."
            if spec.competing
            else f"The prior on {key!r} names a cause, which needs competing=True."
        )
    known = [name for name in setting_names(spec) if not (spec.lot and name == spec.lot.column)]
    for name in life.at:
        if spec.lot and find(name, [spec.lot.column]):
            raise ModelError(f"A prior on a B-life is for a typical lot. Drop {name} from {key!r}.")
        if find(name, known) is None:
            raise ModelError(
                f"The prior on {key!r} names {name!r}, which this model does not use. "
                f"{suggest(name, known) if known else 'Leave out the stress.'}"
            )
    setting = {find(name, known): value for name, value in life.at.items()}
    stresses = stress_names(spec)
    needed = [name for name in variables(spec) if name != "step"]
    if "step" in setting:
        needed = [name for name in needed if find(name, stresses) is None]
    elif "step" in variables(spec):
        needed += list(stresses) or ["step"]
    if missing := [name for name in dict.fromkeys(needed) if find(name, setting) is None]:
        example = ", ".join(f"{name}=…" for name in (*setting, *missing))
        raise ModelError(
            f"In this model a B-life depends on {', '.join(missing)}. Say at what constant value "
            f"your prior holds, as in 'B{label(100 * life.probability)} at {example}'."
        )
    return setting


def _intercept(layout: Layout, block: Block, link: Linear, key: str) -> np.ndarray:
    """Return the intercept, or the value of the step or category that stands for it."""
    factors = [term.partition("[")[0] for term in block.terms]
    for j in range(block.stop - block.start):
        is_level = block.kind != "formula" or block.terms[j] == "Intercept"
        if not is_level and "[" in block.terms[j] and ":" not in block.terms[j]:
            is_level = factors[j] == factors[0]
        if is_level and np.isclose(link.weights[block.start + j, 0], 1.0):
            return _unit(layout, block.start + j)
    raise ModelError(
        f"The prior on {key!r} takes the place of an estimated {block.parameter} or of its "
        "intercept, and this model has none. Estimate one, or drop that prior."
    )


def _life(layout: Layout, key: str, life: BLife) -> Statement:
    family = layout.family
    mode = 0
    if life.cause is not None:
        if (cause := find(life.cause.strip(), layout.causes)) is None:
            raise ModelError(
                f"The prior on {key!r} names no failure mode. {suggest(life.cause, layout.causes)}"
            )
        mode = layout.causes.index(cause)
    setting = setting_of(layout.spec, key, life)
    if "" not in layout.spec.schedules and "step" not in setting:
        setting.setdefault("profile", next(iter(layout.spec.schedules)))
    names = ("rate", "scale", "base", "slope")
    blocks = [b for b in layout.blocks if b.mode == mode and b.parameter in names]
    try:
        patterns = scenario(layout, None, setting, None)
        links = [_link_at(layout, block, patterns) for block in blocks]
        shape = _link_at(layout, layout.block(family.shape_name, mode), patterns)
    except (DataError, ModelError) as error:
        raise ModelError(f"The prior on {key!r} cannot be used. {error}") from None
    own = [_intercept(layout, b, link, key) for b, link in zip(blocks, links, strict=True)]
    quantity: OfLevel | OfTwoLevels
    if len(blocks) == 2:
        quantity = OfTwoLevels(own[0], own[1], links[0], links[1], life.probability)
    elif family.log_quantile is not None:
        parameter = blocks[0].parameter
        quantity = OfLevel(family, parameter, own[0], links[0], shape, False, life.probability)
    else:
        raise ModelError(f"The {family.name} family cannot take a prior on a B-life.")
    return Statement(key, Claim(0, key), "log", quantity, patterns)


def _ratio_names(layout: Layout, block: Block) -> Block:
    return _renamed(layout, block, RATIO, tuple(map(str, range(1, step_count(layout.spec)))))


def _ratio(layout: Layout, block: Block, step: int, place: int, key: str) -> OfLevel:
    """Return the log of one step's rate over the next one's."""
    first, second = (_link_in(layout, block, each) for each in (step, step + 1))
    level = Linear(
        np.hstack([first.weights, -second.weights]), np.append(first.offset, -second.offset)
    )
    shapes = [_shape(layout, block, each, key, "rate") for each in (step, step + 1)]
    shape = Linear(np.hstack([s.weights for s in shapes]), np.hstack([s.offset for s in shapes]))
    return OfLevel(layout.family, block.parameter, _unit(layout, place), level, shape, True)


def _ratios(layout: Layout, block: Block, claims: Mapping[int, Claim]) -> Iterator[Statement]:
    """Yield the ratios outwards from the step that is fixed or has a prior, or else the first."""
    named = _ratio_names(layout, block)
    names = dict(enumerate(named.names, 1))
    given = {j: claim for j, name in names.items() if (claim := claim_on(layout, named, name))}
    places = {int(term): block.start + j for j, term in enumerate(block.terms)}
    for first in (j for j in given if j - 1 not in given):
        last = next(j for j in count(first) if j not in given)
        settled = [j for j in range(first, last + 1) if j not in places or places[j] in claims]
        if len(settled) > 1:
            raise ModelError(
                f"With a prior on {RATIO}, one step's {block.parameter} determines the others, but "
                f"steps {', '.join(map(str, settled))} each have a prior or a fixed value. Name "
                f"one step only, as in '{block.variable}[{last}]'."
            )
        anchor = settled[0] if settled else first
        for j in (*range(anchor, last), *reversed(range(first, anchor))):
            quantity = _ratio(layout, block, j, places[j + (j >= anchor)], given[j].key)
            yield Statement(names[j], given[j], "log", quantity)


def derived_names(layout: Layout) -> list[str]:
    """Return the keys, but for B-lives, by which a prior can name a derived quantity."""
    blocks = []
    for block in _levels(layout):
        if block.kind == "formula":
            blocks.append(_renamed(layout, block, ENERGY))
        elif block.parameter == "rate":
            blocks.append(_renamed(layout, block, "scale", block.terms))
        if block.kind == "step":
            blocks.append(_ratio_names(layout, block))
    return [key for b in blocks for name in b.names for key in prior_keys(layout, b, name)]


def statements(layout: Layout) -> list[Statement]:
    """Return the priors on derived quantities, in the order in which they can be solved."""
    if not isinstance(given := layout.spec.priors, Mapping):
        return []
    lives = [_life(layout, key, life) for key in given if (life := b_life(key))]
    claims = {
        block.start + j: claim
        for block in layout.blocks
        for j, name in enumerate(block.names)
        if (claim := claim_on(layout, block, name))
    }
    found = []
    for statement in (*_energies(layout), *lives, *_scales(layout)):
        places = places_of(statement.quantity).tolist()
        rivals = {place: claims[place] for place in places if place in claims}
        for place, rival in rivals.items():
            if rival.rank == statement.claim.rank:
                raise ModelError(
                    f"The priors on {rival.key!r} and {statement.claim.key!r} both determine "
                    f"{layout.names[place]}. Keep one of them."
                )
        if all(statement.claim.rank < rival.rank for rival in rivals.values()):
            claims |= dict.fromkeys(places, statement.claim)
            found.append(statement)
    for block in (block for block in _levels(layout) if block.kind == "step"):
        found += _ratios(layout, block, claims)
    return found
