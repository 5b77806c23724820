"""A first guess at a law's slopes, for a lag that starts from the stress before the test.

At slopes of 0 that stress has the hazard of the others, so the lag has no effect. The likelihood
has a local peak near there at every lag, and a search that starts from it stays on it.
"""

import numpy as np

from bayes_crm.likelihood.binding import Likelihood

_FEW = 0.3  # failures, added so that a cell with none has a log rate


def law_slopes(likelihood: Likelihood) -> np.ndarray | None:
    """Return working slopes that follow the cells' failure rates; None if a start needs none."""
    coordinates = likelihood.coordinates
    schedule = coordinates.system.schedule
    if schedule is None or not (schedule.changes_at_zero and schedule.lagged):
        return None
    found = np.zeros(likelihood.layout.size)
    in_test = ~likelihood.patterns.before_test()
    for block in (block for block in coordinates.centres if block.kind == "formula"):
        table = coordinates.life_tables[block.mode]
        cells = in_test & (table.on_test > 0) & (table.presence > 0)
        failures = table.failures[cells] + _FEW
        log_rate = np.log(failures / table.on_test[cells])
        design = coordinates.system.modes[block.mode].design(block.parameter)[:, cells]
        root = np.sqrt(failures)
        target = log_rate - np.average(log_rate, weights=failures)
        coef = np.linalg.lstsq((design * root).T, target * root, rcond=1e-6)[0]
        found[block.start : block.stop] = -coef if block.parameter == "scale" else coef
    found[~coordinates.where("slope")] = 0.0
    return found if np.abs(found).max() > 1e-6 else None
