"""A schedule of steps."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bayes_crm.data.files.sources import Source
from bayes_crm.data.stress_log import read_log
from bayes_crm.errors import ModelError, counted, warn
from bayes_crm.spec.schedule import Schedule, Segments, changes_at_zero, in_unit, listed, numbers

_TYPED = 50  # steps; more come from a logger, whose last row need not match its first


class Steps(Schedule):
    """A schedule: the times at which the stress changes, and its level in each step.

    Parameters
    ----------
    at
        The change times, in increasing order and in the time unit of the data. Empty for a
        constant stress. A failure at exactly a change time belongs to the earlier step.
        If the first is 0, the first step is the stress before the test, from which a lag starts.
    **stresses
        For each stress that formulas may use, its level in every step: one more value
        than there are changes. A single number holds for all steps.

    Examples
    --------
    >>> crm.Steps(at=[96], volts=[2.25, 2.44])
    Steps(at=[96], volts=[2.25, 2.44])
    >>> crm.Steps(at=[0], dose=[0, 20])  # a dose that starts with the test
    Steps(at=[0], dose=[0, 20])
    """

    _TIMES = "at"

    def __init__(self, /, at: ArrayLike = (), **stresses: ArrayLike) -> None:
        self._times = times = numbers("Steps", "at", at)
        if (times < 0).any():
            raise ModelError(
                f"Change times must not be negative, but at={listed(times)}. Count them from the "
                "start of the test."
            )
        if (times[1:] <= times[:-1]).any():
            raise ModelError(
                f"Change times must be sorted and distinct, but at={listed(times)}. Give them in "
                "increasing order, counted from the start of the test, not as lengths of steps."
            )
        remedy = (
            f"a schedule with {counted(len(times), 'change time')} has "
            f"{counted(len(self), 'step')}. Give one level for each step."
        )
        if changes_at_zero(self):
            remedy = (
                f"at={listed(times)} makes {len(self)} steps, of which the first is before the "
                "test. Leave out the 0, or put the level before the test first."
            )
        self._set_levels(stresses, len(self), remedy)
        for name in ("repeat", "period"):
            if name in stresses and not np.ndim(stresses[name]):
                warn([f"{name}= is taken as a stress. For a cycle, use Steps(…).repeat(period)."])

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
        """Make steps from a log, in which each row's level holds until the next row.

        The parameters are those of `Ramps.read`. Rows that change nothing are left out.

        Examples
        --------
        >>> crm.Steps.read({"time": [0, 4, 8], "kelvin": [330, 330, 300]})
        Steps(at=[8], kelvin=[330, 300])
        """
        options = (time, stresses, unit, dayfirst, yearfirst, sheet, encoding, decimal)
        times, levels, known_unit = read_log(source, *options)
        lasting = np.diff(times, append=np.inf) > 0
        table = np.array(list(levels.values()))[:, lasting]
        kept = np.append(True, np.diff(table).any(axis=0))
        steps = cls(times[lasting][kept][1:], **dict(zip(levels, table[:, kept], strict=True)))
        return in_unit(steps, known_unit)

    def repeat(self, period: float | None = None) -> Self:
        """Return these steps as a cycle that repeats without end.

        Parameters
        ----------
        period : float
            The time at which the last step ends and the first begins again. A step before the
            test is no part of the cycle.

        Examples
        --------
        >>> crm.Steps(at=[8], kelvin=[330, 300]).repeat(24)
        Steps(at=[8], kelvin=[330, 300]).repeat(24)
        """
        if period is None:
            raise ModelError(
                "Steps do not say when their last one ends. Give the length of a whole cycle, as "
                "in repeat(24)."
            )
        cycle: Self = self._repeated(period, self._times.max(initial=0.0))
        if cycle.period not in self._times[-1:]:
            return cycle
        # A log of one whole cycle ends with the first row of the next.
        opening = int(changes_at_zero(self))
        closed = all(values[-1] == values[opening] for values in self._levels.values())
        if not closed and len(self) <= _TYPED:
            warn(
                [
                    f"The last step begins at {period:g}, where the cycle ends, so it is left out. "
                    "If it is part of the cycle, give the time at which it ends as the period."
                ]
            )
        levels = {name: values[:-1] for name, values in self._levels.items()}
        return in_unit(type(self)(self._times[:-1], **levels), self._unit).repeat(period)

    @property
    def at(self) -> tuple[float, ...]:
        """The change times."""
        return tuple(self._times.tolist())

    def _cut(self) -> Segments:
        return Segments(np.append(0.0, self._times), self._levels, self._levels)

    def __len__(self) -> int:
        return len(self._times) + 1
