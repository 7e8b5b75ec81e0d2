"""From a linear predictor to what is reported."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mapcore.numerics import Array


class Link(NamedTuple):
    """`slope` is that of the risk in the predictor, as a function of the risk."""

    risk: Callable[[Array], Array]
    predictor: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _exp(predictor: Array) -> Array:
    return np.exp(np.minimum(predictor, 300))


def _log(risk: Array) -> Array:
    return np.log(np.maximum(risk, 1e-300))


def _logit(share: Array) -> Array:
    return special.logit(np.clip(share, 1e-300, 1 - 1e-16))


def _binomial_variance(share: Array) -> Array:
    return share * (1 - share)


LOG, LOGIT = Link(_exp, _log, np.asarray), Link(special.expit, _logit, _binomial_variance)
IDENTITY = Link(np.asarray, np.asarray, np.ones_like)
