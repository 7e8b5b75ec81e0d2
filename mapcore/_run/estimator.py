"""Call a method, and around that call estimate the strata's effects jointly with the risks if asked."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, MethodError
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Method, Result, resolve
from mapcore._contracts.options import Settings
from mapcore.posterior import Posterior

_MAX_ROUNDS = 200


@attrs.frozen(kw_only=True)
class Estimator:
    """A method with its options. `title` names it, and its distribution, in errors."""

    method: Method
    options: Any
    settings: Settings
    title: str

    @property
    def is_binomial(self) -> bool:
        return getattr(self.options, "family", "") == "binomial"

    def __call__(self, areas: Areas) -> tuple[Result, Array | None]:
        """The result; and with joint age effects, the factor by which each stratum's exposure was rescaled."""
        return self._jointly(areas) if self.settings.joint_age else (self._once(areas), None)

    def guarded(self, function: Callable[[], Any]) -> Any:
        """Call some of the method's code, and name the method if it fails."""
        try:
            return function()
        except (InputError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise MethodError(f"{self.title} failed: {type(error).__name__}: {error}") from error

    def _once(self, areas: Areas) -> Result:
        result = self.guarded(lambda: resolve(self.method.fit)(areas, self.options, self.settings))
        if isinstance(result, Posterior):
            return Result(posterior=result)
        if not isinstance(result, Result):
            raise MethodError(f"{self.title} returned {type(result).__name__}, not a Result or a Posterior.")
        return result

    def _jointly(self, areas: Areas) -> tuple[Result, Array]:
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
            result = self._once(rescaled(areas, effects))
            if result.posterior is None:
                raise MethodError(f"{self.title} takes joint age effects, so it must return a posterior.")
            cells = strata.exposure[:, active] * effects[active]
            fitted = result.posterior.mean() @ cells
            fitted *= by_stratum.sum() / fitted.sum()
            # Relative to the complete information, the missing share is below 1 but for an approximate posterior.
            root = np.sqrt(fitted)
            missing, axes = np.linalg.eigh(
                cells.T @ (cells * result.posterior.sd()[:, None] ** 2) / np.outer(root, root)
            )
            step = axes @ (axes.T @ (by_stratum[active] / root - root) / (1 - np.minimum(missing, 0.999))) / root
            step -= np.average(step, weights=fitted)
            if np.abs(step).max() < 1e-8:
                return result, effects
            effects[active] *= np.exp(step / max(1, np.abs(step).max()))
        effects *= by_stratum.sum() / (strata.exposure @ effects).sum()
        return attrs.evolve(self._once(rescaled(areas, effects)), converged=False), effects


def rescaled(areas: Areas, effects: Array | None) -> Areas:
    """The areas with each stratum's expected counts multiplied by its effect."""
    if effects is None or areas.strata is None:
        return areas
    cells = areas.strata.exposure * effects
    return attrs.evolve(areas, expected=cells.sum(axis=1), strata=attrs.evolve(areas.strata, exposure=cells))
