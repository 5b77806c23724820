"""The compiled collapsed Gibbs sampler for Weibull and exponential cumulative risk.

This is the one restatement of the likelihood; a test holds it to the other.

Step j's hazard is x·(t/reference)^(shape - 1). Inside a lag the hazard is a sum of two such
terms. Once each failure there is labelled with one of them, and each survivor as cured or
not, every x is a conjugate gamma. So the x are integrated out while the shapes take slice
steps, and are then drawn exactly. An unknown lag or cure fraction is tied tightly to the
labels, so these also take slice steps with the labels summed out, along given directions.

Everything is packed in a few arrays, which keeps Numba's compiling and calls cheap.
"""

import math

import numpy as np

from bayes_crm.engine.compiling import cached

# Columns of `rows` (all units; with cure, the failures), sorted by time. Sums run within the
# step: BEFORE_* up to and including the row, AFTER_* from the row on.
ELAPSED, LOG_RATIO, UNITS, FAILED = range(4)
BEFORE_ELAPSED, BEFORE_SQUARE, AFTER_UNITS, AFTER_FAILED, AFTER_LOG = range(4, 9)
ROW_COLUMNS = 9
# `survivors` (with cure only) has the first three, and the number now labelled not cured.
AT_RISK = 3
# Columns of `steps`: those set once, then those that the sampler works in.
START, END, LAG, LOG_REFERENCE, LOG_UNIT, FIXED_SHAPE, SHAPE, LEVEL = range(8)
FIRST_ROW, LAST_ROW, FIRST_SURVIVOR, LAST_SURVIVOR, BEYOND, CENTRE, MOST_LOG_RATIO = range(8, 15)
SPLIT, SETTLED, PASSED, BRIDGE_IN, BRIDGE_OUT, LOG_IN, LOG_OUT, COUNT, LOG_SUM = range(15, 24)
STEP_COLUMNS = 24
# Columns of `priors`, one row a coordinate, and entries of `extras`.
ALPHA, BETA, ON_RATE, LOW, HIGH, WIDTH, SHAPE_POWER = range(7)
LAG_PLACE, LAG_UNIT, CURE_PLACE, FIXED_CURE, FAILURES = range(5)

TERMS = 24
RADIUS = 2.0  # 2^24/24! is below rounding error
_LEAST_LOG_SHAPE = -300.0
_MOST_LOG_SHAPE = 12.0

_compile = cached(nogil=True)
_inner = cached(no_cpython_wrapper=True, no_cfunc_wrapper=True)
Table = np.ndarray


@_inner
def _add_logs(a: float, b: float) -> float:
    high, low = (a, b) if a > b else (b, a)
    return high + math.log1p(math.exp(low - high)) if low > -np.inf else high


@_inner
def _log_gamma(alpha: float) -> float:
    """Draw the log of a gamma variable, which for a tiny alpha would itself be 0."""
    return math.log(np.random.gamma(alpha + 1.0, 1.0)) + math.log(1.0 - np.random.random()) / alpha


@_inner
def _binomial(n: float, p: float) -> float:
    """Draw a binomial, halving n by its middle order statistic. Numba's is slow to compile."""
    count = 0.0
    while n > 16:
        below = n // 2
        x = 1 / (1 + math.exp(_log_gamma(n - below) - _log_gamma(below + 1)))
        if x < p:
            count = count + below + 1
            n = n - below - 1
            p = (p - x) / (1 - x)
        else:
            n = below
            p = p / x
    while n > 0:
        count = count + (np.random.random() < p)
        n = n - 1
    return count


@_inner
def _shape(z: Table, steps: Table, j: int) -> float:
    return steps[j, FIXED_SHAPE] if steps[j, SHAPE] < 0 else math.exp(z[int(steps[j, SHAPE])])


@_inner
def _log_level(z: Table, steps: Table, j: int) -> float:
    return z[int(steps[j, LEVEL])] - steps[j, LOG_UNIT]


