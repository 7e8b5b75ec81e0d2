"""The checks that apply to a method, each ready to be called."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from mapcore import InputError, Method, MethodError
from mapcore.toolkit import collecting
from mapcore_conformance.contract.checks import CHECKS
from mapcore_conformance.contract.trial import Trial


@attrs.frozen
class _Check:
    test: Callable[[Trial], None]
    trial: Trial

    def __str__(self) -> str:
        return f"{self.trial.method.name}: {self.test.__name__.replace('_', ' ')}"

    def __call__(self) -> None:
        try:
            with collecting(quiet=True):
                self.test(self.trial)
        except (AssertionError, InputError, MethodError) as error:
            raise AssertionError(f"{self}. {error}") from error


def checks_of(method: Method, options: Mapping[str, Any]) -> list[Callable[[], None]]:
    trial = Trial(method=method, options=options)
    return [_Check(test, trial) for test, applies in CHECKS.items() if applies(method)]
