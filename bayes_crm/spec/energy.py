"""Which term of a formula has the activation energy as its slope."""

import re
from collections.abc import Sequence

from bayes_crm.errors import ModelError
from bayes_crm.spec.formula import parse

ENERGY = "activation_energy"
ENERGY_LAW = re.compile(r"(arrhenius|eyring)\([^:]*\)")
_LARGEST = 5.0  # eV; failure mechanisms have about 0.2 to 2, and the strongest bonds about 5


def check_energy(value: float, subject: str) -> None:
    """Refuse an energy that must be in some other unit."""
    if abs(value) > _LARGEST:
        raise ModelError(
            f"{subject} is too large: an activation energy is in eV, and seldom above 2. Divide "
            "kJ/mol by 96.485, kcal/mol by 23.061, and Ea/k in kelvin by 11604.5. If you do mean "
            "eV, name the coefficient itself, as a fit's params do."
        )


def has_variable(term: str, name: str) -> bool:
    """Whether a term, as it is named in `params`, uses a variable."""
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", term))


def energy_term(terms: Sequence[str]) -> str | None:
    """Return the Arrhenius or Eyring term, if there is one and no other has its temperature."""
    laws = [term for term in terms if ENERGY_LAW.fullmatch(term)]
    if len(laws) != 1:
        return None
    names = parse(laws[0]).variables
    heated = [term for term in terms if any(has_variable(term, name) for name in names)]
    return laws[0] if heated == laws else None
