"""The covariates that the user asked for, from the columns that were read: expressions, and curves."""

import re
from collections.abc import Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from mapcore import Areas, InputError
from mapcore.numerics import Array
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import DataFlags
from mapcore_tables.meaning.expressions import Expression, parse_expression

_EXPRESSIONS = "Of one column x, a covariate can be log(x), log2(x), log10(x), x/10 or x*10. For a curve, use --smooth."


@attrs.frozen(kw_only=True)
class Covariates:
    """`wanted` has each by its name in results. `exposure` is the column of people or expected counts, if known."""

    wanted: Mapping[str, Expression]
    smooth: Sequence[str]
    exposure: str | None

    @classmethod
    def of(cls, flags: DataFlags, sheets: Sequence[Sheet], shapes: Sheet | None) -> Self:
        def find(name: str) -> str | None:
            return next(filter(None, (sheet.find(name) for sheet in sheets)), None)

        def named(text: str) -> tuple[str, Expression]:
            expression = parse_expression(text, find)
            if find(column := expression.column) is None:
                if shapes is not None and shapes.find(column):
                    raise InputError(
                        f"'{column}' is only in {shapes.title}. A covariate must be in the table: join it."
                    )
                if re.search(r"[()^*/+]", column):
                    raise InputError(f"{sheets[0].title} has no column '{column}'. {_EXPRESSIONS}")
                if text in flags.smooth:
                    sheets[0].require(column, "smooth")
            return text.strip() if expression.steps else expression.column, expression

        kind = "population" if flags.population or not (flags.expected or find("expected")) else "expected"
        stated = getattr(flags, kind) or sheets[-1].roles.get(kind, kind)
        return cls(
            wanted=dict(map(named, (*flags.covariate, *flags.smooth))),
            smooth=[*dict(map(named, flags.smooth))],
            exposure=None if flags.case or flags.controls else find(stated),
        )

    def _is_of_exposure(self, expression: Expression) -> bool:
        """It then stands for the area's whole exposure, however many rows hold it."""
        return bool(expression.steps) and expression.column == self.exposure

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(own.column for own in self.wanted.values() if not self._is_of_exposure(own)))

    def worked_out(self, areas: Areas) -> Areas:
        if not self.smooth and not any(expression.steps for expression in self.wanted.values()):
            return areas
        covariates: dict[str, Array] = {}
        for name, expression in self.wanted.items():
            column = expression.column
            if column in areas.baselines and (expression.steps or name in self.smooth):
                use = name if expression.steps else "a curve"
                raise InputError(f"'{column}' is a category, and {use} needs numbers. Give it as a plain --covariate.")
            if column in areas.baselines:
                covariates |= {n: values for n, values in areas.covariates.items() if n.startswith(f"{column}=")}
                continue
            has_people = np.where(areas.exposure > 0, areas.exposure, np.nan)
            values = has_people if self._is_of_exposure(expression) else areas.covariates[column]
            covariates[name] = expression.of(values, name, areas.ids)
        return attrs.evolve(areas, covariates=covariates, smooth=self.smooth)
