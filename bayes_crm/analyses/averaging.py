"""Model averaging."""

from itertools import combinations

from bayes_crm.analyses.candidates import Candidates, fit_candidates
from bayes_crm.answers.average_record import AverageRecord
from bayes_crm.answers.average_tables import AVERAGE
from bayes_crm.answers.record import FitRecord
from bayes_crm.checks.loo import leave_one_out
from bayes_crm.checks.pairing import differing_variable
from bayes_crm.checks.ranking import weigh
from bayes_crm.data.reader import Source
from bayes_crm.errors import ModelError, listed_with_and, warn
from bayes_crm.fits.average import Average
from bayes_crm.fits.classical import MLEFit
from bayes_crm.fits.fit import Fit
from bayes_crm.fits.posterior import Posterior
from bayes_crm.intervals.mixture import ENVELOPE
from bayes_crm.model import Model
from bayes_crm.output import text


def _as_fit(candidate: Fit | Model | Exception, record: FitRecord) -> Fit:
    if isinstance(candidate, Fit) and candidate._record is record:
        return candidate
    model = candidate.model if isinstance(candidate, Fit) else candidate
    return Posterior(model, record) if record.method == "bayes" else MLEFit(model, record)


def _check_same_variables(fits: dict[str, FitRecord]) -> None:
    for first, second in combinations(fits, 2):
        if (name := differing_variable(fits[first], fits[second])) is not None:
            raise ModelError(
                f"{first} and {second} were fitted to different values of {name!r}, so a value in "
                "at= would not mean the same to both. Fit both to the same table, and write any "
                "transformation in the formula."
            )


def _notes(found: Candidates, basis: str) -> list[str]:
    notes = found.warnings
    if found.failed:
        notes.append(f"The average and its envelope leave out {listed_with_and(found.failed)}.")
    if basis == "loo":
        of_loo = [leave_one_out(fit).warnings for fit in found.fits.values()]
        notes += text.merged(list(found.fits), of_loo)
    return notes


def average_models(
    data: Source | None = None,
    *,
    criterion: str | None = None,
    seed: int | None = None,
    **fits: Fit | Model | Exception,
) -> Average:
    """Combine models of the same data into one that answers and plots as a fit does.

    Its bounds come from the mixture of the members' distributions: their weighted draws, or for
    MLEs their weighted tail areas. ``interval="envelope"`` gives the widest bounds of the members
    that the data do not rule out, which is the safer choice.

    Parameters
    ----------
    data : DataFrame or path, optional
        The data to which members that are still models get fitted.
    criterion : {"loo", "aic", "bic"}, optional
        What the weights come from. By default AIC; for posteriors, their probabilities where the
        evidence is comparable, and otherwise LOO.
    seed : int, optional
        For the models that are sampled here.
    **fits
        Fits or models, by name. They may differ in family, law, cumulative model, lag and cure.
        One that cannot be fitted is left out, with a warning.

    Returns
    -------
    Average
        With ``weights``, ``members`` and ``by_member``, and a fit's answers and plots of curves.

    Examples
    --------
    >>> average = crm.average_models(data, weibull=crm.Model(), lognormal=crm.Model("lognormal"))
    >>> average.weights.round(2).to_dict()
    {'weibull': 0.67, 'lognormal': 0.33}
    >>> bound = average.quantile(0.01, side="lower", interval="envelope")
    """
    if not fits:
        raise ModelError("Give members by name: average_models(weibull=fit_1, lognormal=fit_2).")
    if taken := {AVERAGE, ENVELOPE} & set(fits):
        raise ModelError(f"{taken.pop()!r} names a row of by_member. Give that model another name.")
    found = fit_candidates(fits, data, criterion, seed)
    _check_same_variables(found.fits)
    weighting = weigh(found.fits, criterion)
    record = AverageRecord(found.fits, weighting, tuple(_notes(found, weighting.basis)))
    unseen = {n: f.result.warnings for n, f in found.fits.items() if isinstance(fits[n], Model)}
    warn([*record.notes, *text.merged(list(unseen), list(unseen.values()))])
    return Average({name: _as_fit(fits[name], fit) for name, fit in found.fits.items()}, record)
