"""Tables 1-4 of the lagged Weibull paper by maximum likelihood and least squares."""

from studies import END, TABLES, checkpoint, design, header, replicates, row

import bayes_crm as crm

SIZES = (25, 50, 75, 100)
# The published root MSEs of shape[1], shape[2], rate[1] and rate[2].
PUBLISHED = {
    (1, 25, "MLE"): "0.3878 0.5551 0.0052 0.0482",
    (1, 25, "LS"): "0.6058 0.7449 0.0080 0.1255",
    (1, 50, "MLE"): "0.3064 0.5126 0.0038 0.0376",
    (1, 50, "LS"): "0.4380 0.6246 0.0049 0.1187",
    (1, 75, "MLE"): "0.2506 0.4203 0.0031 0.0392",
    (1, 75, "LS"): "0.3409 0.5116 0.0040 0.0997",
    (1, 100, "MLE"): "0.2103 0.3495 0.0025 0.0227",
    (1, 100, "LS"): "0.2915 0.4409 0.0032 0.0687",
    (2, 25, "MLE"): "0.4524 0.3283 0.0117 0.0321",
    (2, 25, "LS"): "0.6763 0.4231 0.0133 0.0922",
    (2, 50, "MLE"): "0.3287 0.1996 0.0075 0.0163",
    (2, 50, "LS"): "0.5734 0.2372 0.0095 0.0722",
    (2, 75, "MLE"): "0.2408 0.1661 0.0057 0.0156",
    (2, 75, "LS"): "0.4969 0.1659 0.0072 0.0523",
    (2, 100, "MLE"): "0.2012 0.1476 0.0047 0.0087",
    (2, 100, "LS"): "0.4239 0.1217 0.0060 0.0211",
    (3, 25, "MLE"): "0.5096 0.4984 0.0072 0.0410",
    (3, 25, "LS"): "0.8174 0.6610 0.0087 0.0816",
    (3, 50, "MLE"): "0.3901 0.3335 0.0048 0.0326",
    (3, 50, "LS"): "0.6630 0.4722 0.0058 0.0688",
    (3, 75, "MLE"): "0.3247 0.2452 0.0038 0.0191",
    (3, 75, "LS"): "0.5720 0.3221 0.0047 0.0488",
    (3, 100, "MLE"): "0.2679 0.1952 0.0031 0.0139",
    (3, 100, "LS"): "0.5365 0.2554 0.0041 0.0189",
    (4, 25, "MLE"): "0.4922 0.3048 0.0123 0.0260",
    (4, 25, "LS"): "0.8695 0.3657 0.0148 0.0997",
    (4, 50, "MLE"): "0.3810 0.1758 0.0076 0.0171",
    (4, 50, "LS"): "0.8392 0.1972 0.0094 0.0721",
    (4, 75, "MLE"): "0.2789 0.1392 0.0058 0.0144",
    (4, 75, "LS"): "0.7539 0.1420 0.0078 0.0523",
    (4, 100, "MLE"): "0.2587 0.1246 0.0051 0.0091",
    (4, 100, "LS"): "0.6527 0.1001 0.0049 0.0312",
}
LABELS = {"mle": "MLE", "least_squares": "LS"}


def main() -> None:
    count = replicates(__doc__, 1000)
    results = {
        (k, n): crm.simulation_study(
            design(k),
            n,
            END,
            replicates=count,
            estimators=list(LABELS),
            interval="wald",  # the cheapest; only the estimates are used
            seed=1000 * k + n,
            checkpoint=checkpoint(f"table_{k}_{n}"),
        )
        for k in TABLES
        for n in SIZES
    }
    header("Table", "n", "Method", *design(1).params.index, "No estimate")
    for (k, n), table in results.items():
        for method, label in LABELS.items():
            own = table.loc[method]
            cells = [f"{value:.3g}" for value in own["rmse"].iloc[:4]]
            for i, printed in enumerate(PUBLISHED.get((k, n, label), "").split()):
                cells[i] += f" ({printed})"
            row(k, n, label, *cells, count - own["used"].min())
    header("Table", "shape[1]", "shape[2]")
    for k in TABLES:
        # The large-sample errors at n = 100, which an MLE's root MSE should not beat by much.
        errors = 100 * design(k).model.mle(design(k).simulate(1_000_000, END, seed=k)).se
        row(k, *(f"{value:.2f}" for value in errors.iloc[:2]))


if __name__ == "__main__":
    main()
