"""From a parameter's formula to its design matrix, the same way for fitting and predicting."""

import math
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_crm.errors import DataError, ModelError, suggest
from bayes_crm.likelihood.patterns import Patterns, most_cells
from bayes_crm.spec.factors import MATHS
from bayes_crm.spec.formula import Format1Formula, is_read_differently, parse
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.syntax import quote
from bayes_crm.spec.temperature import COLDEST, ROOM, unit_in_name

if TYPE_CHECKING:
    from formulaic import Formula, ModelMatrix, ModelSpec

BOLTZMANN = 8.617333262e-5  # eV/K
MAX_COLUMNS = 1000
_ENOUGH_ROWS = 1000


class Encoder:
    """A formula with what it has learned from the data: categories, contrasts, knots.

    `eyring_sign` is the power of temperature in Eyring's law for this parameter, if it has one.
    """

    def __init__(
        self,
        text: str,
        patterns: Patterns,
        eyring_sign: int | None,
        orders: Mapping[str, list[str]],
        count: np.ndarray | None,
    ) -> None:
        self.text = text
        self.eyring_sign = eyring_sign
        self.categories: dict[str, list[Any]] = {}
        parsed = parse(text)
        if parsed.eyring and eyring_sign is None:
            raise ModelError(
                f"In {text!r}, eyring() is a law for a life. Put it in the formula for scale."
            )
        for name in parsed.variables:
            values = patterns.by_cell(name)
            if name == "step" or name in parsed.categorical or values.dtype.kind == "O":
                self._learn_categories(name, values, orders.get(name))
        merged = self._check_levels()
        table = cells = self._table(patterns)
        self._warnings = (*merged, *self._check_reading(table))
        self._check_width(table, count)
        if parsed.learned and count is not None:
            table = table.take(np.repeat(np.arange(len(table)), np.repeat(count, patterns.steps)))
        elif not parsed.learned:
            table = table.iloc[:1]  # the categories are in the columns' types
        self.spec = self._evaluate(parsed.formula, table.reset_index(drop=True)).model_spec
        if isinstance(text, Format1Formula) and parsed.copies:
            # These copies were fitted with what they learned from the distinct rows alone.
            for call in parsed.copies:
                self.spec.transform_state.pop(call, None)
            self.spec = self._evaluate(self.spec, cells).model_spec
        self.names: tuple[str, ...] = tuple(map(parsed.restore, self.spec.column_names))
        if not 0 < len(self.names) <= MAX_COLUMNS:
            raise ModelError(
                f"The formula {text!r} gives {len(self.names):,} coefficients; it must give from "
                f"1 to {MAX_COLUMNS:,}."
            )

    def _check_width(self, table: pd.DataFrame, count: np.ndarray | None) -> None:
        """Refuse a design that is too large before it is built, from its factors' own widths."""
        from formulaic import Formula
        from formulaic.parser.types import Term

        parsed = parse(self.text)
        if not parsed.learned and all(len(term.factors) == 1 for term in parsed.formula):
            return
        # Categories are in the columns' types, but a spline needs some values.
        some = table.iloc[:: len(table) // _ENOUGH_ROWS + 1] if parsed.learned else table.iloc[:1]
        factors = {factor for term in parsed.formula for factor in term.factors}
        widths = {
            factor: self._evaluate(Formula([Term([factor])]), some).shape[1] for factor in factors
        }
        terms = [[widths[factor] for factor in term.factors] for term in parsed.formula]
        # Contrasts save at most one column of each factor, and other terms then make up for it.
        with_contrasts = sum(math.prod(max(width - 1, 1) for width in term) for term in terms)
        least = max(with_contrasts, *map(math.prod, terms), 0)
        if least > MAX_COLUMNS:
            raise ModelError(
                f"The formula {self.text!r} gives at least {least:,} coefficients; it must give "
                f"from 1 to {MAX_COLUMNS:,}. Merge some categories, or leave out an interaction."
            )
        if parsed.learned:
            rows = len(table) if count is None else int(count.sum()) * (len(table) // len(count))
            if rows > most_cells(least):
                raise DataError(
                    f"A call in {self.text!r} is computed from every step of every unit, and "
                    f"these {rows:,} values are over the limit of {most_cells(least):,}. Compute "
                    "it beforehand, as a column."
                )

    def _learn_categories(self, name: str, values: np.ndarray, order: list[str] | None) -> None:
        parsed = parse(self.text)
        found = sorted(pd.unique(values).tolist())
        if values.dtype.kind == "O":
            text = pd.to_numeric(pd.Series(found), errors="coerce").isna()
            loose = name not in parsed.categorical and order is None and name != "profile"
            if name in parsed.numeric or (loose and text.any() and text.mean() <= 0.5):
                raise DataError(
                    f"The formula {self.text!r} takes {name!r} as numbers, but it holds "
                    f"{found[int(text.argmax())]!r}. Correct the column, or write C({quote(name)}) "
                    "if it holds categories."
                )
        elif name in parsed.numeric:
            raise ModelError(
                f"The formula {self.text!r} takes {name!r} both as categories and as numbers. "
                "Use a second column or stress for one of the two."
            )
        if len(found) > MAX_COLUMNS:
            raise DataError(
                f"{name!r} has {len(found):,} categories, and a formula takes at most "
                f"{MAX_COLUMNS:,}. If it holds numbers, make it a numeric column."
            )
        self.categories[name] = [v for v in order if v in found] if order else found

    def _check_levels(self) -> list[str]:
        notes = []
        for name, levels in parse(self.text).levels:
            found = self.categories[name]
            if not (left_out := [value for value in found if value not in levels.tolist()]):
                continue
            message = (
                f"In {self.text!r}, levels= leaves out {name} = {', '.join(map(repr, left_out))}, "
                f"which the data have, and so merges them with the baseline. List every level, "
                f"the baseline first: {found}."
            )
            if not isinstance(self.text, Format1Formula):
                raise DataError(message)
            notes.append(message)
        return notes

    def _check_reading(self, table: pd.DataFrame) -> list[str]:
        parsed = parse(self.text)
        notes = []
        for caveat in parsed.caveats:
            if caveat.columns.isdisjoint(self.categories):
                if caveat.refused:
                    raise ModelError(caveat.message)
                notes.append(caveat.message)
        for name in parsed.temperatures:
            unnamed = unit_in_name(name) is None
            if unnamed and table[name].min() >= COLDEST and table[name].max() < ROOM:
                notes.append(
                    f"In {self.text!r}, {name!r} looks like Celsius: in kelvin, the whole test "
                    f"would be at {table[name].max() - 273.15:.0f} °C or colder. If so, add "
                    "273.15; if not, put 'kelvin' in its name."
                )
        if isinstance(self.text, Format1Formula) and is_read_differently(self.text):
            why = (
                "with one copy of a call centred on the distinct rows and not on the units"
                if parsed.copies
                else f"as {parsed.reading!r}, which may drop part of what was meant"
            )
            notes.append(
                f"The release that saved this fit read the formula {self.text!r} {why}. The fit "
                "keeps that reading. For the current one, fit a new Model with the formula."
            )
        return notes

    def _table(self, patterns: Patterns) -> pd.DataFrame:
        table: dict[str, np.ndarray | pd.Categorical] = {}
        for name in parse(self.text).variables:
            values = patterns.by_cell(name)
            if name in self.categories:
                table[name] = self._categorical(name, values)
            elif values.dtype.kind == "O":
                raise DataError(f"{name!r} must be a number, not {values[0]!r}.")
            else:
                table[name] = values.astype(float)
        return pd.DataFrame(table, index=pd.RangeIndex(len(patterns.share) * patterns.steps))

    def _categorical(self, name: str, values: np.ndarray) -> pd.Categorical:
        codes, found = pd.factorize(values)
        known = [label(v) for v in self.categories[name]]
        for value in found:
            if find(label(value), known) is None:
                raise DataError(
                    f"{name} = {label(value)!r} is a category that the fit has not seen, so "
                    f"{self.text!r} has no value for it. {suggest(label(value), known)}"
                )
        place = np.array([known.index(find(label(value), known)) for value in found])
        return pd.Categorical.from_codes(place[codes], self.categories[name])

    def _evaluate(
        self,
        source: "Formula | ModelSpec",
        table: pd.DataFrame,
        temperatures: list[float] | None = None,
    ) -> "ModelMatrix":
        """Return the model matrix, and add to `temperatures` the lowest that each law is given."""

        def inverse_temperature(kelvin: pd.Series) -> pd.Series:
            coldest = float(np.min(kelvin))
            if coldest <= 0:
                raise DataError(
                    f"In {self.text!r} the temperature is {coldest:g}, but it must be in "
                    "kelvin. Add 273.15 to degrees Celsius."
                )
            if temperatures is not None:
                temperatures.append(coldest)
            return 1.0 / (BOLTZMANN * kelvin)

        maths = {name: getattr(np, name) for name in MATHS}
        laws = dict.fromkeys(("arrhenius", "eyring"), inverse_temperature)
        context = {**maths, **laws, "np": SimpleNamespace(**maths)}
        parsed = parse(self.text)
        aliased = pd.DataFrame({a: table[name] for a, name in parsed.aliases.items()}, table.index)
        try:
            with np.errstate(all="ignore"):
                return source.get_model_matrix(
                    aliased, context=context, output="numpy", na_action="ignore"
                )
        except Exception as error:  # formulaic passes on whatever a transform raises
            if isinstance(error.__cause__, DataError):
                raise error.__cause__ from None
            if "extend beyond" in str(error):
                raise ModelError(self._beyond_spline()) from None
            reason = parsed.restore(str(error))
            raise ModelError(f"Cannot evaluate the formula {self.text!r}: {reason}") from None

    def _beyond_spline(self) -> str:
        ranges = [
            f"{state['lower_bound']:g} to {state['upper_bound']:g}"
            for state in self.spec.transform_state.values()
            if "lower_bound" in state
        ]
        return (
            f"In {self.text!r}, bs() is a spline, which cannot extrapolate beyond the range it was "
            f"fitted to ({'; '.join(ranges)}). Ask within that range, or fit a law that can be "
            "extrapolated, such as log(), arrhenius() or poly()."
        )

    def warnings(self, asked: Iterable[Patterns]) -> list[str]:
        """Return what is doubtful in the formula, and in the values that some units give it."""
        notes = list(self._warnings)
        temperatures = list[float]()
        if "arrhenius" in self.text or "eyring" in self.text:
            for patterns in asked:
                self._evaluate(self.spec, self._table(patterns), temperatures)
        if min(temperatures, default=COLDEST) < COLDEST:
            notes.append(
                f"In {self.text!r} a temperature looks like Celsius (it is under "
                f"{COLDEST:g}), but the law takes kelvin. If so, add 273.15."
            )
        return notes

    def encode(self, patterns: Patterns) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the design (coefficients × cells) and any fixed offset."""
        table = self._table(patterns)
        design = np.ascontiguousarray(np.asarray(self._evaluate(self.spec, table), dtype=float).T)
        if not np.isfinite(design).all():
            column, cell = np.argwhere(~np.isfinite(design))[0]
            where = ", ".join(f"{name} = {table[name].iloc[cell]}" for name in table)
            raise DataError(
                f"{self.names[column]} is not a finite number where {where}. Change the formula "
                "or that value."
            )
        laws = [self.names.index(law) for law in parse(self.text).eyring]
        if not laws or self.eyring_sign is None:
            return design, None
        return design, -self.eyring_sign * np.log(BOLTZMANN * design[laws]).sum(axis=0)
