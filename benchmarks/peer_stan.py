"""The models of the `laws` race in Stan, through PyStan."""

import dataclasses
import os
import re
import shutil
import sys
from typing import Any

import numpy as np

from benchmarks.law_peers import CHAINS, COEFFICIENT_SD, FORM_PRIOR, Problem, UnavailableError

_KINDS = ("exposure", "weibull", "lognormal")

# One program, so one compilation. A Poisson GLM of zeros is -sum(exp(x * b)), with its gradient
# written out: Stan's quickest way to a sum of Weibull cumulative hazards.
_PROGRAM = """
data {
  int kind, K, N, L, failures, survivors;
  vector[K - 2] centre;
  vector[2] form_prior;
  real coefficient_sd;
  vector[K] origin;
  matrix[K, K] root;
  matrix[N, kind == 1 ? 1 : K] x;
  vector[K] totals;
  matrix[K, K] squares;
  real change, end;
  vector[2] stress;
  vector[L] late;
}
transformed data {
  array[N] int zeros = zeros_int_array(N);
  real log_early = sum(x[:, 1]);
}
parameters {
  vector[K] white;
}
model {
  vector[K] theta = origin + root * white;
  real form = exp(theta[1]);
  target += form_prior[1] * theta[1] - form_prior[2] * form;
  target += normal_lupdf(theta[2] - dot_product(centre, theta[3:]) | 0, coefficient_sd);
  target += normal_lupdf(theta[3:] | 0, coefficient_sd);
  if (kind == 1) {
    vector[2] log_scale = theta[2] + theta[3] * stress;
    real age = change * exp(log_scale[2] - log_scale[1]);
    real scale = exp(log_scale[2]);
    target += N * (theta[1] - form * log_scale[1]) + form * log_early;
    target += poisson_log_glm_lupmf(zeros | x, -form * log_scale[1], [form]');
    target += weibull_lupdf(late + age | form, scale);
    target += -survivors * pow((end + age) / scale, form);
  } else if (kind == 2) {
    vector[K] b = form * append_row(1, -theta[2:]);
    target += failures * theta[1] + dot_product(totals, b);
    target += poisson_log_glm_lupmf(zeros | x, 0, b);
  } else {
    vector[K] b = append_row(-1, theta[2:]) / form;
    target += -failures * theta[1] - 0.5 * quad_form(squares, b);
    target += std_normal_lcdf(x * b |);
  }
}
"""


def _data(problem: Problem) -> dict[str, Any]:
    size = len(problem.start)
    given = dict(problem.data)
    x = given.pop("log_early")[:, None] if problem.kind == "exposure" else given.pop("rows")
    unused = dict.fromkeys(("failures", "survivors", "change", "end"), 0) | {
        "totals": np.zeros(size),
        "squares": np.zeros((size, size)),
        "stress": np.zeros(2),
        "late": [],
    }
    return (unused | given) | {
        "kind": _KINDS.index(problem.kind) + 1,
        "K": size,
        "N": len(x),
        "L": len(given.get("late", [])),
        "x": x,
        "centre": problem.centre,
        "form_prior": FORM_PRIOR,
        "coefficient_sd": COEFFICIENT_SD,
    }


def _build(data: dict[str, Any]) -> Any:
    import stan

    try:
        return stan.build(_PROGRAM, data)
    except RuntimeError as error:  # the compiler's; a mistake in the program is a ValueError
        raise UnavailableError(f"it cannot build a model: {str(error)[:200]!r}") from None


def _chain(model: Any, seed: int, draws: int) -> tuple[float, np.ndarray]:
    """Return the seconds that Stan logs for one chain, tuning included, and the draws."""
    from httpstan.cache import model_directory

    # httpstan would answer a seed that it has seen from its cache, without sampling.
    shutil.rmtree(model_directory(model.model_name) / "fits", ignore_errors=True)
    fit = dataclasses.replace(model, random_seed=seed).sample(
        num_chains=1, num_warmup=draws, num_samples=draws, init_radius=0.5, refresh=0
    )
    seconds = re.findall(rb"([\d.e+-]+) seconds \(Total\)", fit.stan_outputs[0])[0]
    return float(seconds), model.data["origin"] + (model.data["root"] @ fit["white"]).T


def _sample(problem: Problem, draws: int, cores: int) -> tuple[float, np.ndarray]:
    # PyStan has no dense metric. Whitening by an untimed pilot run does the same work.
    data = _data(problem)
    plain = _build(data | {"origin": problem.start, "root": np.eye(len(problem.start))})
    pilot = _chain(plain, 0, 300)[1]
    model = _build(data | {"origin": pilot.mean(0), "root": np.linalg.cholesky(np.cov(pilot.T))})
    # One chain at a time, so that PyStan's transport does not take a core from the sampling.
    # Stan is then credited with sharing the chains perfectly among the cores.
    seconds, chains = zip(*(_chain(model, 1 + i, draws) for i in range(CHAINS)), strict=True)
    return sum(seconds) / min(cores, CHAINS), problem.uncentred(np.array(chains))


def sample(problem: Problem, draws: int, cores: int) -> tuple[float, np.ndarray]:
    """Return the seconds of sampling alone, and the draws. This needs a process of its own."""
    try:
        import stan  # noqa: F401
        from httpstan.services_stub import executor
    except ImportError as error:
        raise UnavailableError(f"pystan is not installed or does not load: {error}") from None
    with open(os.devnull, "w") as nowhere:  # for progress lines and the C++ compiler's warnings
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere.fileno(), stream.fileno())
    with executor:  # left running, its workers would keep this process from ending
        return _sample(problem, draws, cores)
