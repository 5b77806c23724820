"""The options that say which bounds an answer has."""

from numbers import Real
from typing import NamedTuple

from bayes_crm.errors import ModelError

_SIDES = ("both", "lower", "upper")


class Interval(NamedTuple):
    """The user's `prob=`, `side=` and `interval=`."""

    prob: float = 0.95
    side: str = "both"
    method: str = "auto"

    @property
    def tail(self) -> float:
        """The chance that one bound is wrong."""
        return (1 - self.prob) / (2 if self.side == "both" else 1)

    def one_side(self, side: str) -> "Interval":
        """Return the options that give one of this interval's bounds alone."""
        return Interval(1 - self.tail, side, self.method)

    def checked(self) -> "Interval":
        """Check the options that are the same for every fit, which are all but the method."""
        if self.side not in _SIDES:
            raise ModelError(f"side must be 'both', 'lower' or 'upper', not {self.side!r}.")
        return self._replace(prob=check_prob(self.prob))

    def __str__(self) -> str:
        return f"{100 * self.prob:g}%" + ("" if self.side == "both" else f" {self.side}")


def check_prob(prob: float) -> float:
    """Return the probability of an interval, or say that it is not one."""
    if not (isinstance(prob, Real) and 0 < float(prob) < 1):
        raise ModelError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")
    return float(prob)
