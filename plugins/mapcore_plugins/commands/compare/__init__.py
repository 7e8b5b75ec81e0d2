"""`mapcore compare`: which method predicts these data best?"""

import attrs

from mapcore import Command, hookimpl, option

mapcore_api = 1


@attrs.frozen(kw_only=True)
class Options:
    folds: int = option(10, "Into how many parts each count is split.", at_least=2, below=1001)
    scored_folds: int | None = option(
        None, "Fit and score only so many of the folds. A large map needs few. The default is all.", at_least=1
    )
    repeats: int = option(1, "How often to split. More splits remove some of the noise.", at_least=1, below=1001)

    def __attrs_post_init__(self) -> None:
        if (self.scored_folds or 0) > self.folds:
            raise ValueError(f"--scored-folds can be at most --folds, {self.folds}; got {self.scored_folds}.")


@hookimpl
def mapcore_commands() -> list[Command]:
    return [
        Command(
            name="compare",
            summary="Score methods on held-out cases, and show where their results differ.",
            run=f"{__name__}.study:compare",
            options=Options,
            methods=(
                "smr",
                "eb-global",
                "eb-gamma",
                "npml",
                "eb-local",
                "spatial-rate",
                "tnpmpl",
                "bym2",
                "space-time",
            ),
            settings=("uncertainty", "fdr", "per", "level", "threshold", "seed", "suppress_below", "reliability"),
        )
    ]
