"""Options as attrs classes, from which flags, help and validation all derive."""

import functools
import math
import numbers
import os
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeVar

import attrs

from mapcore._base.messages import InputError, flag, suggestion

T = TypeVar("T")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option(
    default: T,
    help: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    times_areas: float | None = None,
    prior: bool | None = None,
    only_with: str | Mapping[str, Any] | None = None,
) -> T:
    """A field of an options class. Annotate it as bool, int, float, str or a Literal, optionally `| None`.

    One that may repeat is a `tuple[float, ...]` or the like. `times_areas` is for an amount of work: the most that
    it may be when multiplied by the number of areas. The help states the limits.

    `prior`: it sets a prior, so a check of the model varies it.
    `only_with`: it has a part in a fit only with another option that is set, with "time" or "covariates" in the data,
    or with a table of the result; or only with these values of other options, as in `{"engine": "mcmc"}`.
    """

    def check_range(_: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        if isinstance(value, tuple):
            for one in value:
                check_range(_, field, one)
        elif value is not None and (
            (above is not None and value <= above)
            or (at_least is not None and value < at_least)
            or (below is not None and value >= below)
        ):
            limits = {"above": above, "at least": at_least, "below": below}
            allowed = " and ".join(f"{word} {end:,.15g}" for word, end in limits.items() if end is not None)
            raise InputError(f"{flag(field.name)} must be {allowed}; got {value:,.15g}.")

    about = {"help": help, "below": below, "times_areas": times_areas, "prior": prior, "only_with": only_with}
    return attrs.field(default=default, validator=check_range, metadata=about)


def check_work(options: Any, areas: int) -> None:
    for field in attrs.fields(type(options)):
        if (most := field.metadata.get("times_areas")) and (getattr(options, field.name) or 0) * areas > most:
            raise InputError(
                f"{flag(field.name)} {getattr(options, field.name):,} is too much work for {areas:,} areas. "
                f"The limit there is {int(most / areas):,}."
            )


@attrs.frozen(kw_only=True)
class NoOptions:
    """The options of a method that has none."""


@attrs.frozen(kw_only=True)
class Settings:
    """The options that every method shares."""

    per: float = option(1.0, "Give rates per this many people.", above=0, below=1e18)
    level: float = option(0.95, "Level of the intervals.", above=0, below=1)
    threshold: float | None = option(
        None,
        "Give the probability of exceeding this value, in the units of the estimate. "
        "The default is 1, or the overall rate.",
        at_least=0,
    )
    seed: int = option(1, "Seed for methods that draw random numbers.", at_least=0)
    jobs: int = option(1, "Number of processes. Results do not depend on it.", at_least=1, below=1025)
    scheduler: str | None = option(None, "Address of a Dask scheduler, to use its cluster in place of --jobs.")
    resume: str | None = option(
        None, "With --by: keep each finished group in this folder, and reuse it when data and options are the same."
    )
    estimate: Literal["mean", "median", "mode", "constrained", "triple-goal"] | None = option(
        None, "What to take from the posterior. The last two give the set of estimates a realistic spread."
    )
    ranks: bool = option(False, "Add each area's posterior rank, with an interval.")
    fdr: float | None = option(
        None, "Call areas high or low, with at most this expected share of false calls.", above=0, below=0.5
    )
    uncertainty: Literal["full", "plug-in"] = option(
        "full", "Whether intervals allow for the error of a fitted prior. plug-in gives those of the papers and of R."
    )
    bootstrap: int = option(
        0, "Replicates for bootstrap intervals, in place of the usual ones.", at_least=0, below=1e6, times_areas=5e7
    )
    joint_age: bool = option(False, "Estimate the strata's rates jointly with the risks.")
    forecast: int = option(0, "With --time: also predict so many later periods.", at_least=0, below=101)
    suppress_below: int | None = option(
        None, "Hide each count below this, and all that is derived from it, in every output.", at_least=1
    )
    disclosure: Literal["strict", "display"] = option(
        "strict",
        "With --suppress-below. strict: nothing depends on a hidden count. display: fit the true counts and only "
        "blank them, which is not safe to publish.",
    )
    predict_hidden: bool = option(False, "With --suppress-below: estimate the hidden areas too, without their counts.")
    reliability: Literal["wonder", "nchs", "ons"] | None = option(None, "Flag unstable rates by this agency's rule.")


# These say where the work is done, and change no result.
HOW_TO_RUN = ("jobs", "scheduler", "resume")


@attrs.frozen(kw_only=True)
class OptionInfo:
    name: str
    kind: type
    choices: tuple[str, ...]
    default: Any
    required: bool
    optional: bool
    help: str
    repeats: bool = False
    is_prior: bool = False
    only_with: str | Mapping[str, Any] = ""

    def convert(self, value: Any) -> Any:
        if self.repeats:
            values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
            return tuple(map(attrs.evolve(self, repeats=False).convert, values))
        if value is None and self.optional:
            return None
        if self.choices and value not in self.choices:
            raise InputError(f"{flag(self.name)} cannot be {value!r}. {suggestion(str(value), self.choices)}")
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
        if self.kind is str and (is_number or isinstance(value, str | os.PathLike)):
            return str(value)
        if is_number and (self.kind is float or (self.kind is int and value == int(value))):
            return self.kind(value)
        if self.kind is bool and value in (True, False):
            return bool(value)
        raise InputError(f"{flag(self.name)} must be {_KINDS[self.kind]}; got {value!r}.")


@functools.lru_cache(maxsize=256)
def describe_options(options_class: type) -> Sequence[OptionInfo]:
    hints = typing.get_type_hints(options_class)
    infos = [_describe(field, hints.get(field.name)) for field in attrs.fields(options_class)]
    return [
        _with_roles(info, field.metadata, infos) for info, field in zip(infos, attrs.fields(options_class), strict=True)
    ]


def _with_roles(info: OptionInfo, declared: Mapping[str, Any], others: Sequence[OptionInfo]) -> OptionInfo:
    """Released plugins could not declare these, and were told to say them in the help. That stays their way."""
    is_prior, only_with = declared.get("prior"), declared.get("only_with")
    if is_prior is None:
        is_prior = bool(re.search(r"\bpriors?\b", info.help.lower()))
    if only_with is None:
        only_with = "covariates" if "covariate" in info.help else ""
        if condition := re.match(r"With (--)?([\w-]+):", info.help):
            is_flag, word = condition.groups()
            if not is_flag:
                only_with = next(({other.name: word} for other in others if word in other.choices), "")
            elif (name := word.replace("-", "_")) in ("time", *(other.name for other in others)):
                only_with = name
    return attrs.evolve(info, is_prior=is_prior, only_with=only_with)


def _describe(field: "attrs.Attribute[Any]", hint: Any) -> OptionInfo:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    members = typing.get_args(hint) if is_union else (hint,)
    kind, *others = (member for member in members if member is not types.NoneType)
    if repeats := typing.get_origin(kind) is tuple:
        kind = typing.get_args(kind)[0]
    choices = typing.get_args(kind) if typing.get_origin(kind) is Literal else ()
    kind = type(choices[0]) if choices else kind
    if others or kind not in _KINDS:
        raise TypeError(f"option '{field.name}' must be annotated as bool, int, float, str or a Literal")
    required = field.default is attrs.NOTHING
    return OptionInfo(
        name=field.name,
        kind=kind,
        choices=choices,
        default=None if required else field.default,
        required=required,
        optional=types.NoneType in members,
        help=field.metadata.get("help", "") + (_limits(field.metadata) if kind is int else ""),
        repeats=repeats,
    )


def _limits(metadata: Mapping[str, Any]) -> str:
    below, times_areas = metadata.get("below"), metadata.get("times_areas")
    parts = [f"{below - 1:,.0f}"] if below else []
    parts += [f"{times_areas:,.0f} / areas"] if times_areas else []
    return f" At most {', and '.join(parts)}." if parts else ""


def refuse_unknown(
    owner: str, given: Iterable[str], known: Sequence[str], of_reading: Callable[[], Iterable[str]]
) -> None:
    for name in given:
        if name not in known:
            hint = "Give it to mapcore.read." if name in of_reading() else suggestion(name, known)
            raise InputError(f"{owner} has no option '{name}'. {hint}")


def build_options(options_class: type[T], values: Mapping[str, Any]) -> T:
    """An instance from those of the values that belong to the class."""
    given = {}
    for info in describe_options(typing.cast(type, options_class)):
        if info.name in values:
            given[info.name] = info.convert(values[info.name])
        elif info.required:
            raise InputError(f"{flag(info.name)} is required. {info.help}")
    try:
        return options_class(**given)
    except ValueError as error:
        raise InputError(str(error.args[0])) from None


def build_with_settings(options_class: type, values: Mapping[str, Any]) -> tuple[Any, Settings]:
    """A method's or command's own options, and the common ones. A name that both have is the former's."""
    settings = build_options(Settings, without_own(options_class, values))
    return build_options(options_class, values), settings


def without_own(options_class: type, values: Mapping[str, Any]) -> dict[str, Any]:
    own = attrs.fields_dict(options_class)
    return {name: value for name, value in values.items() if name not in own}
