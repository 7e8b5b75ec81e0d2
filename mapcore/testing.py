"""Checks of the contract that every method must keep, for its author's tests.

    @pytest.mark.parametrize("check", mapcore.testing.checks("my-method"), ids=str)
    def test_contract(check):
        check()

They show that a method is well behaved. Only a conformance case shows that its numbers are right.
"""

from collections.abc import Callable
from typing import Any

import attrs

from mapcore._base.messages import InputError, MethodError
from mapcore._contracts.method import Method
from mapcore._contracts.notes import collecting
from mapcore._registry import registry
from mapcore.testing._checks import CHECKS
from mapcore.testing._trial import Trial

__all__ = ["checks"]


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


def checks(method: str | Method, /, **options: Any) -> list[Callable[[], None]]:
    """The checks that apply, given what the method `needs` and `takes`, and its `measure`.

    Each fits the method, with these options, to small simulated maps, and raises `AssertionError` if it fails.
    """
    trial = Trial(method=method if isinstance(method, Method) else registry().method(method), options=options)
    return [_Check(test, trial) for test, applies in CHECKS.items() if applies(trial.method)]
