"""Run the benchmarks, and print the Markdown tables of docs/performance.md."""

import argparse
import platform
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from bayes_crm._support.parallel import core_count
from bayes_crm._support.versions import version_of, versions
from benchmarks import (
    building,
    classical,
    corners_fits,
    corners_stress,
    covariates,
    laws,
    lots,
    papers,
    posterior,
    ramps,
    scale,
    startup,
)
from benchmarks.race import Row, figure

RACES = {
    "posterior": posterior.lagged,
    "cure": posterior.cured,
    "covariates": covariates.races,
    "lots": lots.races,
    "exposure": classical.exposure,
    "regression": classical.regression,
    "ramps": ramps.races,
    "startup": startup.first_summary,
    "building": building.races,
}
"""The parts of the first table."""
CORNERS = (corners_stress.rows, corners_fits.rows)
PEERS = ("surpyval", "lifelines", "numpyro", "jax", "pystan", "httpstan")


def _corners() -> Iterator[Row]:
    for work, seconds in chain.from_iterable(rows() for rows in CORNERS):
        yield Row([work, figure(seconds)])


TABLES = {
    "laws": (laws.COLUMNS, laws.rows),
    "papers": (papers.COLUMNS, papers.rows),
    "scale": (scale.COLUMNS, scale.rows),
    "corners": (("Work", "Seconds"), _corners),
}
"""The benchmarks that have a table of their own: its columns, and what yields its rows."""


def _print_table(columns: Sequence[str], rows: Iterable[Row]) -> list[Row]:
    """Print each row as it comes, and return them."""
    print(f"\n| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    printed = []
    for row in rows:
        print(f"| {' | '.join(row.cells)} |", flush=True)
        printed.append(row)
    return printed


def main() -> int:
    known = [*RACES, *TABLES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"unknown benchmark: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    software = versions() | {peer: version_of(peer) for peer in PEERS}
    print(
        f"{platform.machine()}, {core_count()} cores;",
        *(f"{k} {v};" for k, v in software.items()),
    )
    printed = []
    if raced := [name for name in names if name in RACES]:
        rows = (race.row() for name in raced for race in RACES[name]())
        printed += _print_table(("Work", "Ours", "Peer", "Ratio"), rows)
    for columns, own_rows in (TABLES[name] for name in names if name in TABLES):
        printed += _print_table(columns, own_rows())
    remarks = [f"Target missed: {miss}." for row in printed for miss in row.misses]
    wrong = [f"The answers DISAGREE: {work}." for row in printed for work in row.disagreements]
    print("", *remarks, *wrong, sep="\n")
    return 1 if wrong or any(row.required and row.misses for row in printed) else 0


if __name__ == "__main__":
    sys.exit(main())
