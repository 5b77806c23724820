"""Compare the MLE's search for several lags with many starts of SciPy's, on a plain likelihood.

Run it from the project's root, as `PYTHONPATH=. python scripts/lag_search.py`.
"""

import numpy as np
from studies import header, replicates, row

from bayes_crm import FitError
from tests.lag_designs import DESIGNS, Plain

SIZES = (40, 200)
STARTS = 25
MARGIN = 0.01  # in the log-likelihood


def main() -> None:
    count = replicates(__doc__, 4)
    header("Design", "Units", "Fits", "SciPy's is higher", "By at most", "Ours is higher")
    for name, design in DESIGNS.items():
        for n in SIZES:
            gaps = []
            for seed in range(count):
                data = design.data(n, seed)
                try:
                    ours = design.model().mle(data).loglik
                except FitError:
                    continue
                gaps.append(Plain(design, data).maximum(STARTS) - ours)
            behind, ahead = (np.sum(sign * np.array(gaps) > MARGIN) for sign in (1, -1))
            row(name, n, len(gaps), behind, f"{max(0, *gaps):.3f}", ahead)


if __name__ == "__main__":
    main()