@_inner
def _place_lags(z: Table, rows: Table, steps: Table, extras: Table) -> None:
    """Split each step's rows at its lag, and total the time spent on either side."""
    for j in range(len(steps)):
        if j and extras[LAG_PLACE] >= 0:
            steps[j, LAG] = z[int(extras[LAG_PLACE])] * extras[LAG_UNIT]
        lag = steps[j, LAG]
        first = int(steps[j, FIRST_ROW])
        last = int(steps[j, LAST_ROW])
        split = first
        high = last
        while split < high:
            middle = (split + high) // 2
            if rows[middle, ELAPSED] < lag:
                split = middle + 1
            else:
                high = middle
        settled = steps[j, BEYOND] + (rows[split, AFTER_UNITS] if split < last else 0.0)
        new = rows[split - 1, BEFORE_SQUARE] / (2 * lag) if split > first else 0.0
        old = rows[split - 1, BEFORE_ELAPSED] - new if split > first else 0.0
        steps[j, SPLIT] = split
        steps[j, SETTLED] = settled
        steps[j, PASSED] = steps[j, BEYOND]
        steps[j, BRIDGE_IN] = new + 0.5 * lag * settled
        steps[j, BRIDGE_OUT] = 0.0
        steps[j, LOG_IN] = (
            math.log(steps[j, START] + lag) - steps[j, LOG_REFERENCE] if j else -1e200
        )
        steps[j, LOG_OUT] = math.log(steps[j, END]) - steps[j, LOG_REFERENCE]
        steps[j, COUNT] = rows[split, AFTER_FAILED] if split < last else 0.0
        steps[j, LOG_SUM] = rows[split, AFTER_LOG] if split < last else 0.0
        if j:
            steps[j - 1, BRIDGE_OUT] = old + 0.5 * lag * settled


@_inner
def _exposure(j: int, shape: float, rows: Table, moments: Table, steps: Table) -> float:
    """Return the cumulative hazard that step j's curve gives the rows, for x = 1."""
    split = int(steps[j, SPLIT])
    last = int(steps[j, LAST_ROW])
    gap = shape - steps[j, CENTRE]
    total = 0.0
    if split < last and shape > 0.05 and abs(gap) * steps[j, MOST_LOG_RATIO] < RADIUS:
        # Σ (t/reference)^shape from its Taylor series in the shape, whatever the number of rows.
        for m in range(TERMS - 1, -1, -1):
            total = total * gap + moments[split, m]
        total -= rows[split, AFTER_UNITS]
    else:
        for i in range(split, last):
            total += rows[i, UNITS] * math.expm1(shape * rows[i, LOG_RATIO])
    if steps[j, PASSED] > 0:
        total += steps[j, PASSED] * math.expm1(shape * steps[j, LOG_OUT])
    if steps[j, SETTLED] > 0:
        total -= steps[j, SETTLED] * math.expm1(shape * steps[j, LOG_IN])
    total *= math.exp(steps[j, LOG_REFERENCE]) / shape
    if steps[j, BRIDGE_IN] > 0:
        total += steps[j, BRIDGE_IN] * math.exp((shape - 1) * steps[j, LOG_IN])
    if steps[j, BRIDGE_OUT] > 0:
        total += steps[j, BRIDGE_OUT] * math.exp((shape - 1) * steps[j, LOG_OUT])
    return total


@_inner
def _log_beta(j: int, shape: float, steps: Table, priors: Table) -> float:
    """Return the log rate of x's gamma prior, which may depend on the shape."""
    place = int(steps[j, LEVEL])
    if priors[place, ON_RATE]:
        return math.log(priors[place, BETA] / shape) - (shape - 1) * steps[j, LOG_REFERENCE]
    log_beta = math.log(priors[place, BETA]) + steps[j, LOG_UNIT]
    return (
        log_beta - priors[place, SHAPE_POWER] * math.log(shape)
        if priors[place, SHAPE_POWER]
        else log_beta
    )


@_inner
def _log_ends(z: Table, steps: Table, j: int) -> tuple[float, float]:
    """Return the log hazard at the two ends of the lag that opens step j."""
    old = _log_level(z, steps, j - 1) + (_shape(z, steps, j - 1) - 1) * steps[j - 1, LOG_OUT]
    return old, _log_level(z, steps, j) + (_shape(z, steps, j) - 1) * steps[j, LOG_IN]


