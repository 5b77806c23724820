"""PyMC's gamma and inverse gamma, with a starting point that suits a wide prior.

PyMC starts a chain at the prior's mean, which for a default is a shape of 10 or a cumulative
hazard of 500, and NUTS can stay there. `initval=` would bar the model from `pm.do` and
`pm.compute_log_likelihood`, so the start is a property of the operation.
"""

from typing import Any

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.pymc_import import pm, pt
from bayes_crm.engine.ops import Array


class _Gamma(pt.random.basic.GammaRV):
    __props__ = (*pt.random.basic.GammaRV.__props__, "start")

    def __init__(self, *args: Any, start: tuple[float, ...], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.start = start


class _InverseGamma(pt.random.basic.InvGammaRV):
    __props__ = (*pt.random.basic.InvGammaRV.__props__, "start")

    def __init__(self, *args: Any, start: tuple[float, ...], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.start = start


@pm.distributions.distribution._support_point.register(_Gamma)
@pm.distributions.distribution._support_point.register(_InverseGamma)
def _start(op: _Gamma | _InverseGamma, rv: Array, *inputs: Array) -> Array:
    return inputs[-1] * (np.array(op.start) if rv.ndim else op.start[0])


def gamma(
    name: str, alpha: Array, beta: Array, start: Array, *, inverse: bool = False, **options: Any
) -> Array:
    """Add a gamma, or its inverse, that starts where the gamma times beta equals `start`.

    `options` are those of `register_rv`.
    """
    multiples = tuple((np.atleast_1d(start) ** (-1.0 if inverse else 1.0)).tolist())
    op = (_InverseGamma if inverse else _Gamma)(start=multiples)
    beta = pt.as_tensor_variable(beta)
    drawn = compat.random_variable(op, alpha, beta if inverse else pt.reciprocal(beta), size=None)
    return pm.modelcontext(None).register_rv(drawn, name, **options)
