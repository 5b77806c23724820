"""Coverage of 95% intervals on survival under candidate priors for the Weibull shape."""

from studies import END, ONE_CHAIN, TIMES, design, header, replicates, row

import bayes_crm as crm

CANDIDATES = ("Gamma(2, 1)", "Gamma(1.5, 0.25)", "Gamma(1, 0.1)")


def main() -> None:
    count = replicates(__doc__, 400)
    cases = {f"Table {k}, n = 25": (design(k), 25, END, TIMES) for k in (1, 4)}
    for shape in (0.5, 19.5):
        truth = crm.Model(scale="1").given({"shape": shape, "scale": 1})
        cases[f"Shape {shape}, n = 10"] = (
            truth,
            10,
            truth.quantile(0.8),
            truth.quantile([0.1, 0.4, 0.7]),
        )
    header("Design", *CANDIDATES)
    for name, (truth, n, end, times) in cases.items():
        cells = []
        for prior in CANDIDATES:
            model = truth.model.replace(priors={"shape": prior})
            table = crm.simulation_study(
                truth,
                n,
                end,
                replicates=count,
                estimators=["bayes"],
                model=model,
                times=times,
                seed=1,
                **ONE_CHAIN,
            )
            cells.append(", ".join(f"{100 * share:.0f}" for share in table["coverage"].iloc[-3:]))
        row(name, *cells)


if __name__ == "__main__":
    main()
