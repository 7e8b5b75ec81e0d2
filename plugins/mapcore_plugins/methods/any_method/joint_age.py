"""The strata's effects, estimated together with the risks."""

from collections.abc import Callable

import attrs
import numpy as np

from mapcore import Areas, InputError, Result
from mapcore.numerics import Array

_MAX_ROUNDS = 200


def fit_jointly(fit: Callable[[Areas], Result], areas: Areas) -> tuple[Result, Array]:
    """Solve the equation of Clayton and Kaldor (1987), section 3: each stratum's fitted cases are its cases.

    Their recursion is EM, which crawls when age and area are confounded. These are Newton steps, in which
    the posterior variances supply the information that EM leaves out (Louis 1982).
    """
    strata = areas.strata
    if strata is None or strata.observed is None or areas.suppressed.any():
        raise InputError("--joint-age needs the count of each area and stratum, with none suppressed.")
    by_stratum = (strata.observed * (strata.exposure > 0)).sum(axis=0)
    active, effects = by_stratum > 0, (by_stratum > 0).astype(float)
    for _ in range(_MAX_ROUNDS):
        # The prior's mean absorbs a common factor. Fix it so that expected and observed totals agree.
        effects *= by_stratum.sum() / max((strata.exposure @ effects).sum(), 1e-300)
        result = fit(areas.standardized(effects))
        assert result.posterior is not None
        cells = strata.exposure[:, active] * effects[active]
        fitted = result.posterior.mean() @ cells
        fitted *= by_stratum.sum() / fitted.sum()
        # Relative to the complete information, the missing share is below 1 but for an approximate posterior.
        root = np.sqrt(fitted)
        missing, axes = np.linalg.eigh(cells.T @ (cells * result.posterior.sd()[:, None] ** 2) / np.outer(root, root))
        step = axes @ (axes.T @ (by_stratum[active] / root - root) / (1 - np.minimum(missing, 0.999))) / root
        step -= np.average(step, weights=fitted)
        if np.abs(step).max() < 1e-8:
            return result, effects
        effects[active] *= np.exp(step / max(1, np.abs(step).max()))
    effects *= by_stratum.sum() / (strata.exposure @ effects).sum()
    return attrs.evolve(fit(areas.standardized(effects)), converged=False), effects