@_inner
def _survivors(z: Table, survivors: Table, steps: Table, extras: Table, label: bool) -> float:
    """Return the survivors' log-likelihood. With `label`, draw and count those not cured."""
    odds = extras[FIXED_CURE] if extras[CURE_PLACE] < 0 else z[int(extras[CURE_PLACE])]
    log_susceptible = -_add_logs(0.0, odds)
    total = extras[FAILURES] * log_susceptible
    accumulated = 0.0
    later = 0.0
    for j in range(len(steps)):
        shape = _shape(z, steps, j)
        lag = steps[j, LAG]
        old = 0.0
        new = 0.0
        if lag > 0:
            log_old, log_new = _log_ends(z, steps, j)
            old, new = math.exp(log_old), math.exp(log_new)
        size = math.exp(_log_level(z, steps, j) + steps[j, LOG_REFERENCE]) / shape
        settled = accumulated + 0.5 * lag * (old + new)
        origin = math.expm1(shape * steps[j, LOG_IN])
        for i in range(int(steps[j, FIRST_SURVIVOR]), int(steps[j, LAST_SURVIVOR])):
            elapsed = survivors[i, ELAPSED]
            if elapsed < lag:
                hazard = accumulated + elapsed * (old + 0.5 * elapsed / lag * (new - old))
            else:
                hazard = settled + size * (math.expm1(shape * survivors[i, LOG_RATIO]) - origin)
            either = _add_logs(odds, -hazard)
            total += survivors[i, UNITS] * (either + log_susceptible)
            if label:
                share = math.exp(-hazard - either)
                survivors[i, AT_RISK] = _binomial(survivors[i, UNITS], share)
        accumulated = settled + size * (math.expm1(shape * steps[j, LOG_OUT]) - origin)
    for j in range(len(steps) - 1 if label else -1, -1, -1):
        lag = steps[j, LAG]
        settled_units = later
        new = 0.0
        old = 0.0
        steps[j, PASSED] += later
        for i in range(int(steps[j, FIRST_SURVIVOR]), int(steps[j, LAST_SURVIVOR])):
            elapsed = survivors[i, ELAPSED]
            units = survivors[i, AT_RISK]
            later += units
            if elapsed < lag:
                new += units * elapsed * elapsed / (2 * lag)
                old += units * elapsed * (1 - elapsed / (2 * lag))
            else:
                settled_units += units
        steps[j, SETTLED] += settled_units
        steps[j, BRIDGE_IN] += new + 0.5 * lag * settled_units
        if j:
            steps[j - 1, BRIDGE_OUT] += old + 0.5 * lag * settled_units
    return total


