"""The lagged lifetime as a PyMC distribution."""

from typing import Any

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.pymc_import import pm, pt
from bayes_crm.engine.ops import NUMPY, TINY, Array, Ops
from bayes_crm.engine.tensor import TENSOR
from bayes_crm.engine.unrolled import UNROLLED, Past, Table
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.lifetime.system import Mode, Predictor, State, System, lives
from bayes_crm.lifetime.timetable import Points, Sources, Timetable, make_timetable, stretches
from bayes_crm.simulation.lifetimes import draw_lifetimes
from bayes_crm.spec.description import Spec
from bayes_crm.spec.initial_change import infinite_initial_hazard, starts_from_initial_hazard
from bayes_crm.spec.steps import Steps

_JUST_AFTER = 1 + 1e-12
_MOST_UNROLLED = 4  # steps; with more, indexing makes the smaller graph
_OF_THE_VARIABLE = ("initval", "total_size", "transform", "default_transform")
_Structure = tuple[str, tuple[str, ...], tuple[float, ...], bool, bool, bool, str]
"""The family, its parameters, the changes; whether there is exposure, a lag and a cure; and the
form of the exponential bridge's `Sources`, or "" for a linear bridge."""


class _Lifetime(pt.random.op.RandomVariable):
    """Its inputs: two parameters and the lag, each by step; then cure, `closed` and the end.

    A value equal to the end is a survivor, unless `closed` says that it is a failure.
    """

    name = "cumulative_risk"
    signature = "(a),(b),(c),(),(),()->()"
    dtype = "float64"
    _print_name = ("CumulativeRisk", "\\operatorname{CumulativeRisk}")
    __props__ = (*pt.random.op.RandomVariable.__props__, "structure")

    def __init__(self, *args: Any, structure: _Structure, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.structure = structure

    def system(self, xp: Ops, schedule: Timetable | None, logs: list[Array], odds: Array) -> System:
        """Lay the lifetime out, from each cell's log parameters and log odds of cure."""
        family, names, _, exposure, _, cured, _ = self.structure
        predictors = [Predictor(n, 0, 0, None, x) for n, x in zip(names, logs, strict=False)]
        mode = Mode(tuple(predictors), Predictor("cure", 0, 0, None, odds) if cured else None, None)
        return System(FAMILIES[family], exposure, schedule, (mode,), None)

    @property
    def schedule(self) -> Timetable | None:
        """The steps of one pattern, with no lags yet."""
        changes = np.array([self.structure[2]], dtype=float)
        return make_timetable(changes, 0 * changes, self.structure[4])

    def _sources(self, xp: Ops, count: Array) -> Sources:
        """Return what the exponential bridge remembers, for `count` patterns."""
        changes = np.array([self.structure[2]], dtype=float)
        start, length = (xp.lib.tile(x, count) for x in stretches(changes))
        if self.structure[6] == "rate":
            return Sources("rate", 1, start, length)
        steps = changes.size + 1
        place = xp.lib.arange(count * steps * steps)
        cell = place // (steps * steps) * steps + place % steps
        is_own = xp.lib.tile(np.eye(steps).ravel(), count)
        return Sources("level", steps, start, length, cell, is_own)

    def tiled(
        self, xp: Ops, count: Array, first: Array, second: Array, lag: Array, cure: Array
    ) -> System:
        """Lay the lifetime out over `count` patterns, from flat tables of their cells."""
        if (schedule := self.schedule) is not None:
            tiled = {
                k: xp.lib.tile(getattr(schedule, k), count) for k in ("start", "log_end", "first")
            }
            cells = xp.lib.arange(count * schedule.steps)
            previous = xp.where(tiled["first"], cells, cells - 1)
            schedule = schedule._replace(
                **tiled, previous=previous, lag=xp.where(tiled["first"], 0.0, lag)
            )
            if self.structure[6]:
                schedule = schedule._replace(sources=self._sources(xp, count))
        logs = [xp.safe_log(first), xp.safe_log(second)]
        return self.system(xp, schedule, logs, xp.safe_log(cure) - xp.safe_log(1 - cure))

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        *stepped, cure, closed, end, size = inputs
        changes = self.structure[2]
        shape = np.broadcast_shapes(
            *(x.shape[:-1] for x in stepped), *map(np.shape, (cure, closed, end)), tuple(size or ())
        )
        count = int(np.prod(shape))
        cells = [
            np.broadcast_to(x, (*shape, len(changes) + 1)).ravel()
            for x in (*stepped, np.asarray(cure)[..., None])
        ]
        if not (
            all(np.all(x > 0) for x in cells[:2])
            and np.all((cells[2] >= 0) & (cells[3] >= 0))
            and np.all(cells[3] <= 1)
        ):
            raise ModelError("CumulativeRisk needs positive parameters, lag ≥ 0 and 0 ≤ cure ≤ 1.")
        everyone = np.tile(np.array(changes, dtype=float), (count, 1))
        population = Population(
            self.tiled(NUMPY, count, *cells), everyone, np.ones(count), np.full(count, -1)
        )
        with np.errstate(all="ignore"):
            life = draw_lifetimes(population, np.zeros(0), np.arange(count), np.zeros(count), rng)[
                0
            ]
        return np.minimum(life.reshape(shape), end)


def _by_indexing(op: _Lifetime, time: Array, *tables: Array) -> State:
    """Return the state at some times, from the parameters, the lag and the cure by step."""
    changes = np.array(op.structure[2], dtype=float)
    tables = pt.broadcast_arrays(*tables)
    batch = tables[0][..., 0]
    time, pattern = pt.broadcast_arrays(
        time, pt.arange(batch.size).reshape(batch.shape, ndim=batch.ndim)
    )
    flat = time.ravel()
    step = (flat[:, None] > changes).sum(axis=-1)
    start = pt.as_tensor_variable(np.append(0.0, changes))[step]
    points = Points(pattern.ravel() * (len(changes) + 1) + step, pt.log(flat), flat - start)
    system = op.tiled(TENSOR, batch.size, *(table.ravel() for table in tables))
    return State(
        *(
            x.reshape(time.shape, ndim=time.ndim) if isinstance(x, pt.Variable) else x
            for x in lives(TENSOR, system, None)[0](points)
        )
    )


def _entries(table: Array, steps: int) -> Table:
    """Return a last axis as a list, with numbers for what is constant."""
    if isinstance(table, pt.TensorConstant) and table.ndim == 1:
        table = table.data
    single = (table.type.shape if isinstance(table, pt.Variable) else table.shape)[-1] == 1
    return Table(
        [table[..., 0][()]] * steps if single else (table[..., j][()] for j in range(steps))
    )


def _unrolled(op: _Lifetime, time: Array, *tables: Array) -> State:
    """Return what `_by_indexing` does, from a graph that is all elementwise."""
    xp = UNROLLED
    changes = op.structure[2]
    first, second, lag, cure = (_entries(table, len(changes) + 1) for table in tables)
    step = Past([time > change for change in changes])
    if (schedule := op.schedule) is not None:
        lists: dict[str, Any] = {
            k: Table(getattr(schedule, k)) for k in ("start", "log_end", "first")
        }
        schedule = schedule._replace(**lists, lag=Table([0.0, *lag.entries[1:]]))
    odds = xp.safe_log(cure) - xp.safe_log(1 - cure)
    system = op.system(xp, schedule, [xp.log(first), xp.log(second)], odds)
    points = Points(step, pt.log(time), time - xp.take(Table([0.0, *changes]), step))
    return lives(xp, system, None)[0](points)


def _evaluate(
    op: _Lifetime, value: pt.TensorVariable, inputs: tuple[pt.TensorVariable, ...], what: str
) -> pt.TensorVariable:
    """Return "logp", "logcdf" or "logccdf" of the lifetime, cut off at its end."""
    first, second, lag, cure, closed, end = inputs[2:]
    end = pt.where(closed, end * _JUST_AFTER, end)
    changes = op.structure[2]
    value = pt.as_tensor_variable(value).astype("float64")
    is_linear = not op.structure[6]
    evaluate = _unrolled if len(changes) < _MOST_UNROLLED and is_linear else _by_indexing
    state = evaluate(op, pt.clip(value, TINY, 1 / TINY), first, second, lag, cure[..., None])
    survival = state.log_survival(TENSOR.logaddexp)
    if what == "logp":
        result = pt.where(value < end, state.log_density(), survival)
        result = pt.where((value > end) | (value <= 0) & (end > 0), -np.inf, result)
    elif what == "logcdf":
        failed = state.log_susceptible + TENSOR.log1mexp(state.cumulative_hazard)
        result = pt.where(value <= 0, -np.inf, pt.where(value < end, failed, 0.0))
    else:
        result = pt.where(value <= 0, 0.0, pt.where(value < end, survival, -np.inf))
    room = np.append(np.inf, np.diff([*changes, np.inf])) * _JUST_AFTER
    return pm.distributions.dist_math.check_parameters(
        result,
        first > 0,
        second > 0,
        lag >= 0,
        lag <= (room if is_linear else np.inf),
        cure >= 0,
        cure <= 1,
        msg="parameters > 0, 0 <= lag (<= the time to the next change, if linear), 0 <= cure <= 1",
    )


def _register(dispatcher: Any, what: str) -> None:
    def density(
        op: _Lifetime, value: pt.TensorVariable, *inputs: pt.TensorVariable, **_: object
    ) -> pt.TensorVariable:
        return _evaluate(op, value[0] if what == "logp" else value, inputs, what)

    dispatcher.register(_Lifetime)(density)


_register(pm.logprob.abstract._logprob, "logp")
_register(pm.logprob.abstract._logcdf, "logcdf")
_register(pm.logprob.abstract._logccdf, "logccdf")
pm.distributions.transforms._default_transform.register(_Lifetime)(
    lambda *_: pm.distributions.transforms.log
)


@pm.distributions.distribution._support_point.register(_Lifetime)
def _support_point(
    op: _Lifetime, rv: pt.TensorVariable, *inputs: pt.TensorVariable
) -> pt.TensorVariable:
    first_change = next((change for change in op.structure[2] if change > 0), 1.0)
    return pt.broadcast_to(pt.minimum(first_change, inputs[-1] / 2), rv.shape)


def _by_step(name: str, value: Array, length: int, stepped: bool) -> pt.TensorVariable:
    """Return a parameter with a last axis of `length`, or of 1."""
    x = value if isinstance(value, np.ndarray) else value.astype("float64")
    x = pt.as_tensor_variable(x if stepped and x.ndim else x[..., None])
    if x.type.shape[-1] not in (None, 1, length):
        axis = "changes" if name == "lag" else "steps"
        raise ModelError(
            f"The last axis of {name} runs over the {axis}, so its length must be "
            f"{length} or 1, not {x.type.shape[-1]}. For one value a unit, pass {name}[:, None]."
        )
    if x.type.shape[-1] is None:
        x = pt.specify_shape(x, (*[None] * (x.ndim - 1), length))
    return x


class CumulativeRisk:
    """The lifetime of the cumulative risk model, as a distribution for your own PyMC models.

    It works with ``pm.logp``, ``pm.logcdf``, ``pm.draw`` and ``pm.Censored``. Use
    ``CumulativeRisk.dist(…)`` for one that belongs to no model.

    Parameters
    ----------
    name : str
        The name of the variable.
    family, steps, cumulative, bridge
        As for `Model`, with one schedule.
    shape, rate, scale, sigma, base, slope : tensor_like
        The family's parameters. With steps, the last axis runs over the steps; a scalar holds
        for all. Earlier axes run over units. ``shape`` is the family's, so use ``size`` or
        ``dims`` for the size of the variable.
    lag : tensor_like
        One lag, or a last axis over the changes.
    cure : tensor_like
        The probability of never failing. A cured unit is drawn as inf.
    end : tensor_like, optional
        When the test stops, for all units or for each. A value equal to it is a survivor.
    event : array_like, optional
        With ``observed``, 1 for a failure and 0 for a survivor. In predictive draws a survivor
        keeps its own stop, and a failed unit stops at `end` or the last observed time.
    observed, size, dims, initval, total_size, transform, default_transform
        As for any PyMC distribution. A NaN in ``observed`` says nothing of the parameters; it is
        imputed as the life of a unit that can fail, however long.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 1, 100, size=2)
    ...     life = crm.CumulativeRisk("life", steps=steps, lag=8, shape=1.4, rate=rate,
    ...                               observed=data["time"], event=data["event"])
    """

    def __new__(
        cls,
        name: str,
        *args: Any,
        observed: Any = None,
        event: Any = None,
        dims: str | tuple[str, ...] | None = None,
        **kwargs: Any,
    ) -> pt.TensorVariable:
        model = pm.modelcontext(None)
        dims = (dims,) if isinstance(dims, str) else dims
        options = {name: kwargs.pop(name) for name in _OF_THE_VARIABLE if name in kwargs}
        time = None if observed is None else _plain(observed)
        if kwargs.get("size") is None and dims and set(dims) <= set(model.dim_lengths):
            kwargs["size"] = [model.dim_lengths[d] for d in dims]
        elif kwargs.get("size") is None and time is not None:
            kwargs["size"] = tuple(time.shape)
        closed = None
        if event is not None:
            size = [model.dim_lengths[d] for d in dims or () if d in model.dim_lengths]
            kwargs["end"], closed = _stops(time, _plain(event), kwargs.get("end"), size)
        if isinstance(time, np.ndarray) and (missing := np.isnan(time)).any():
            # With an end or a cure its density would not sum to 1, and would pull on them.
            end = kwargs.get("end")
            cure = _plain(kwargs.get("cure", 0))
            kwargs["end"] = pt.where(missing, np.inf, np.inf if end is None else _plain(end))
            if isinstance(cure, pt.Variable) or cure.any():
                kwargs["cure"] = pt.where(missing, 0.0, cure)
            time = np.ma.masked_array(time, missing)
        life = cls.dist(*args, **kwargs)
        if closed is not None:
            op = life.owner.op
            _, size, *parameters, _, end = life.owner.inputs
            life = compat.random_variable(op, *parameters, closed, end, size=size)
        return model.register_rv(life, name, observed=time, dims=dims, **options)

    @classmethod
    def dist(
        cls,
        family: str = "weibull",
        *,
        steps: Steps | None = None,
        cumulative: str = "risk",
        lag: Any = 0,
        bridge: str = "linear",
        cure: Any = 0,
        end: Any = None,
        size: Any = None,
        **parameters: Any,
    ) -> pt.TensorVariable:
        """Return the distribution with no name and no model; see the class for the arguments.

        Examples
        --------
        >>> life = crm.CumulativeRisk.dist(shape=2, scale=100)
        """
        if not (steps is None or (isinstance(steps, Steps) and steps.period is None)):
            raise ModelError(
                f"steps must be one schedule, Steps(at=[…]), not {steps!r}. For ramps and cycles, "
                "use Model.build."
            )
        lagged, cured = (not (isinstance(x, int | float) and x == 0) for x in (lag, cure))
        if isinstance(lag, str) or isinstance(cure, str | bool):
            raise ModelError("Here lag and cure are numbers or PyMC variables, such as pm.Beta(…).")
        ones: dict[str, Any] = dict.fromkeys(parameters, 1.0)
        spec = Spec(
            family, steps=steps, cumulative=cumulative, lag=lagged * 1e-300, bridge=bridge, **ones
        )
        names = tuple(spec.arguments)
        changes = (steps or Steps()).at
        if missing := [name for name in names if name not in parameters]:
            raise ModelError(f"The {family} family needs {' and '.join(missing)}.")
        if 0.0 in changes and starts_from_initial_hazard(spec):
            _check_initial_shape(family, parameters.get("shape"))
        shape = FAMILIES[family].shape_name if cumulative == "exposure" else None
        values = [
            _by_step(n, _plain(parameters[n]), 1 if n == shape else len(changes) + 1, bool(changes))
            for n in names
        ]
        lags = _by_step("lag", _plain(lag), max(len(changes), 1), True)
        if lags.type.shape[-1] > 1:  # the first step has none
            lags = pt.concatenate([0 * lags[..., :1], lags], axis=-1)
        exposure = cumulative == "exposure"
        form = ""
        if lagged and bridge == "exponential":
            has_one_shape = len(values) == 1 or values[0].type.shape[-1] == 1
            is_proportional = exposure or (FAMILIES[family].power is not None and has_one_shape)
            form = "rate" if is_proportional else "level"
        op = _Lifetime(structure=(family, names, changes, exposure, lagged, cured, form))
        cure, end = (
            pt.as_tensor_variable(_plain(x)) for x in (cure, np.inf if end is None else end)
        )
        return compat.random_variable(
            op, values[0], values[-1], lags, cure, np.array(False), end, size=size
        )


def _check_initial_shape(family: str, shape: Any) -> None:
    """Refuse a shape for the step before the test that is random, or makes its hazard infinite."""
    if FAMILIES[family].initial_hazard != "by shape":
        return
    shape = _plain(shape)
    if isinstance(shape, pt.Variable) or np.any(np.atleast_1d(shape)[..., 0] < 1):
        raise infinite_initial_hazard(family)


def _stops(time: Array, failed: Array, end: Any, size: Any) -> tuple[Array, Array]:
    """Return each unit's end, and whether it failed at that very time.

    A survivor's end is its own time, and a failure's is the end of the test.
    """
    known = isinstance(time, np.ndarray) and isinstance(failed, np.ndarray)
    unseen = np.isnan(time) if known else False
    if time is None or (
        isinstance(failed, np.ndarray) and not np.all(np.isin(failed, (0, 1)) | unseen)
    ):
        raise ModelError("event goes with observed, and must be 1 (failed) or 0 (running).")
    last = np.nanmax(time) if isinstance(time, np.ndarray) else time.max()
    last = last if end is None else _plain(end)
    xp = NUMPY if known and not isinstance(last, pt.Variable) else TENSOR
    stops = xp.where(failed, last, time)
    closed = xp.where(failed, time >= last, np.array(False))
    if known and len(size) == time.ndim == 1 and not last.ndim:
        # Once set_data has resized the dimension the units are new ones, and run to the end.
        is_same = pt.eq(size[0], len(time))
        index = pt.arange(size[0]) % len(time)
        stops = pt.where(is_same, pt.as_tensor_variable(stops)[index], last)
        closed = pt.where(is_same, pt.as_tensor_variable(closed)[index], np.array(False))
    return stops, closed


def _plain(value: Any) -> Any:
    """Return lists, Series and numbers as arrays of floats, and leave tensors be."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, pt.Variable) for part in parts):
        return pt.as_tensor_variable(value)
    if np.ma.isMaskedArray(value):
        return np.ma.filled(value.astype(float), np.nan)
    return np.asarray(value, dtype=float)
