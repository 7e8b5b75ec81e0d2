"""Moran's I of empirical Bayes scores (Assunção and Reis 1999), tested by permutation."""

import warnings
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

import mapcore
from mapcore import Areas, Fit, InputError, Parameter, Result, Settings

from . import MoranOptions


def fit(areas: Areas, options: MoranOptions, settings: Settings) -> Result:
    links = _given_links(areas) if options.weights == "given" else areas.neighbors
    assert links is not None
    with warnings.catch_warnings(action="ignore", category=mapcore.MapcoreWarning):
        scores = mapcore.fit("eb-z", attrs.evolve(areas, notes=()))
    z, degree = scores.areas["estimate"].to_numpy(), links.sum(axis=1)
    if not links.nnz or np.ptp(z) < 1e-9:
        raise InputError("Moran's I needs areas that have neighbours with data, and differ in rate. Check the data.")
    averaging = sparse.diags_array(1 / np.where(degree > 0, degree, 1)) @ links
    # In the order of the ids, so that a seed gives the same shuffles whatever the order of the rows.
    order = np.argsort(areas.ids.astype(str))
    weights = (averaging if options.weights == "row" else links)[order][:, order]
    centred = z[order] - z.mean()
    scale = len(z) / (weights.sum() * (centred @ centred))
    statistic = scale * centred @ (weights @ centred)
    rng = np.random.default_rng(settings.seed)
    shuffles = (rng.permutation(centred) for _ in range(options.permutations))
    simulated = scale * np.array([shuffled @ (weights @ shuffled) for shuffled in shuffles])

    # The observed map counts as one arrangement, and so does any that ties with it.
    tails = {"greater": simulated >= statistic - 1e-12, "less": simulated <= statistic + 1e-12}
    chances = {name: (1 + tail.sum()) / (1 + len(tail)) for name, tail in tails.items()}
    return Result(
        estimate=z,
        columns={"lag": np.where(degree > 0, averaging @ z, np.nan)},
        parameters=[
            Parameter("moran_i", statistic),
            Parameter("null_mean", -1 / (len(z) - 1), sd=simulated.std()),
            Parameter("p_value", chances.get(options.alternative, min(1, 2 * min(chances.values())))),
        ],
        tables={"permutations": {"moran_i": simulated}},
        notes=[*scores.summary["notes"], *areas.weight_notes(options.weights == "given")],
        area_notes={"no neighbours with data: adds nothing to the numerator": degree == 0},
    )


def _given_links(areas: Areas) -> sparse.csr_array:
    """Over the largest weight, so that no sum overflows."""
    if not (links := areas.weighted_links()).nnz:
        raise InputError("No link between areas with data has a weight above 0. Check them, or use other --weights.")
    return links / links.max()


def ebimoran_view(fit: Fit) -> dict[str, Any]:
    found, simulated = fit.parameters.set_index("name")["estimate"], fit.tables["permutations"]["moran_i"]
    return {
        "statistic": pd.Series({"statistic": found["moran_i"]}),
        "parameter": pd.Series({"observed rank": float(1 + (simulated < found["moran_i"]).sum())}),
        "p.value": found["p_value"],
        "alternative": fit.summary["options"]["alternative"].replace("-", "."),
        "method": "Monte-Carlo simulation of Empirical Bayes Index (mean subtracted)",
        "data.name": f"{fit.summary['areas_used']} areas, {len(simulated)} permutations",
        "res": np.append(simulated, found["moran_i"]),
        "z": fit.areas["estimate"].to_numpy(),
        "@class": ["htest", "mc.sim"],
    }
