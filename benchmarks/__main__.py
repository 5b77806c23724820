"""Run the benchmarks and print them as Markdown tables."""

import argparse
import os
import platform
import sys
import warnings

from bayes_crm._support.versions import version_of, versions
from benchmarks import classical, posterior, scale, startup

RACES = {
    "posterior": posterior.lagged,
    "cure": posterior.cured,
    "exposure": classical.exposure,
    "regression": classical.regression,
    "startup": startup.first_summary,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(RACES)}, scale")
    names = parser.parse_args().names or [*RACES, "scale"]
    if unknown := set(names) - {*RACES, "scale"}:
        parser.error(f"unknown benchmark: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    software = versions() | {peer: version_of(peer) for peer in ("surpyval", "lifelines")}
    print(
        f"{platform.machine()}, {os.cpu_count()} cores;",
        *(f"{k} {v};" for k, v in software.items()),
    )
    print("\n| Work | Ours | Peer | Ratio | Target | Answers agree |\n" + "| --- " * 6 + "|")
    agreed = True
    for name in (name for name in names if name in RACES):
        for race in RACES[name]():
            print(race, flush=True)
            agreed &= race.agree
    if "scale" in names:
        print("\n| Work | Seconds | Peak memory |\n| --- | --- | --- |")
        for line in scale.rows():
            print(line, flush=True)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
