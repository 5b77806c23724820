"""The data sets that come with the package."""

from importlib import resources
from typing import NamedTuple

import pandas as pd

from bayes_crm.data.reader import read
from bayes_crm.data.time_unit import mark
from bayes_crm.errors import DataError, suggest

__all__ = ["describe", "load", "names"]


class _Entry(NamedTuple):
    design: str
    unit: str
    credit: str


# Each name has a file bundled/<name>.csv.
_CATALOGUE = {
    "light_bulbs": _Entry(
        design="64 light bulbs in two batches, run at 2.25 V and from time 96 at 2.44 V. "
        "The test stopped at 140. The voltage in use is 2 V.",
        unit="hours",
        credit="Zhu (2010), PhD thesis, Rutgers University. "
        "The figures come from secondary copies that agree.",
    ),
    "solar_lighting": _Entry(
        design="35 solar lighting devices, held at 293 K and from time 5 at 353 K. "
        "The test stopped at 6. Each failure has one of two causes.",
        unit="hundreds of hours",
        credit="Han and Kundu (2015), IEEE Transactions on Reliability 64(1). "
        "The figures come from secondary copies that agree.",
    ),
    "pet_film": _Entry(
        design=(
            "44 specimens of PET film, each at a constant 5, 7, 10 or 15 kV. Three at 5 kV "
            "survived the test."
        ),
        unit="hours",
        credit="Hirose (1993), IEEE Transactions on Reliability 42.",
    ),
    "ovarian": _Entry(
        design="Survival of 26 patients with ovarian cancer, under treatment 1 or 2.",
        unit="years",
        credit="Edmunson et al. (1979), as tabulated by Mazucheli, Louzada-Neto and Achcar (2003).",
    ),
    "insulating_oil": _Entry(
        design="38 breakdowns of an insulating oil at a constant 30, 34 or 38 kV. "
        "Ten more rows have no kv: they are the artificial field units of Kim, Yun and Dohi.",
        unit="minutes",
        credit="Nelson (1990), as tabulated by Kim, Yun and Dohi.",
    ),
    "decompression_simulated": _Entry(
        design="SIMULATED, not real people: 40 subjects with a change of altitude at 240, a lag of "
        "110 and a stop at 420. About 18% are immune, by body_fat, vo2_max and age.",
        unit="minutes",
        credit=(
            "Simulated from the design in Kannan and Kundu, 'Simple step-stress models with a cure "
            "fraction', whose own data are not public."
        ),
    ),
}


def names() -> list[str]:
    """Return the names of the bundled data sets.

    Examples
    --------
    >>> crm.datasets.names()[:3]
    ['light_bulbs', 'solar_lighting', 'pet_film']
    """
    return list(_CATALOGUE)


def load(name: str) -> pd.DataFrame:
    """Return a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    pandas.DataFrame
        A fresh table with the standard columns, as `read` gives it.

    Examples
    --------
    >>> crm.datasets.load("pet_film").head(2)
         time  event  kv
    0  7131.0      1   5
    1  8482.0      1   5
    """
    unit = _entry(name).unit
    with (resources.files(__package__) / "bundled" / f"{name}.csv").open("rb") as file:
        return mark(read(file), unit)


def describe(name: str) -> str:
    """Return the design, the time unit and the source of a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`.

    Examples
    --------
    >>> crm.datasets.describe("ovarian").splitlines()[1]
    'Time unit: years.'
    """
    entry = _entry(name)
    return f"{name}: {entry.design}\nTime unit: {entry.unit}.\nSource: {entry.credit}"


def _entry(name: str) -> _Entry:
    if not isinstance(name, str) or name not in _CATALOGUE:
        raise DataError(f"There is no bundled data set {name!r}. {suggest(name, _CATALOGUE)}")
    return _CATALOGUE[name]
