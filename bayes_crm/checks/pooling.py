"""How far one empirical curve of unlike units can be set against a fitted one.

If the units at one stress are stopped sooner than the rest, those left no longer stand for them,
and the pooled curve leaves the population's even under the true model.
"""

import numpy as np

from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.simulation.counts import quickest_replay

_UNITS = 20_000


def comparable_until(likelihood: Likelihood, population: Population, coef: np.ndarray) -> float:
    """Return the time up to which the pooled curve estimates that of `population`.

    It is judged on a large replicate of the test, so a misfit of the real data cannot hide itself.
    """
    sample = likelihood.sample
    rng = np.random.default_rng(0)
    one_stop = np.all(sample.event | (sample.time == sample.time.max()))
    plain = one_stop and not np.any(sample.inspected | sample.truncated | (sample.entry > 0))
    if plain or not np.ptp(sample.pattern):
        return np.inf
    if (lots := likelihood.population.system.lots) is not None:  # few lots would pass for a bias
        coef = np.append(coef[: lots.size], lots.blank)
    if likelihood.units > _UNITS:
        count = rng.multinomial(_UNITS, sample.count / likelihood.units)
    else:
        count = sample.count * (_UNITS // likelihood.units)
    large = likelihood.with_sample(sample._replace(count=count).select(count > 0))
    with np.errstate(all="ignore"):
        stairs = quickest_replay(large)(coef, rng).empirical()
        if not len(stairs.time):
            return np.inf
        time = np.unique(np.quantile(stairs.time, np.linspace(0, 1, 100), method="lower"))
        window = [sample.entry.min(), sample.limit.max()]
        fitted = np.exp(-Curves(population, coef[None]).total(np.append(time, window))[0])
        top = fitted[-2]
        bottom = fitted[-1] * (window[1] < np.inf)
        failed = 1 - (fitted[:-2] - bottom) / (top - bottom)
        bias = np.abs(1 - stairs.at(time) - failed)
    # Allow half a standard error of the real curve, and the noise of the large one.
    least = np.minimum(failed, 0.5)
    allowed = 0.03 * least + np.sqrt(least) * (0.5 / likelihood.units**0.5 + 4 / count.sum() ** 0.5)
    biased = np.flatnonzero(bias > allowed)
    return float(np.append(0.0, time)[biased[0]]) if len(biased) else np.inf
