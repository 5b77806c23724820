"""The named fits and models that `compare_models` and `average_models` take, checked and fitted."""

from collections.abc import Mapping
from typing import NamedTuple

from bayes_crm._support.progress import progress
from bayes_crm.answers.record import FitRecord
from bayes_crm.checks.pairing import check_same_outcomes
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import DataError, FitError, ModelError
from bayes_crm.estimation import fitting
from bayes_crm.estimation.refitting import refit_all
from bayes_crm.fits.average import Average
from bayes_crm.fits.classical import MLEFit
from bayes_crm.fits.fit import Fit
from bayes_crm.fits.posterior import Posterior
from bayes_crm.model import Model


class Candidates(NamedTuple):
    """The fits, why any model has none, and the warnings of those that were fitted again."""

    criterion: str
    fits: dict[str, FitRecord]
    failed: dict[str, str]
    refitted: dict[str, list[str]]
    notes: list[str]  # on the arguments

    @property
    def warnings(self) -> list[str]:
        refits = [note for notes in self.refitted.values() for note in notes]
        failures = [f"{name} could not be fitted: {why}" for name, why in self.failed.items()]
        return [*self.notes, *failures, *refits]


def _check_named(candidates: Mapping[str, object], data: object) -> None:
    if isinstance(data, Fit | Model | Average):
        raise ModelError("Give every fit or model a name, as in weibull=fit_1, lognormal=fit_2.")
    for name, candidate in candidates.items():
        if isinstance(candidate, Average):
            raise ModelError(
                f"{name} is an average of models, which has no likelihood. Pass its members, as "
                "in **average.members."
            )


def _criterion(criterion: str | None, candidates: Mapping[str, object]) -> str:
    if criterion not in (None, "loo", "aic", "bic"):
        message = f"criterion must be 'loo', 'aic' or 'bic', not {criterion!r}."
        if criterion == "evidence":
            message += " To weigh by the evidence, pass posteriors and leave out criterion=."
        raise ModelError(message)
    chosen = criterion or (
        "loo" if any(isinstance(c, Posterior) for c in candidates.values()) else "aic"
    )
    kind, words = (
        (Posterior, "posteriors") if chosen == "loo" else (MLEFit, "maximum likelihood fits")
    )
    for name, candidate in candidates.items():
        if not isinstance(candidate, (kind, Model, Exception)):
            raise ModelError(
                f"{chosen.upper()} ranks {words}, and {name} is not one. Fit all candidates the "
                "same way, or pass models with data=."
            )
    return chosen


def fit_candidates(
    given: Mapping[str, Fit | Model | Exception],
    data: Source | None,
    criterion: str | None,
    seed: int | None,
) -> Candidates:
    """Fit those that are still models, and refit any MLE that a model nested in it exceeds."""
    _check_named(given, data)
    criterion = _criterion(criterion, given)
    frame = None if data is None else read(data)
    has_models = any(isinstance(candidate, Model) for candidate in given.values())
    if frame is None and has_models:
        raise ModelError("Some candidates are models that are not fitted yet. Pass data= too.")
    found = Candidates(criterion, {}, {}, {}, [])
    with progress("Comparing", len(given)) as bar:
        for name, candidate in given.items():
            try:
                if isinstance(candidate, Exception):
                    raise FitError(candidate)
                if isinstance(candidate, Fit):
                    found.fits[name] = candidate._record
                elif frame is not None:
                    method = "bayes" if criterion == "loo" else "direct"
                    found.fits[name] = fitting.fit(candidate._spec, frame, method, seed=seed)
            except (FitError, ModelError, DataError) as error:
                found.failed[name] = str(error)
            bar.update()
    if not found.fits:
        raise FitError(" ".join(found.warnings))
    check_same_outcomes(found.fits)
    is_used = has_models or frame is None or any(frame.equals(f.frame) for f in found.fits.values())
    if not is_used:
        found.notes.append(
            "data= is not used: every candidate is already fitted, and to another table. To fit "
            "them to these data, pass their models, as in fit.model."
        )
    if criterion != "loo":
        for name, refit in refit_all(found.fits).items():
            found.fits[name] = refit.record
            found.refitted[name] = refit.warnings
    return found
