"""Bootstrap p-values of constant against varying shape, on the PET film."""

from studies import header, replicates, row

import bayes_crm as crm

PUBLISHED = {"lr": "13.4240, 0.0007", "wald": "16.1896, 0.0007", "score": "17.0416, 0.0014"}


def main() -> None:
    count = replicates(__doc__, 10_000)
    data = crm.datasets.load("pet_film")
    law = "log(kv - 4.76)"
    null = crm.Model(scale=law).mle(data)
    full = crm.Model(scale=law, shape=law).mle(data)
    header("Test", "Published statistic, p", "Ours", "Samples with no statistic")
    for name, printed in PUBLISHED.items():
        test = crm.nested_test(null, full, name, count, seed=1)
        row(test.name, printed, f"{test.statistic:.4f}, {test.p_value:.4f}", test.failed)


if __name__ == "__main__":
    main()
