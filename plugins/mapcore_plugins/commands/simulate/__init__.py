"""`mapcore simulate`: how would each method do on this map, if the truth were known?"""

from typing import Literal

import attrs

from mapcore import Command, hookimpl, option

mapcore_api = 1


@attrs.frozen(kw_only=True)
class Options:
    pattern: Literal["heterogeneous", "mixed", "clustered", "mixture"] | None = option(
        None, "The true risks, after Biggeri et al. (2003). The default is each that the map allows."
    )
    truth: str | None = option(None, "A column of true relative risks, in place of a pattern.")
    replicates: int = option(100, "Data sets to draw from each truth.", at_least=2, below=1e6, times_areas=1e8)

    def __attrs_post_init__(self) -> None:
        if self.pattern is not None and self.truth is not None:
            raise ValueError("Give --pattern or --truth, not both.")


@hookimpl
def mapcore_commands() -> list[Command]:
    return [
        Command(
            name="simulate",
            summary="Measure methods' error and coverage on counts drawn from known risks.",
            run=f"{__name__}.study:simulate",
            options=Options,
            settings=("level", "uncertainty", "seed"),
            methods=("smr", "eb-gamma", "npml", "tnpmpl", "bym", "space-time"),
            columns=("truth",),
        )
    ]
