"""The contract with a command that works on data with several methods."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from mapcore._contracts.method import check_option_names
from mapcore._contracts.options import HOW_TO_RUN, NoOptions, Settings


@attrs.frozen(kw_only=True)
class Command:
    """It gets the data flags, `-m`, `-o`, `--by` and `--jobs` for free, and `mapcore.run` calls it from Python.

    `run` is a function `(areas, candidates, options, settings)` that returns a `Study`; or its "module:name".
    `methods` are the candidates when the user names none. Those that cannot run on the data are passed over.
    `settings` are the common options that it honours.
    `columns` are the options that name a column of the data, which then comes among the covariates.
    `page` is a function `(studies, areas, options, legend)` that returns HTML. `studies` holds the study of each
    group, or its error, by a label that is empty without `--by`. `areas` is the whole map, without counts.
    `method_argument`: the command line is `mapcore NAME METHOD DATA`, with no -m, and it needs no -o for its page.
    `example`: a command line for a newcomer to try, which `mapcore --help` shows.
    """

    name: str
    summary: str
    run: str | Callable[..., Any]
    options: type = NoOptions
    methods: Sequence[str] = ()
    settings: Sequence[str] = ("level", "seed")
    columns: Sequence[str] = ()
    page: str | Callable[..., Any] | None = None
    method_argument: bool = False
    example: str = ""

    def __attrs_post_init__(self) -> None:
        check_option_names(self.name, self.options)
        if unknown := set(self.settings) - set(attrs.fields_dict(Settings)):
            raise ValueError(f"{self.name}: {sorted(unknown)} are not common options")

    @property
    def common_options(self) -> list[str]:
        implied = ("disclosure", "predict_hidden") if "suppress_below" in self.settings else ()
        return list(dict.fromkeys([*self.settings, *implied, *HOW_TO_RUN]))
