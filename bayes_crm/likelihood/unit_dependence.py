"""A Weibull that is written in rates, and is a different model in each unit of time.

Dividing the times by c adds shape × log c to the log rate. Where the shape varies, the rate's
formula must be able to take that in.
"""

import numpy as np

from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct


def _depends_on_time_unit(likelihood: Likelihood) -> bool:
    if likelihood.layout.family.log_rate_power is None:
        return False
    predictors = {each.name: each for each in likelihood.population.system.modes[0].predictors}
    shape = predictors["shape"]
    rate = predictors.get("rate")
    if rate is None or rate.design is None or shape.design is None:
        return False
    is_seen = likelihood.coordinates.life_tables[0].reached > 0
    first, group = distinct(*shape.design[:, is_seen])
    if len(first) == 1:
        return False
    terms = rate.design[:, is_seen].T
    if len(first) > terms.shape[1]:
        return True
    members = np.equal.outer(group, np.arange(len(first))).astype(float)
    fitted = terms @ np.linalg.lstsq(terms, members)[0]
    return not np.allclose(fitted, members, atol=1e-6)


def unit_dependence(likelihood: Likelihood) -> list[str]:
    """Warn if the fit would change with the unit in which the times are written."""
    if not _depends_on_time_unit(likelihood):
        return []
    arguments = likelihood.spec.arguments
    return [
        f"This fit depends on the time unit: with shape={arguments['shape']!r}, the rate's unit "
        f"(time^−shape) varies in a way that rate={arguments['rate']!r} cannot follow. Write the "
        f"model with scale={arguments['rate']!r} in place of the rate, or use shape='1'."
    ]
