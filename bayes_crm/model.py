"""`Model`: a description, and the ways to fit it."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support.console import printable_repr
from bayes_crm.answers.known import KnownModel
from bayes_crm.answers.record import FitRecord, restore
from bayes_crm.bayes.priors.assignment import assign, check_priors
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import DataError, ModelError, warn
from bayes_crm.estimation import fitting
from bayes_crm.estimation.earlier import earlier_tests, is_saved_fit
from bayes_crm.estimation.prior import DRAWS, prior_of
from bayes_crm.fits.classical import LeastSquaresFit, MLEFit
from bayes_crm.fits.fit import Fit, unwrapped
from bayes_crm.fits.given import Given
from bayes_crm.fits.posterior import Posterior
from bayes_crm.fits.prior import Prior
from bayes_crm.lifetime.families import PARAMETERS
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.output import model_file
from bayes_crm.spec.arguments import Argument
from bayes_crm.spec.description import OPTIONS, Spec
from bayes_crm.spec.schedule import Schedule

if TYPE_CHECKING:
    import pymc

_FIT_CLASSES: dict[str, type[MLEFit | LeastSquaresFit | Posterior]] = {
    "direct": MLEFit,
    "em": MLEFit,
    "least_squares": LeastSquaresFit,
    "bayes": Posterior,
}


class Model:
    """A lifetime model under stepped stress. It is immutable, and does no work until fitted.

    Under cumulative risk, step j's hazard h_j(t) runs on the clock of the whole test, and after
    a change at τ the hazard goes in a straight line from h_j(τ) to h_{j+1}(τ + lag). With H its
    integral, S(t) = cure + (1 − cure)·exp(−H(t)).

    Parameters
    ----------
    family : str
        "weibull", "exponential", "linear_failure_rate", "generalized_exponential", "lognormal",
        "loglogistic", "gompertz" or "birnbaum_saunders".
    steps : Steps, Ramps or a dict of them, optional
        The schedule, or one for each value of the ``profile`` column.
    cumulative : {"risk", "exposure"}
        How a change of stress acts; "exposure" is Nelson's.
    lag : float, list of float or str
        How long the hazard takes to follow a change: one time, or one for each change. "estimate"
        fits one for all changes, and "step" one for each. A formula such as "age + log(dose)" is
        for the log of the lag, and reads a stress in the step that the change enters.
    bridge : {"linear", "exponential"}
        How it follows. A linear bridge ends after the lag, which must be before the next change.
        An exponential one has the lag as its time constant, and may run past any change.
    cure : bool, float or str
        The probability of never failing: True to estimate it, a number, or a logistic formula.
    latent : str, optional
        A covariate that is empty for field units, which are a mixture over its other values.
    competing : bool
        Give each value of the ``cause`` column parameters of its own.
    truncation : {"unit", "lot"}
        What late entry and right truncation select, in a model with lots. With "unit" every lot
        is in the data, as with recurrent events. With "lot" a lot is in the data only if all its
        units reached their entry, and failed by any limit.
    priors : "vague" or dict, optional
        Such as ``{"shape": "Gamma(2, 1)"}``. A key may also be a life, as in "B10 at kelvin=318",
        "activation_energy" or "rate_ratio". The defaults are weak and suit any time unit.
    fixed : dict, optional
        Known values, by their names in a fit's `params`, such as ``{"shape[2]": 1}``.
        ``"activation_energy"``, in eV, names the slope of an Arrhenius or Eyring term. They are
        left out of `params`, and no interval allows for an error in them.
    shape, rate, scale, sigma, base, slope : float or str, optional
        For each of the family's parameters, a number to hold it fixed, or a formula for its
        log: "1" (one value), "step" (one a step, the default with steps), or terms such as
        "log(volts) + C(batch)". Naming `rate` or `scale` chooses between the two, and either may
        have a term "(1|lot)" for a normal effect of each lot.

    Examples
    --------
    >>> crm.Model("weibull", steps=crm.Steps(at=[96]), shape="1", lag="estimate")
    Model('weibull', steps=Steps(at=[96]), lag='estimate', shape='1', rate='step')
    """

    family: str
    steps: Schedule | Mapping[str, Schedule] | None
    cumulative: str
    lag: str | float | tuple[float, ...]
    bridge: str
    latent: str | None
    competing: bool
    truncation: str
    priors: str | Mapping[str, str] | None
    fixed: Mapping[str, float] | None
    cure: bool | float | str
    shape: Argument | None
    rate: Argument | None
    scale: Argument | None
    sigma: Argument | None
    base: Argument | None
    slope: Argument | None
    _spec: Spec

    def __init__(
        self,
        family: str = "weibull",
        *,
        steps: Schedule | Mapping[Any, Schedule] | None = None,
        cumulative: str = "risk",
        lag: float | Sequence[float] | str = 0,
        bridge: str = "linear",
        cure: bool | float | str = False,
        latent: str | None = None,
        competing: bool = False,
        truncation: str = "unit",
        priors: str | Mapping[str, str] | None = None,
        fixed: Mapping[str, Any] | None = None,
        shape: Argument | None = None,
        rate: Argument | None = None,
        scale: Argument | None = None,
        sigma: Argument | None = None,
        base: Argument | None = None,
        slope: Argument | None = None,
    ) -> None:
        spec = Spec(
            family,
            steps=steps,
            cumulative=cumulative,
            lag=lag,
            bridge=bridge,
            cure=cure,
            latent=latent,
            competing=competing,
            truncation=truncation,
            priors=priors,
            fixed=fixed,
            shape=shape,
            rate=rate,
            scale=scale,
            sigma=sigma,
            base=base,
            slope=slope,
        )
        check_priors(spec)
        self.__dict__.update({name: getattr(spec, name) for name in OPTIONS}, _spec=spec)
        self.__dict__.update({name: spec.arguments.get(name) for name in PARAMETERS})
        self.__dict__.update(truncation=spec.truncation, bridge=spec.bridge)
        self.__dict__.update(spec.otherwise_free, fixed=spec.fixed or None)
        cure = spec.keywords().get("cure", False)
        self.__dict__["cure"] = True if cure == "1" else cure

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model cannot be changed; make another with model.replace(…).")

    def __reduce__(self) -> tuple[object, ...]:
        return partial(type(self), **self._spec.named), ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._spec == other._spec

    def __hash__(self) -> int:
        return hash(self._spec)

    __str__ = printable_repr

    def __repr__(self) -> str:
        return repr(self._spec)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read the model of a TOML model file. Nothing in the file is run as code.

        Parameters
        ----------
        path : path
            The file; docs/formats.md describes it.

        Examples
        --------
        >>> _ = Path("model.toml").write_text('model = { family = "lognormal" }')
        >>> crm.Model.from_file("model.toml")
        Model('lognormal', sigma='1', scale='1')
        """
        return cls(**model_file.read(path).model)

    def replace(self, **changes: Any) -> Self:
        """Return a model like this one, with some arguments changed.

        Parameters
        ----------
        **changes
            Arguments of `Model`. Those that were left to their defaults stay so.

        Examples
        --------
        >>> crm.Model(scale="log(volts)").replace(family="lognormal")
        Model('lognormal', sigma='1', scale='log(volts)')
        """
        kept = dict(self._spec.named)
        if {"rate", "scale"} & set(changes):
            kept = {name: value for name, value in kept.items() if name not in ("rate", "scale")}
        return type(self)(**kept | changes)

    def _fit(self, data: Source, method: str, show: bool = False, **sampling: Any) -> FitRecord:
        record = fitting.fit(self._spec, data, method, show, **sampling)
        warn(record.result.warnings)
        return record

    def _earlier(
        self, source: Source | Fit | None, weight: float | None
    ) -> tuple[EarlierTest, ...]:
        if isinstance(source, str | os.PathLike) and is_saved_fit(source):
            source = load(source)
        return earlier_tests(self._spec, unwrapped(source), weight)

    def mle(
        self, data: Source, method: str = "direct", *, progressbar: bool = True
    ) -> MLEFit[Self]:
        """Fit by maximum likelihood. No starting values are needed.

        Parameters
        ----------
        data : DataFrame or path
            Anything that `read` takes.
        method : {"direct", "em"}
            Newton's method, or EM over the cure labels and latent levels.
        progressbar : bool
            Show progress if the work is long.

        Returns
        -------
        MLEFit

        Raises
        ------
        FitError
            If the likelihood is unbounded, or parameters are not identifiable. If its supremum is
            at the boundary of their range, the fit warns and lists them in `at_boundary`.

        Examples
        --------
        >>> round(model.mle(data).loglik, 2)
        -288.89
        """
        if method not in ("direct", "em"):
            raise ModelError(f"method must be 'direct' or 'em', not {method!r}.")
        return MLEFit(self, self._fit(data, method, progressbar))

    def least_squares(self, data: Source) -> LeastSquaresFit[Self]:
        """Fit the cumulative hazard to its Kaplan-Meier estimate, as Kannan and Kundu do.

        Parameters
        ----------
        data : DataFrame or path
            Anything that `read` takes, with exact failure times.

        Returns
        -------
        LeastSquaresFit

        Examples
        --------
        >>> model.replace(lag=8).least_squares(data).params.round(4)
        shape      1.1111
        rate[1]    0.0044
        rate[2]    0.0134
        Name: estimate, dtype: float64
        """
        return LeastSquaresFit(self, self._fit(data, "least_squares"))

    def prior(
        self,
        data: Source | None = None,
        seed: int | None = 1,
        *,
        draws: int = DRAWS,
        earlier: Source | Fit | None = None,
        earlier_weight: float | None = None,
    ) -> Prior[Self]:
        """Draw from the prior, to see what it implies before any fit.

        Parameters
        ----------
        data : DataFrame or path, optional
            Needed for default priors that take their scale from the data, and for categories,
            causes, latent levels and transforms such as ``center()``. Answers then average over
            these units, as a fit's do. The likelihood is not used.
        seed : int, optional
            The same seed gives the same draws.
        draws : int
            The number of draws. They are independent, except under Jeffreys's factor,
            where the printed prior gives their effective sample size.
        earlier, earlier_weight
            As for `sample`, with `data`. The power prior is drawn by a sampler.

        Returns
        -------
        Prior

        Examples
        --------
        >>> priors = {"shape": "Between(1, 3)", "scale": "Between(50, 200)"}
        >>> crm.Model(scale="1", priors=priors).prior().survival(100).round(1)
            time  estimate  lower  upper  extrapolated
        0  100.0       0.4    0.0    0.8         False
        """
        record = prior_of(self._spec, data, seed, draws, self._earlier(earlier, earlier_weight))
        warn(record.result.warnings)
        return Prior(self, record)

    def sample(
        self,
        data: Source,
        sampler: str = "auto",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        progressbar: bool = True,
        *,
        target_accept: float | None = None,
        earlier: Source | Fit | None = None,
        earlier_weight: float | None = None,
    ) -> Posterior[Self]:
        """Draw from the posterior.

        Parameters
        ----------
        data : DataFrame or path
            Anything that `read` takes.
        sampler : {"auto", "nuts", "gibbs", "independence", "smc", "slice"}
            "auto" takes the compiled Gibbs sampler where it applies. Elsewhere it tries
            independence Metropolis, then sequential Monte Carlo, then NUTS, and keeps the first
            that passes its checks. "gibbs" takes slice steps where the compiled sampler does not
            apply. All draw from the same posterior, with Monte Carlo error.
        draws, tune, chains : int
            The draws kept and the draws spent on tuning in each chain, and the chains.
            "independence" and "smc" tune themselves, and ignore `tune`.
        seed : int, optional
            The same seed gives the same draws. If none is given, the fit records its own.
        progressbar : bool
            Show progress.
        target_accept : float, optional
            For NUTS, which "auto" then takes wherever Gibbs does not apply. By default 0.9 (0.8
            with thousands of rows), and if that run diverges, a second at 0.99 replaces it.
        earlier : DataFrame, path or fit, optional
            An earlier test to borrow from, as a power prior: its data, a fit of it, or the path
            of a saved fit. A fit brings its data and schedule, but not its priors. Plain data
            keep their own stress columns or profiles, and otherwise take this model's schedule.
        earlier_weight : float, optional
            The power of its likelihood, from 0 (ignore it) to 1 (the default: pool the tests).

        Returns
        -------
        Posterior

        Examples
        --------
        >>> model.sample(data, seed=1).draws.shape
        (4000, 4)
        """
        sizes = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        tests = self._earlier(earlier, earlier_weight)
        record = self._fit(
            data, "bayes", progressbar, earlier=tests, sampler=sampler, seed=seed, **sizes
        )
        return Posterior(self, record)

    def build(
        self,
        data: Source,
        *,
        named: bool = False,
        earlier: Source | Fit | None = None,
        earlier_weight: float | None = None,
    ) -> "pymc.Model":
        """Return a PyMC model with the posterior of `sample`, to use directly in PyMC.

        The data are one observed variable, ``time``, with a term for each unit.

        Parameters
        ----------
        data : DataFrame or path
            Anything that `read` takes.
        named : bool
            True makes the parameters the free variables, each with its prior. Otherwise they are
            deterministics of one free vector, ``z``, whose meaning depends on the data and the
            priors: so to score a posterior on other data, use the named model.
        earlier, earlier_weight
            As for `sample`. In the named model, the earlier test is the potential ``earlier``.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> model.build(data, named=True).free_RVs
        [shape, rate, lag]
        """
        from bayes_crm.bayes.pymc_models.named import named_model
        from bayes_crm.bayes.pymc_models.plain import plain_model

        _, likelihood, notes = fitting.bind(
            self._spec, data, self._earlier(earlier, earlier_weight)
        )
        warn(notes)
        return (named_model if named else plain_model)(likelihood, assign(likelihood.pooled))

    def given(
        self, params: Mapping[str, Any] | pd.Series, data: Source | None = None
    ) -> Given[Self]:
        """Return the model at known values, for curves, log-likelihoods and simulation.

        Parameters
        ----------
        params : dict or pandas.Series
            Every free parameter, named as in a fit's `params`. ``"rate": [a, b]`` is short for
            ``"rate[1]": a, "rate[2]": b``.
        data : DataFrame or path, optional
            The units to average over and to simulate. Formulas take their categories and any
            centring from these.

        Returns
        -------
        Given

        Examples
        --------
        >>> crm.Model(scale="1").given({"shape": 2, "scale": 100}).survival([50, 100])
        array([0.77880078, 0.36787944])
        """
        return Given(self, KnownModel(self._spec, params, None if data is None else read(data)))

    def planning_values(
        self,
        known: Mapping[str, Any] | None = None,
        *,
        failed: ArrayLike,
        by: ArrayLike,
        at: Mapping[str, Any] | None = None,
    ) -> Given[Self]:
        """Return the model at planning values, stated as probabilities of failure.

        Parameters
        ----------
        known : dict, optional
            Some parameters, as for `given`. ``"activation_energy"``, in eV, names the slope of an
            Arrhenius or Eyring term.
        failed, by : float or array_like
            The fraction expected to fail by a time: one for each parameter not in `known`.
        at : dict, optional
            The stress of each of those.

        Returns
        -------
        Given

        Examples
        --------
        >>> heat = crm.Model(scale="arrhenius(kelvin)")
        >>> at = {"kelvin": [323.15, 393.15]}
        >>> heat.planning_values({"shape": 2}, failed=[0.001, 0.9], by=183, at=at).params.round(2)
        shape                            2.00
        log_scale[Intercept]           -13.08
        log_scale[arrhenius(kelvin)]     0.61
        dtype: float64
        """
        from bayes_crm.planning.planning_values import solve

        return self.given(solve(self._spec, known, failed, by, at))


def load(path: str | os.PathLike[str]) -> MLEFit[Model] | LeastSquaresFit[Model] | Posterior[Model]:
    """Open a fit that `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : path
        The netCDF file.

    Returns
    -------
    MLEFit, LeastSquaresFit or Posterior

    Raises
    ------
    DataError
        If the file is damaged, is no saved fit, or comes from a newer release.

    Examples
    --------
    >>> mle.save("bulbs.nc")
    >>> crm.load("bulbs.nc").params.equals(mle.params)
    True
    """
    from bayes_crm.output import storage

    keywords, names, frame, result, earlier = storage.read(path)
    model = Model(**keywords)
    record = restore(model._spec, frame, result, earlier)
    if record.layout.names != names:
        raise DataError(f"The parameters in {path} are not those of its model. Fit it again.")
    found = record.layout.warnings(record.likelihood.patterns)
    notes = [note for note in found if note not in result.warnings]
    warn(notes)
    record = record.with_warnings([*result.warnings, *notes])
    return _FIT_CLASSES[record.method](model, record)