@_inner
def log_posterior(
    z: Table,
    rows: Table,
    moments: Table,
    survivors: Table,
    steps: Table,
    priors: Table,
    extras: Table,
) -> float:
    """Return the log posterior in working coordinates, all labels summed out."""
    total = 0.0
    if extras[LAG_PLACE] >= 0:
        place = int(extras[LAG_PLACE])
        lag = z[place] * extras[LAG_UNIT]
        if not priors[place, LOW] < lag < priors[place, HIGH]:
            return -np.inf
        total += (priors[place, ALPHA] - 1) * math.log(lag) - priors[place, BETA] * lag
    if extras[CURE_PLACE] >= 0:
        place = int(extras[CURE_PLACE])
        total -= priors[place, ALPHA] * _add_logs(0.0, -z[place])
        total -= priors[place, BETA] * _add_logs(0.0, z[place])
    _place_lags(z, rows, steps, extras)
    for j in range(len(steps)):
        shape = _shape(z, steps, j)
        level = _log_level(z, steps, j)
        place = int(steps[j, SHAPE])
        if place >= 0 and (j == 0 or place != steps[j - 1, SHAPE]):
            if not _LEAST_LOG_SHAPE < z[place] < _MOST_LOG_SHAPE:
                return -np.inf
            total += priors[place, ALPHA] * z[place] - priors[place, BETA] * shape
        if j == 0 or steps[j, LEVEL] != steps[j - 1, LEVEL]:
            scaled = level + _log_beta(j, shape, steps, priors)
            total += priors[int(steps[j, LEVEL]), ALPHA] * scaled - math.exp(scaled)
        total += steps[j, COUNT] * level + (shape - 1) * steps[j, LOG_SUM]
        total -= math.exp(level) * _exposure(j, shape, rows, moments, steps)
        if steps[j, LAG] > 0:
            log_old, log_new = _log_ends(z, steps, j)
            top = log_old if log_old > log_new else log_new
            old = math.exp(log_old - top)
            product = 1.0
            slope = (math.exp(log_new - top) - old) / steps[j, LAG]
            for i in range(int(steps[j, FIRST_ROW]), int(steps[j, SPLIT])):
                hazard = old + slope * rows[i, ELAPSED]
                total += rows[i, FAILED] * top
                if rows[i, FAILED] == 1:  # a product costs far less than a log
                    product *= hazard
                elif rows[i, FAILED] > 1:
                    total += rows[i, FAILED] * math.log(hazard)
                if product < 1e-200:
                    total = total + math.log(product)
                    product = 1.0
            total += math.log(product)
    if extras[FIXED_CURE] > -np.inf:
        total += _survivors(z, survivors, steps, extras, np.bool_(False))
    return total


@_inner
def _label_failures(z: Table, rows: Table, steps: Table) -> None:
    """Give each failure inside a lag to the old step's curve or the new one's."""
    for j in range(1, len(steps)):
        log_old, log_new = _log_ends(z, steps, j)
        odds = math.exp(log_old - log_new)
        to_old = 0.0
        to_new = 0.0
        for i in range(int(steps[j, FIRST_ROW]), int(steps[j, SPLIT])):
            elapsed = rows[i, ELAPSED]
            failed = rows[i, FAILED]
            share = elapsed / (elapsed + odds * (steps[j, LAG] - elapsed))
            new = _binomial(failed, share)
            to_new = to_new + new
            to_old = to_old + failed - new
        steps[j, COUNT] += to_new
        steps[j, LOG_SUM] += to_new * steps[j, LOG_IN]
        steps[j - 1, COUNT] += to_old
        steps[j - 1, LOG_SUM] += to_old * steps[j - 1, LOG_OUT]


@_inner
def _collapsed(
    first: int,
    last: int,
    shape: float,
    z: Table,
    draw: bool,
    rows: Table,
    moments: Table,
    survivors: Table,
    steps: Table,
    priors: Table,
) -> float:
    """Return the likelihood of steps that share a shape, each x integrated out; or `draw` the x."""
    total = 0.0
    exposure = 0.0
    count = 0.0
    for j in range(first, last):
        from_survivors = 0.0
        for i in range(int(steps[j, FIRST_SURVIVOR]), int(steps[j, LAST_SURVIVOR])):
            if survivors[i, AT_RISK] > 0 and survivors[i, ELAPSED] >= steps[j, LAG]:
                from_survivors += survivors[i, AT_RISK] * math.expm1(
                    shape * survivors[i, LOG_RATIO]
                )
        exposure += from_survivors * math.exp(steps[j, LOG_REFERENCE]) / shape
        exposure += _exposure(j, shape, rows, moments, steps)
        count += steps[j, COUNT]
        total += (shape - 1) * steps[j, LOG_SUM]
        place = int(steps[j, LEVEL])
        if j + 1 == last or steps[j + 1, LEVEL] != place:
            alpha = priors[place, ALPHA]
            log_beta = _log_beta(j, shape, steps, priors)
            if not exposure < np.inf:
                return -np.inf
            log_rate = _add_logs(log_beta, math.log(exposure)) if exposure > 0 else log_beta
            total += alpha * log_beta - (alpha + count) * log_rate
            if draw:
                z[place] = _log_gamma(alpha + count) - log_rate + steps[j, LOG_UNIT]
            exposure = 0.0
            count = 0.0
    return total


