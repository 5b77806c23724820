"""The questions that every fit, and a model at known values, can answer."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from numpy.typing import ArrayLike

from bayes_crm.answers import questions
from bayes_crm.answers.equivalent import equivalent_stress
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import At, Conditions, mode_of
from bayes_crm.errors import ModelError
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.layout import Layout
from bayes_crm.spec.schedule import Schedule

Result = TypeVar("Result")

_SHARED = """at : dict or pandas.DataFrame, optional
            Covariates, or stresses to hold constant. Lists give every combination, a frame one
            setting a row. What is left out is averaged over the units in the data.
        steps : Steps or Ramps, optional
            Another schedule.
        prob : float
            The probability of the interval, or of the one bound.
        side : {"both", "lower", "upper"}
            Which bounds to give. The other end is then the end of the range.
        interval : str
            For an MLE: "auto" (likelihood ratio, corrected for a small test), "likelihood" (the
            plain ratio), "wald", or "chi_squared" (2r + 2 degrees of freedom, where only a rate or
            scale is estimated). For a posterior: "auto" or "equal" (equal tails), or "hpd".
        cause : str, optional
            With ``competing=True``, answer for this failure mode as if it acted alone.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            From a fit, a row for each setting and point, with ``estimate``, ``lower``,
            ``upper`` and ``extrapolated``. From ``model.given`` and ``per_draw``, the values
            alone, whatever `prob`, `side` and `interval` are."""


Method = TypeVar("Method")


def _shared(method: Method) -> Method:
    method.__doc__ = (method.__doc__ or "").replace("{shared}", _SHARED)
    return method


class Answers(ABC, Generic[Result]):
    """Curves and lives."""

    @property
    @abstractmethod
    def _layout(self) -> Layout: ...

    @abstractmethod
    def _answer(self, question: Question, conditions: Conditions, interval: Interval) -> Result: ...

    @abstractmethod
    def _by_cause(self, results: dict[str, Result]) -> Result: ...

    def _has_cure(self) -> bool:
        return self._layout.block("cure") is not None

    @_shared
    def survival(
        self,
        times: ArrayLike,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the probability of surviving each time, cured units included.

        Parameters
        ----------
        times : float or array_like
            Times from the start of the test.
        {shared}

        Examples
        --------
        >>> mle.survival([50, 100]).round(3)
            time  estimate  lower  upper  extrapolated
        0   50.0     0.727  0.626  0.811         False
        1  100.0     0.439  0.324  0.560         False
        """
        return self._answer(
            questions.survival(times), Conditions(at, steps, cause), Interval(prob, side, interval)
        )

    @_shared
    def hazard(
        self,
        times: ArrayLike,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the hazard of the units still running, cured units included.

        Parameters
        ----------
        times : float or array_like
            Times from the start of the test.
        {shared}

        Examples
        --------
        >>> mle.hazard([50, 130]).round(4)
            time  estimate   lower   upper  extrapolated
        0   50.0    0.0087  0.0061  0.0120         False
        1  130.0    0.0293  0.0148  0.0521         False
        """
        return self._answer(
            questions.hazard(times), Conditions(at, steps, cause), Interval(prob, side, interval)
        )

    @_shared
    def cumulative_hazard(
        self,
        times: ArrayLike,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return minus the log of the survival probability.

        Parameters
        ----------
        times : float or array_like
            Times from the start of the test.
        {shared}

        Examples
        --------
        >>> mle.cumulative_hazard(100).round(3)
            time  estimate  lower  upper  extrapolated
        0  100.0     0.823   0.58  1.126         False
        """
        return self._answer(
            questions.cumulative_hazard(times),
            Conditions(at, steps, cause),
            Interval(prob, side, interval),
        )

    @_shared
    def density(
        self,
        times: ArrayLike,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the density of the time to failure; it integrates to 1 − cure.

        Parameters
        ----------
        times : float or array_like
            Times from the start of the test.
        {shared}

        Examples
        --------
        >>> mle.density(50).round(5)
           time  estimate   lower   upper  extrapolated
        0  50.0   0.00631  0.0047  0.0081         False
        """
        return self._answer(
            questions.density(times), Conditions(at, steps, cause), Interval(prob, side, interval)
        )

    @_shared
    def quantile(
        self,
        p: ArrayLike,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the time by which the fraction p has failed; inf if it never does.

        Parameters
        ----------
        p : float or array_like
            Fractions failing; 0.1 gives the B10 life.
        {shared}

        Examples
        --------
        >>> law.quantile(0.1, at={"volts": 2}, side="lower").round(1)
           volts    p  estimate  lower  upper  extrapolated
        0      2  0.1      50.5   23.2    inf          True
        """
        return self._answer(
            questions.quantile(p), Conditions(at, steps, cause), Interval(prob, side, interval)
        )

    @_shared
    def mean_life(
        self,
        *,
        until: float | None = None,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the mean time to failure; inf if some units never fail.

        Parameters
        ----------
        until : float, optional
            Count no time after this one. That gives the restricted mean life: the area under the
            survival curve up to `until`, which is finite with a cure fraction too.
        {shared}

        Examples
        --------
        >>> law.mean_life(at={"volts": 2.25}).round(2)
           volts  estimate  lower   upper  extrapolated
        0   2.25     104.7  82.43  151.71          True
        >>> mle.mean_life(until=140).round(0)
           until  estimate  lower  upper  extrapolated
        0  140.0      85.0   74.0   95.0         False
        """
        question = questions.mean_life() if until is None else questions.restricted_mean_life(until)
        return self._answer(question, Conditions(at, steps, cause), Interval(prob, side, interval))

    def cure_fraction(
        self,
        *,
        at: At = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the fraction of the units that never fail.

        It is survival at infinity, so it is always marked as extrapolated. In an average, a member
        with no cure fraction counts as 0.

        Parameters
        ----------
        at, prob, side, interval, cause
            As for `survival`, and so is the result.

        Examples
        --------
        >>> known = {"shape": 2, "rate": 0.01, "logit_cure[Intercept]": 3, "logit_cure[age]": -0.1}
        >>> crm.Model(cure="age").given(known).cure_fraction(at={"age": [20, 30]}).round(3)
        array([0.731, 0.5  ])
        """
        if not self._has_cure():
            raise ModelError("This model has no cure fraction. Give it one with cure=True.")
        return self._answer(
            questions.cure_fraction(), Conditions(at, None, cause), Interval(prob, side, interval)
        )

    @_shared
    def reliability(
        self,
        mission: ArrayLike,
        age: float = 0.0,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the probability that a unit of some age completes a mission.

        Parameters
        ----------
        mission : float or array_like
            The length of the mission.
        age : float
            The time that the unit has already survived.
        {shared}

        Examples
        --------
        >>> law.reliability(20, age=50, at={"volts": 2.25}).round(3)
           volts  mission  estimate  lower  upper  extrapolated
        0   2.25     20.0     0.829  0.766  0.882         False
        """
        return self._answer(
            questions.reliability(mission, age),
            Conditions(at, steps, cause),
            Interval(prob, side, interval),
        )

    @_shared
    def remaining_life(
        self,
        age: float,
        p: ArrayLike | None = None,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the remaining life of a survivor: its mean, or its quantiles.

        Parameters
        ----------
        age : float
            The time that the unit has already survived.
        p : float or array_like, optional
            Fractions of such survivors that have failed. By default, the mean.
        {shared}

        Examples
        --------
        >>> law.remaining_life(50, 0.5, at={"volts": 2.25}).round(2)
           volts    p  estimate  lower   upper  extrapolated
        0   2.25  0.5     65.37  46.49  103.79         False
        """
        return self._answer(
            questions.mean_life(age) if p is None else questions.quantile(p, age),
            Conditions(at, steps, cause),
            Interval(prob, side, interval),
        )

    def acceleration_factor(
        self,
        at: At,
        use: At,
        p: ArrayLike = 0.5,
        *,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the life in use divided by the life at a higher stress.

        Parameters
        ----------
        at, use : dict
            The higher stress (or several), and the one stress in use.
        p : float or array_like
            The quantile of life to compare, among the units that can fail. It matters only
            if the shape depends on the stress.
        prob, side, interval, cause
            As for `survival`, and so is the result.

        Examples
        --------
        >>> law.acceleration_factor({"volts": 2.44}, use={"volts": 2.25}).round(2)
           volts    p  estimate  lower  upper  extrapolated
        0   2.44  0.5      1.72    0.9   3.55         False
        """
        if not (len(() if at is None else at) and len(() if use is None else use)):
            raise ModelError("Give both stresses, as in at={'volts': 2.4}, use={'volts': 2}.")
        return self._answer(
            questions.acceleration_factor(p),
            Conditions(at, None, cause, use),
            Interval(prob, side, interval),
        )

    def equivalent_stress(
        self,
        steps: Schedule,
        stress: str | None = None,
        *,
        at: At = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Result:
        """Return the constant stress that does as much damage as a cycle.

        Under cumulative exposure that holds for any whole number of cycles. Under cumulative risk
        it is for the number nearest the median life.

        Parameters
        ----------
        steps : Ramps, or Steps that repeat
            The cycle. Ramps that do not repeat are taken as one cycle.
        stress : str, optional
            Which stress, if several change. The others still follow the cycle.
        at, prob, side, interval, cause
            As for `survival`, and so is the result.

        Examples
        --------
        >>> law.equivalent_stress(crm.Steps(at=[8], volts=[2.4, 2.3]).repeat(24)).round(3)
           estimate  lower  upper  extrapolated
        0     2.336  2.332  2.341         False
        """
        asked = equivalent_stress(self._layout.spec, steps, stress, at, cause)
        return self._answer(*asked, Interval(prob, side, interval))

    def cumulative_incidence(
        self,
        times: ArrayLike,
        *,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Result:
        """Return the probability of having failed by each cause, with all causes acting.

        Parameters
        ----------
        times, at, steps, prob, side, interval
            As for `survival`.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            As for `survival`, with a ``cause`` column or a first axis over the causes.

        Examples
        --------
        >>> solar = crm.datasets.load("solar_lighting")
        >>> modes = crm.Model("exponential", steps=crm.Steps(at=[5]), competing=True).mle(solar)
        >>> modes.cumulative_incidence(6).round(3)
          cause  time  estimate  lower  upper  extrapolated
        0     1   6.0     0.394  0.244   0.56         False
        1     2   6.0     0.517  0.356   0.68         False
        """
        causes = self._layout.causes or ("",)
        asked = {c: questions.incidence(times, mode_of(self._layout, c)) for c in causes}
        return self._by_cause(
            {
                c: self._answer(q, Conditions(at, steps), Interval(prob, side, interval))
                for c, q in asked.items()
            }
        )
