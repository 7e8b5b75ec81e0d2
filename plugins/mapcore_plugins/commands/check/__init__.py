"""`mapcore check`: does this model fit these data?"""

from mapcore import Command, hookimpl

mapcore_api = 1


@hookimpl
def mapcore_commands() -> list[Command]:
    return [
        Command(
            name="check",
            summary="Check whether a method's model fits the data, and say what to run if not.",
            run=f"{__name__}.study:check",
            page=f"{__name__}.page:render",
            settings=("uncertainty", "seed", "suppress_below"),
            method_argument=True,
        )
    ]
