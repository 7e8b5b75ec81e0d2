"""Checks of the contract that every method must keep, for its author's tests.

    @pytest.mark.parametrize("check", mapcore.testing.checks("my-method"), ids=str)
    def test_contract(check):
        check()

They show that a method is well behaved. Only a conformance case shows that its numbers are right.
"""

from collections.abc import Callable
from typing import Any

from mapcore._contracts.method import Method
from mapcore._registry import registry, service

__all__ = ["checks"]


def checks(method: str | Method, /, **options: Any) -> list[Callable[[], None]]:
    """The checks that apply, given what the method `needs` and `takes`, and its `measure`.

    Each fits the method, with these options, to small simulated maps, and raises `AssertionError` if it fails.
    """
    return service("contract_checks")(method if isinstance(method, Method) else registry().method(method), options)