@_inner
def _slice(
    first: int,
    last: int,
    direction: Table | None,
    z: Table,
    trial: Table,
    rows: Table,
    moments: Table,
    survivors: Table,
    steps: Table,
    priors: Table,
    extras: Table,
) -> None:
    """Take Neal's slice step: along `direction` or, with none, in some steps' collapsed shape."""
    place = int(steps[first, SHAPE])
    left = -np.random.random()
    right = left + 1.0
    to_left = int(40 * np.random.random())
    to_right = 39 - to_left
    stage = 0
    move = 0.0
    level = 0.0
    for _ in range(300):
        if direction is None:
            log_shape = z[place] + move * priors[place, WIDTH]
            value = -np.inf
            if _LEAST_LOG_SHAPE < log_shape < _MOST_LOG_SHAPE:
                shape = math.exp(log_shape)
                value = priors[place, ALPHA] * log_shape - priors[place, BETA] * shape
                value += _collapsed(
                    first, last, shape, z, np.bool_(False), rows, moments, survivors, steps, priors
                )
        if direction is not None:
            for i in range(len(z)):
                trial[i] = z[i] + move * direction[i]
            value = log_posterior(trial, rows, moments, survivors, steps, priors, extras)
        inside = value > level
        if stage == 0:  # the height of the slice
            level = value + math.log(1.0 - np.random.random())
            stage = 1
        elif stage == 1:  # stepping out to the left
            left, to_left = (left - 1.0, to_left - 1) if inside else (left, 0)
        elif stage == 2:  # and to the right
            right, to_right = (right + 1.0, to_right - 1) if inside else (right, 0)
        elif inside:
            if direction is None:
                z[place] += move * priors[place, WIDTH]
            else:
                for i in range(len(z)):
                    z[i] = trial[i]
            return
        else:  # shrinking
            left, right = (move, right) if move < 0 else (left, move)
        stage = 1 if to_left else 2 if to_right else 3
        move = (
            left if to_left else right if to_right else left + (right - left) * np.random.random()
        )


@_compile
def advance(
    seed: int,
    out: Table,
    z: Table,
    trial: Table,
    directions: Table | None,
    rows: Table,
    moments: Table,
    survivors: Table,
    steps: Table,
    priors: Table,
    extras: Table,
) -> None:
    """Move `z` on by one sweep for each row of `out`, and record it there.

    `directions` is None for a model with no cure and no lag to estimate.
    """
    np.random.seed(seed)
    none = np.int64(0)
    for sweep in range(len(out)):
        if directions is None:
            _place_lags(z, rows, steps, extras)
        if directions is not None:  # Numba compiles this branch only for a model that takes it
            for d in range(len(directions)):
                _slice(
                    none,
                    none,
                    directions[d],
                    z,
                    trial,
                    rows,
                    moments,
                    survivors,
                    steps,
                    priors,
                    extras,
                )
            _place_lags(z, rows, steps, extras)
            if extras[FIXED_CURE] > -np.inf:
                _survivors(z, survivors, steps, extras, np.bool_(True))
        _label_failures(z, rows, steps)
        if extras[CURE_PLACE] >= 0:
            place = int(extras[CURE_PLACE])
            cured = 0.0
            susceptible = extras[FAILURES]
            for i in range(len(survivors)):
                cured += survivors[i, UNITS] - survivors[i, AT_RISK]
                susceptible += survivors[i, AT_RISK]
            z[place] = _log_gamma(priors[place, ALPHA] + cured)
            z[place] -= _log_gamma(priors[place, BETA] + susceptible)
        first = none
        for last in range(1, len(steps) + 1):
            if last == len(steps) or steps[last, SHAPE] != steps[first, SHAPE]:
                if steps[first, SHAPE] >= 0:
                    _slice(
                        first, last, None, z, trial, rows, moments, survivors, steps, priors, extras
                    )
                shape = _shape(z, steps, first)
                _collapsed(
                    first, last, shape, z, np.bool_(True), rows, moments, survivors, steps, priors
                )
                first = np.int64(last)
        for i in range(len(z)):
            out[sweep, i] = z[i]
