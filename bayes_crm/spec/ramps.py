"""A schedule of straight lines."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bayes_crm.data.files.sources import Source
from bayes_crm.data.stress_log import read_log
from bayes_crm.errors import ModelError
from bayes_crm.spec.schedule import Schedule, Segments, in_unit, listed, numbers


class Ramps(Schedule):
    """A schedule on which the stress changes linearly between points.

    It can be used in place of `Steps`. The first level applies from time 0; the last never ends.

    Parameters
    ----------
    time
        The points' times, in increasing order. A time that is given twice makes a jump.
    **stresses
        For each stress that formulas may use, its level at every point. A single number holds
        throughout.

    Examples
    --------
    >>> crm.Ramps(time=[0, 100], volts=[0, 50])
    Ramps(time=[0, 100], volts=[0, 50])
    """

    _TIMES = "time"

    def __init__(self, /, time: ArrayLike, **stresses: ArrayLike) -> None:
        self._times = times = numbers("Ramps", "time", time)
        if not len(times) or times[0] < 0 or (times[1:] < times[:-1]).any():
            raise ModelError(
                f"Ramps: the times must rise from 0 or later, but time={listed(times)}. Count them "
                "from the start of the test, not as durations."
            )
        if not stresses:
            raise ModelError("Ramps needs a stress, as in Ramps(time=[0, 100], volts=[0, 50]).")
        if misplaced := {"at", "repeat", "period"} & set(stresses):
            raise ModelError(
                f"Ramps takes no {misplaced.pop()}=. The times go in time=, and "
                "Ramps(…).repeat() makes a cycle."
            )
        remedy = f"there are {len(times)} times. Give one level for each."
        self._set_levels(stresses, len(times), remedy)

    @classmethod
    def read(
        cls,
        source: Source,
        *,
        time: str | None = None,
        stresses: Sequence[str] | Mapping[str, str] | None = None,
        unit: str | None = None,
        dayfirst: bool | None = None,
        yearfirst: bool | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """Make ramps from a log, with a straight line from each row to the next.

        Parameters
        ----------
        source : path, open file, pandas.DataFrame or dict of columns
            A table of up to a million rows, in any form that `bayes_crm.read` takes.
        time : str, optional
            The column of times, durations or dates. Dates count from the earliest. By default,
            the one with a name such as Time, Timestamp or Elapsed, with any date or time of day
            beside it.
        stresses : list of str, or dict, optional
            The columns to keep, or ``{"kelvin": "Oven (K)"}`` to name them too. By default, all
            that hold numbers, apart from row numbers and remarks.
        unit, dayfirst, yearfirst, sheet, encoding, decimal
            As for `bayes_crm.read`. Dates and durations need the `unit` of the model's times.
            Numbers whose header states a unit, as ``Time (min)`` does, are converted to it too.

        Examples
        --------
        >>> log = {"Hours": [0, 12], "Oven": [300, 360]}
        >>> crm.Ramps.read(log, time="hours", stresses={"K": "oven"})
        Ramps(time=[0, 12], K=[300, 360])
        """
        options = (time, stresses, unit, dayfirst, yearfirst, sheet, encoding, decimal)
        times, levels, known_unit = read_log(source, *options)
        return in_unit(cls(times, **levels), known_unit)

    def repeat(self, period: float | None = None) -> Self:
        """Return these ramps as a cycle that repeats without end.

        Parameters
        ----------
        period : float, optional
            The length of a cycle; by default the last time. The last level holds until it ends.

        Examples
        --------
        >>> crm.Ramps(time=[0, 12, 24], kelvin=[300, 360, 300]).repeat()
        Ramps(time=[0, 12, 24], kelvin=[300, 360, 300]).repeat(24)
        """
        cycle: Self = self._repeated(self._times[-1] if period is None else period, self._times[-1])
        return cycle

    @property
    def time(self) -> tuple[float, ...]:
        """The points' times."""
        return tuple(self._times.tolist())

    def _cut(self) -> Segments:
        times = np.concatenate([[0.0], self._times, [self._period]])
        kept = np.diff(times) > 0
        levels = {name: np.pad(values, 1, "edge") for name, values in self._levels.items()}
        first = {name: values[:-1][kept] for name, values in levels.items()}
        return Segments(times[:-1][kept], first, {k: v[1:][kept] for k, v in levels.items()})
