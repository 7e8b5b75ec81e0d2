"""A method with its options, called so that a failure has an owner."""

from collections.abc import Callable
from typing import Any, Self

import attrs

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, MethodError
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Method, Result, resolve
from mapcore._contracts.options import Settings
from mapcore._registry import service
from mapcore.posterior import Posterior


@attrs.frozen(kw_only=True)
class Estimator:
    """`title` names the method, and its distribution, in errors. With `keeps_cells`, results have the ids ID@PERIOD."""

    method: Method
    options: Any
    settings: Settings
    title: str
    keeps_cells: bool = False

    @property
    def is_binomial(self) -> bool:
        return self.method.is_binomial(attrs.asdict(self.options))

    def with_settings(self, **changes: Any) -> Self:
        return attrs.evolve(self, settings=attrs.evolve(self.settings, **changes))

    def __call__(self, areas: Areas) -> tuple[Result, Array | None]:
        """The result; and with joint age effects, the factor by which each stratum's exposure was rescaled."""
        return service("joint_age")(self._once, areas) if self.settings.joint_age else (self._once(areas), None)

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
        if self.settings.joint_age and result.posterior is None:
            raise MethodError(f"{self.title} takes joint age effects, so it must return a posterior.")
        return result
