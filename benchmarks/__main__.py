"""Run the benchmarks and print them as Markdown tables."""

import argparse
import platform
import sys
import warnings

from bayes_crm._support.parallel import core_count
from bayes_crm._support.versions import version_of, versions
from benchmarks import building, classical, laws, lots, posterior, ramps, scale, startup

RACES = {
    "posterior": posterior.lagged,
    "cure": posterior.cured,
    "laws": laws.races,
    "lots": lots.races,
    "exposure": classical.exposure,
    "regression": classical.regression,
    "ramps": ramps.races,
    "startup": startup.first_summary,
    "building": building.races,
}
PEERS = ("surpyval", "lifelines", "numpyro", "jax", "pystan", "httpstan")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(RACES)}, scale")
    names = parser.parse_args().names or [*RACES, "scale"]
    if unknown := set(names) - {*RACES, "scale"}:
        parser.error(f"unknown benchmark: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    software = versions() | {peer: version_of(peer) for peer in PEERS}
    print(
        f"{platform.machine()}, {core_count()} cores;",
        *(f"{k} {v};" for k, v in software.items()),
    )
    if set(names) & set(RACES):
        print("\n| Work | Ours | Peer | Ratio | Target | Answers agree |\n" + "| --- " * 6 + "|")
    agreed = True
    for name in (name for name in names if name in RACES):
        for race in RACES[name]():
            print(race, flush=True)
            agreed &= race.agree
    if "scale" in names:
        print("\n| Work | Seconds | Peak memory | Target |\n" + "| --- " * 4 + "|")
        for line in scale.rows():
            print(line, flush=True)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
