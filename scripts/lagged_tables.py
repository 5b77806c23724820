"""Tables 1-4 of the lagged Weibull paper by MLE, least squares and Bayes, with coverage."""

from studies import (
    END,
    ONE_CHAIN,
    TABLES,
    TIMES,
    checkpoint,
    design,
    header,
    percents,
    replicates,
    row,
)

import bayes_crm as crm

SIZES = (25, 50, 75, 100)
# The published root MSEs of shape[1] and shape[2], by sample size.
PUBLISHED = {
    (1, "mle"): "0.3878 0.5551, 0.3064 0.5126, 0.2506 0.4203, 0.2103 0.3495",
    (1, "least_squares"): "0.6058 0.7449, 0.4380 0.6246, 0.3409 0.5116, 0.2915 0.4409",
    (2, "mle"): "0.4524 0.3283, 0.3287 0.1996, 0.2408 0.1661, 0.2012 0.1476",
    (2, "least_squares"): "0.6763 0.4231, 0.5734 0.2372, 0.4969 0.1659, 0.4239 0.1217",
    (3, "mle"): "0.5096 0.4984, 0.3901 0.3335, 0.3247 0.2452, 0.2679 0.1952",
    (3, "least_squares"): "0.8174 0.6610, 0.6630 0.4722, 0.5720 0.3221, 0.5365 0.2554",
    (4, "mle"): "0.4922 0.3048, 0.3810 0.1758, 0.2789 0.1392, 0.2587 0.1246",
    (4, "least_squares"): "0.8695 0.3657, 0.8392 0.1972, 0.7539 0.1420, 0.6527 0.1001",
}
LABELS = {"mle": "MLE", "least_squares": "LS", "bayes": "Bayes"}


def main() -> None:
    count = replicates(__doc__, 1000)
    results = {
        (k, n): crm.simulation_study(
            design(k),
            n,
            END,
            replicates=count,
            estimators=list(LABELS),
            times=TIMES,
            seed=1000 * k + n,
            checkpoint=checkpoint(f"table_{k}_{n}"),
            **ONE_CHAIN,
        )
        for k in TABLES
        for n in SIZES
    }
    header(
        "Table",
        "n",
        "Method",
        "shape[1]",
        "Published",
        "shape[2]",
        "Published",
        "rate[1]",
        "rate[2]",
        "No estimate",
    )
    for (k, n), table in results.items():
        for method, label in LABELS.items():
            own = table.loc[method]
            printed = PUBLISHED.get((k, method), "- -," * 4).split(",")[SIZES.index(n)].split()
            errors = [f"{value:.3g}" for value in own["rmse"].iloc[:4]]
            row(
                k,
                n,
                label,
                errors[0],
                printed[0],
                errors[1],
                printed[1],
                *errors[2:],
                count - own["used"].min(),
            )
    header("Table", "n", "MLE", "Bayes")
    for (k, n), table in results.items():
        if n != 75:
            row(k, n, *(percents(table.loc[m, "coverage"].iloc[-3:]) for m in ("mle", "bayes")))


if __name__ == "__main__":
    main()
