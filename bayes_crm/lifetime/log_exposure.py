"""Exposure under a long log of stresses, at a cost that does not grow with its length. NumPy only.

1/scale is a short Chebyshev series in the stresses, and the integral of each term over time does
not depend on the parameters.
"""

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.log_series import moments_until, series, terms_at
from bayes_crm.lifetime.timetable import Logged, Points


class LoggedClock:
    """Gives what `Risk` does for an exponential: the log of 1/scale, and its integral."""

    def __init__(self, log_scale: np.ndarray, logged: Logged) -> None:
        self.logged = logged
        self.size = logged.moments.shape[1]
        by_pattern = -NUMPY.fold(log_scale, self.size)
        self.tables = series(logged, by_pattern), series(logged, NUMPY.grow(by_pattern))

    def __call__(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        time = np.minimum(points.elapsed, 1e150)
        pattern = points.cell // self.size
        terms = terms_at(self.logged, time), moments_until(self.logged, time)
        log_speed, exposure = (
            np.einsum("...j,...j->...", self._at(table, pattern), term)
            for table, term in zip(self.tables, terms, strict=True)
        )
        return log_speed, exposure

    def _at(self, table: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        if table.shape[-2] == 1:
            return table
        if pattern.ndim == 2 and table.ndim == 3:
            return np.take_along_axis(table, pattern[..., None], axis=-2)
        return np.take(table, pattern, axis=-2)
