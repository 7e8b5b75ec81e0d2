"""What a result was made from: its options, files, data and software."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import scipy

from mapcore._base.version import __version__
from mapcore._contracts.areas import Areas
from mapcore._contracts.method import Method
from mapcore._contracts.options import HOW_TO_RUN, Settings, without_own
from mapcore._registry import registry


def recipe(method: Method, options: Mapping[str, Any], settings: Settings) -> Any:
    """All that a fit depends on besides its data. A method that is not installed has no version, so its code counts."""
    import cloudpickle

    code = None if registry().provider(method) else cloudpickle.dumps(method)
    own = {name: value for name, value in sorted(options.items()) if name not in HOW_TO_RUN}
    shared = attrs.asdict(settings, filter=lambda field, _: field.name not in HOW_TO_RUN)
    return [method.name, code, own, option_files(own), shared, versions(method)]


def recorded_options(options: Any, settings: Settings) -> dict[str, Any]:
    def matters(field: "attrs.Attribute[Any]", value: Any) -> bool:
        if field.name == "disclosure":
            return settings.suppress_below is not None
        return field.name not in ("seed", "uncertainty", *HOW_TO_RUN) and (
            bool(field.default) or value != field.default
        )

    return attrs.asdict(options) | without_own(type(options), attrs.asdict(settings, filter=matters))


def versions(*methods: Method) -> dict[str, str]:
    providers = filter(None, map(registry().provider, methods))
    basics = {"mapcore": __version__, "numpy": np.__version__, "scipy": scipy.__version__}
    return basics | {provider.distribution: provider.version for provider in providers}


def option_files(options: Any) -> list[Path]:
    """Files that the options name, which are inputs too."""
    values = options.values() if isinstance(options, Mapping) else attrs.astuple(options)
    texts = [str(value) for value in values if isinstance(value, str | Path) and len(str(value)) < 255]
    return [Path(text).resolve() for text in texts if Path(text).is_file()]


def with_option_files(areas: Areas, options: Any) -> Areas:
    return attrs.evolve(areas, sources=(*areas.sources, *files)) if (files := option_files(options)) else areas


def checksum(method: Method, areas: Areas) -> str:
    """SHA-256 of the values that the method could see, whatever file they came from."""
    labels = [*areas.ids.tolist(), "population" if areas.expected is None else "expected", *areas.covariates]
    labels += [*areas.smooth, *(areas.within if "within" in method.takes and areas.within is not None else ())]
    arrays = [areas.observed, areas.exposure, areas.bounds, *areas.covariates.values()]
    if areas.strata is not None:
        labels += [label for values in areas.strata.labels.values() for label in values]
        arrays += [areas.strata.observed, areas.strata.exposure, areas.strata.bounds]
    if method.needs_neighbors and areas.neighbors is not None:
        arrays += [areas.neighbors.indptr, areas.neighbors.indices]
    if "weights" in method.takes and areas.weights is not None and (areas.weights.data != 1).any():
        arrays += [areas.weights.indptr, areas.weights.indices, areas.weights.data]
    if method.needs:
        arrays += [areas.coordinates, np.array(areas.lonlat)]
    digest = hashlib.sha256("\0".join(labels).encode(errors="replace"))
    for array in arrays:
        if array is not None:
            # One bit pattern for NaN, and one width for integers, on every platform.
            is_float = array.dtype.kind == "f"
            digest.update(np.where(np.isnan(array), np.nan, array).tobytes() if is_float else array.astype("<i4").data)
    return digest.hexdigest()
