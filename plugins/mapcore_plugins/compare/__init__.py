"""`mapcore compare`: which method predicts these data best?"""

import attrs

from mapcore import Command, hookimpl, option

mapcore_api = 1


@attrs.frozen(kw_only=True)
class Options:
    folds: int = option(10, "Into how many parts each count is split.", at_least=2, below=1001)
    repeats: int = option(1, "How often to split. More splits remove some of the noise.", at_least=1, below=1001)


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
