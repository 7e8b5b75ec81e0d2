"""Print example:simulated-trend, which is kept in mapcore/_input/data/simulated_trend.csv."""

import sys

import numpy as np
import pandas as pd

import mapcore

YEARS = np.arange(2015, 2025)


def main() -> None:
    areas, rng = mapcore.read("example:sids"), np.random.default_rng(2015)
    (x, y), size, steps = areas.coordinates.T, len(areas), YEARS - YEARS.mean()
    poverty = np.round(14 + 3 * np.sin(x * 1.3) + rng.normal(0, 2.5, size), 1)
    level = 0.2 * np.cos(x * 0.9 + y) + rng.normal(0, 0.1, size) + 0.03 * (poverty - 14)
    slope = 0.02 + 0.07 * np.exp(-((x + 78.3) ** 2 + (y - 34.6) ** 2) / 0.9)
    log_risk = (
        level[:, None]
        + slope[:, None] * steps
        + rng.normal(0, 0.015, len(YEARS))
        + rng.normal(0, 0.04, (size, len(YEARS)))
    )
    people = np.round(13 * areas.population[:, None] * np.exp(rng.normal(0.005, 0.008, (size, 1)) * steps))
    rates = 6e-4 * np.exp(log_risk)
    by_area = {"id": areas.ids, "name": areas.names, "poverty": poverty}
    table = pd.DataFrame({name: np.repeat(values, len(YEARS)) for name, values in by_area.items()})
    table = table.assign(
        year=np.tile(YEARS, size),
        observed=rng.poisson(people * rates).ravel(),
        population=people.astype(int).ravel(),
        truth=rates.ravel().round(7),
    )
    table[["id", "name", "year", "observed", "population", "poverty", "truth"]].to_csv(
        sys.stdout, index=False, float_format="%.7g"
    )


if __name__ == "__main__":
    main()
