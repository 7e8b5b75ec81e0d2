"""The smoothers' options, and the combinations that they refuse."""

from typing import Literal

import attrs

from mapcore import InputError, option

KernelName = Literal["bisquare", "epanechnikov", "tricube", "triangular", "uniform", "gaussian"]

NEAREST = 15
# A Gaussian's bandwidth is a standard deviation, so it smooths as much with a far shorter one.
NEAREST_GAUSSIAN = 3
HEADBANG_NEAREST = 30
GRADED_ORDERS = 3

_UNITS = "in the units of the coordinates (km for longitude and latitude)"
_POWER = "With --weights inverse-distance: the power of the distance. The default is 1."
_MEDIAN_WEIGHTS = "Weigh each rate equally, by its population or expected count, or by the square root of that."
_GIVEN = "given uses the weights that came with the neighbours."


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _only_with(options: object, weights: str, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None and getattr(options, "weights", None) != weights:
            raise InputError(f"{_flag(name)} applies only to --weights {weights}. Add that, or leave it out.")


def _at_most_one(options: object, *names: str) -> None:
    if len(given := [_flag(name) for name in names if getattr(options, name) is not None]) > 1:
        raise InputError(f"{' and '.join(given)} each set the size of the window. Give only one.")


@attrs.frozen(kw_only=True)
class MeanOptions:
    weights: Literal["equal", "population", "inverse-distance", "kernel", "given"] = option(
        "equal", f"How the rates in a window are weighed. population also stands for expected counts. {_GIVEN}"
    )
    power: float | None = option(None, _POWER, above=0, below=20, only_with={"weights": "inverse-distance"})
    kernel: KernelName | None = option(
        None, "With --weights kernel: its shape. The default is bisquare.", only_with={"weights": "kernel"}
    )
    bandwidth: float | None = option(
        None,
        f"With --weights kernel: its bandwidth, {_UNITS}. "
        "The default is 1.5 times the distance to each area's furthest neighbour.",
        only_with={"weights": "kernel"},
        above=0,
    )

    def __attrs_post_init__(self) -> None:
        _only_with(self, "inverse-distance", "power")
        _only_with(self, "kernel", "kernel", "bandwidth")


@attrs.frozen(kw_only=True)
class MedianOptions:
    weights: Literal["equal", "population", "inverse-se", "given"] = option("equal", f"{_MEDIAN_WEIGHTS} {_GIVEN}")
    passes: int = option(
        1,
        "Smooth the result again, up to this many passes in all or until it is stable.",
        at_least=1,
        below=1e6,
        times_areas=1e10,
    )


@attrs.frozen(kw_only=True)
class HeadbangOptions:
    weights: Literal["equal", "population", "inverse-se"] = option("population", _MEDIAN_WEIGHTS)
    nearest: int | None = option(
        None,
        f"Form triples from this many nearest areas. The default is {HEADBANG_NEAREST}, or all if there are fewer.",
        at_least=2,
        below=501,
    )
    triples: int = option(20, "Keep this many of each area's straightest triples.", at_least=1, below=1e6)
    angle: float = option(135.0, "A triple must open wider than this, in degrees.", at_least=90, below=180)
    passes: int = option(
        10, "Smooth up to this many times, or until the result is stable.", at_least=1, below=1e6, times_areas=1e9
    )
    extrapolate: bool = option(True, "Give an area on the edge, which has no triple, extrapolated ones.")


@attrs.frozen(kw_only=True)
class RateOptions:
    weights: Literal["equal", "inverse-distance", "order", "given"] = option(
        "equal", f"Count all of a window alike, or less with distance, or less with each order of contiguity. {_GIVEN}"
    )
    power: float | None = option(None, _POWER, above=0, below=20, only_with={"weights": "inverse-distance"})
    order: int | None = option(
        None,
        f"Include neighbours up to this many steps away. The default is 1, or {GRADED_ORDERS} with --weights order.",
        at_least=1,
    )
    min_exposure: float | None = option(
        None, "Add orders of neighbours until each window holds this population or expected count.", above=0
    )

    def __attrs_post_init__(self) -> None:
        _only_with(self, "inverse-distance", "power")
        if self.weights == "order" and self.order == 1 and self.min_exposure is None:
            raise InputError("--weights order has no effect on a single order. Give --order 2 or more.")
        if self.weights == "given" and (self.order not in (None, 1) or self.min_exposure is not None):
            raise InputError(
                "--weights given has no weights for areas beyond the neighbours. Leave out --order and --min-exposure."
            )


@attrs.frozen(kw_only=True)
class ReachOptions:
    kernel: KernelName = option("bisquare", "How the weight falls with distance.")
    bandwidth: float | None = option(None, f"One bandwidth for all areas, {_UNITS}.", above=0)
    nearest: int | None = option(
        None,
        "Let each area's bandwidth reach this many other areas. "
        f"The default is {NEAREST}, or {NEAREST_GAUSSIAN} for a Gaussian kernel.",
        at_least=2,
    )


@attrs.frozen(kw_only=True)
class KernelOptions(ReachOptions):
    cross_validate: Literal["bandwidth", "nearest"] | None = option(
        None, "Choose this option's value by how well each area is predicted from the others."
    )

    def __attrs_post_init__(self) -> None:
        _at_most_one(self, "bandwidth", "nearest", "cross_validate")


@attrs.frozen(kw_only=True)
class AgeOptions(ReachOptions):
    weights: Literal["sqrt-population", "equal"] = option(
        "sqrt-population", "Multiply the kernel by the square root of each area's population, as Kafadar does, or not."
    )
    standard: str = option("who2000", "A standard of `direct`, or a file with the columns age and population.")

    def __attrs_post_init__(self) -> None:
        _at_most_one(self, "bandwidth", "nearest")


@attrs.frozen(kw_only=True)
class FilterOptions:
    centers: Literal["grid", "areas"] = option(
        "grid", "Centre disks on the cells of a grid as well, which maps then show, or only on the areas."
    )
    cell_size: float | None = option(
        None, f"The side of the grid's cells, {_UNITS}. The default puts 60 to 200 along the map.", above=0
    )
    radius: float | None = option(None, f"One radius for all disks, {_UNITS}.", above=0)
    min_exposure: float | None = option(
        None,
        "Grow each disk to this population, expected count or number of controls. "
        "The default is enough for 20 cases, and at least five average areas.",
        above=0,
    )
    apportion: bool = option(True, "Count only as much of a disk's outermost area as --min-exposure needs.")

    def __attrs_post_init__(self) -> None:
        _at_most_one(self, "radius", "min_exposure")
        if self.radius is not None and not self.apportion:
            raise InputError("Disks of a fixed --radius always hold whole areas. Leave out --no-apportion.")
        if self.cell_size is not None and self.centers == "areas":
            raise InputError("--centers areas makes no grid. Leave out --cell-size, or use --centers grid.")
