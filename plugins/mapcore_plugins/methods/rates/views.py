"""Results in the shapes that epitools, epiR, spdep and SpatialEpi return. Rates are per one person."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mapcore import Fit
from mapcore.numerics import Array, poisson_limits

from .poisson import tail_probability


def _unscaled(fit: Fit, *columns: str) -> list[Array]:
    return [fit.areas[column].to_numpy() / fit.summary["options"]["per"] for column in columns]


def _counts(fit: Fit) -> tuple[Array, Array]:
    exposure = fit.areas["expected" if "expected" in fit.areas else "population"]
    return fit.areas["observed"].to_numpy(), exposure.to_numpy()


def _parameter(fit: Fit, name: str) -> float:
    return float(fit.parameters.set_index("name")["estimate"][name])


def _by_area(fit: Fit, columns: dict[str, Array]) -> pd.DataFrame | pd.Series:
    """R's function takes one area and gives a named vector. Several give those vectors bound as rows."""
    frame = pd.DataFrame(columns, index=pd.Index(fit.areas["id"].tolist()))
    return frame.iloc[0] if len(frame) == 1 else frame


def pois_exact(fit: Fit) -> pd.DataFrame:
    observed, exposure = _counts(fit)
    rate, lower, upper = _unscaled(fit, "estimate", "lower", "upper")
    columns = {"x": observed, "pt": exposure, "rate": rate, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"conf.level": fit.summary["options"]["level"]})


def _null_counts(fit: Fit) -> tuple[Array, Array]:
    """spdep always scales the exposure to the total of cases, even when it is an expected count."""
    observed, exposure = _counts(fit)
    return observed, np.where(exposure > 0, exposure, np.nan) * _parameter(fit, "overall")


def probmap(fit: Fit) -> pd.DataFrame:
    observed, expected = _null_counts(fit)
    pmap = tail_probability(observed, expected, fit.summary["options"]["alternative"] == "greater")
    return pd.DataFrame(
        {"raw": fit.areas["raw"].to_numpy(), "expCount": expected, "relRisk": 100 * observed / expected}
        | {"pmap": np.where(fit.areas["estimate"].isna(), np.nan, pmap)}
    )


def choynowski(fit: Fit) -> pd.DataFrame:
    observed, expected = _null_counts(fit)
    low, missing = observed < expected, fit.areas["estimate"].isna().to_numpy()
    pmap = np.where(missing, np.nan, tail_probability(observed, expected, ~low))
    return pd.DataFrame({"pmap": pmap, "type": pd.arrays.BooleanArray(low, missing.copy())})


def ageadjust_direct(fit: Fit) -> pd.DataFrame | pd.Series:
    values = _unscaled(fit, "raw", "estimate", "lower", "upper")
    return _by_area(fit, dict(zip(("crude.rate", "adj.rate", "lci", "uci"), values, strict=True)))


def directadj(fit: Fit) -> dict[str, Any]:
    """epiR's two tables by area, per `--per` as its `units`. Its table of every cell is left out."""
    observed, population = _counts(fit)
    options, people = fit.summary["options"], np.where(population > 0, population, np.nan)
    lower, upper = np.where(np.isnan(observed), np.nan, poisson_limits(observed, options["level"]))
    first = pd.DataFrame({"strata": fit.areas["id"].tolist(), "obs": observed, "tar": population})
    return {
        "crude.strata": first.assign(
            est=fit.areas["raw"].to_numpy(),
            lower=lower / people * options["per"],
            upper=upper / people * options["per"],
        ),
        "adj.strata": first.assign(
            est=fit.areas["estimate"].to_numpy(),
            lower=fit.areas["lower"].to_numpy(),
            upper=fit.areas["upper"].to_numpy(),
        ),
    }


def ageadjust_indirect(fit: Fit) -> dict[str, Any]:
    """With epitools's own interval, which is normal on the log scale and undefined without cases."""
    observed, expected = _counts(fit)
    smr, reference = fit.areas["estimate"].to_numpy(), _parameter(fit, "reference_rate")
    z = special.ndtri((1 + fit.summary["options"]["level"]) / 2)
    factor = np.exp(z / np.sqrt(np.where(observed > 0, observed, np.nan)))
    lower, upper = np.where(smr == 0, 0, smr / factor), smr * factor
    population = fit.tables["populations"].set_index("area")["population"].reindex(fit.areas["id"]).to_numpy()
    return {
        "sir": _by_area(fit, {"observed": observed, "exp": expected, "sir": smr, "lci": lower, "uci": upper}),
        "rate": _by_area(
            fit,
            {"crude.rate": observed / population, "adj.rate": smr * reference}
            | {"lci": lower * reference, "uci": upper * reference},
        ),
    }


def expected(fit: Fit) -> Array:
    return fit.areas["expected"].to_numpy()
