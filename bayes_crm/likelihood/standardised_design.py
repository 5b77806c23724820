"""A design split into levels, centred on the failures, and slopes, orthonormal over the units."""

from typing import NamedTuple

import numpy as np

from bayes_crm.likelihood.life_table import LifeTable


class Split(NamedTuple):
    """A standardised design, whose first rows are its `levels`."""

    levels: int
    member: np.ndarray  # levels × cells: the share of the level's failures in each cell
    matrix: np.ndarray  # coefficients = matrix @ standardised
    design: np.ndarray
    aliased: list[int]

    @property
    def indicator(self) -> np.ndarray:
        """Which cells each level has: levels × cells."""
        return self.design[: self.levels]


def _whiten(slopes: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return a triangle that makes centred, weighted rows orthonormal, and the rows it cannot."""
    spread = np.sqrt((slopes**2).sum(axis=1))
    flat = spread <= 1e-12 * size
    spread = np.where(flat, np.where(size > 0, size, 1.0), spread)
    kept = list(np.flatnonzero(~flat))
    matrix = np.diag(1 / spread)
    while kept:
        upper = np.linalg.qr((slopes[kept] / spread[kept, None]).T, mode="r")
        weak = [*np.flatnonzero(np.abs(np.diag(upper)) < 1e-10), *range(len(upper), len(kept))]
        if not weak:
            upper *= np.sign(np.diag(upper))[:, None]
            matrix[np.ix_(kept, kept)] = np.linalg.inv(upper) / spread[kept, None]
            break
        del kept[weak[0]]
    return matrix, [j for j in range(len(slopes)) if j not in kept]


def count_levels(design: np.ndarray, partly_fixed: bool) -> int:
    """Return how many leading terms divide the cells among them. Fixed ones may have the rest."""
    levels = 0
    covered = np.zeros(design.shape[1])
    for j, row in enumerate(design):
        covered += row
        if np.any((row != 0) & (row != 1)) or covered.max() > 1:
            break
        if covered.min() == 1:
            return j + 1
        if partly_fixed and row.any():
            levels = j + 1
    return levels


def split_design(design: np.ndarray, life_table: LifeTable, levels: int, by_units: bool) -> Split:
    """Standardise a design. With `by_units`, a level is centred on its units, not its failures."""
    indicator = design[:levels]
    slopes = design[levels:]
    units = life_table.presence / life_table.presence.sum()

    def shares(weight: np.ndarray) -> np.ndarray:
        member = indicator * weight
        return member / np.maximum(member.sum(axis=1, keepdims=True), 1e-300)

    member = shares(units + 1e-200 if by_units else life_table.weight)
    matrix = np.eye(len(design))
    if not len(slopes):
        return Split(levels, member, matrix, design, [])
    centre = member @ slopes.T
    centred = (slopes - (shares(units) @ slopes.T).T @ indicator) * np.sqrt(units)
    triangle, aliased = _whiten(centred, np.abs(slopes).max(axis=1))
    matrix[:levels, levels:] = -centre @ triangle
    matrix[levels:, levels:] = triangle
    standard = np.vstack([indicator, triangle.T @ (slopes - centre.T @ indicator)])
    return Split(levels, member, matrix, standard, [levels + j for j in aliased])
