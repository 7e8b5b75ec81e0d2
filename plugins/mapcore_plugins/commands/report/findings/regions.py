"""Which wider regions differ, beyond what the rest of the model explains."""

from ..view import View
from ..words import listing, number, percent
from .associations import in_latest
from .finding import Finding

_MOST_NAMED = 6


def differing(view: View) -> Finding | None:
    if (table := view.fit.tables.get("region_effects")) is None:
        return None
    table, when = in_latest(view, table)
    ratio = "odds_ratio" if "odds_ratio" in table else "relative_risk"
    if (table := table.dropna(subset=ratio)).empty:
        return None
    sides = {
        "Higher": table[table["lower"] > 1].sort_values(ratio, ascending=False),
        "Lower": table[table["upper"] < 1].sort_values(ratio),
    }
    details = []
    for side, rows in sides.items():
        named = [
            f"{row['region']} at {number(row[ratio], 2)} times ({number(row['lower'], 2)} to {number(row['upper'], 2)})"
            for row in rows.to_dict("records")
        ]
        details += [f"{side}: {listing(named, _MOST_NAMED)}."] if named else []
    if not details:
        headline = f"No wider region has a clear effect of its own{when}."
        return Finding(
            "Wider regions", headline, (), "Their rates may still differ, through covariates or broad patterns."
        )
    headline = (
        f"A clear effect of its own shows in {sum(map(len, sides.values()))} of {len(table)} wider regions{when}."
    )
    caveat = (
        f"These are {'odds' if ratio == 'odds_ratio' else 'risks'} against a typical region, with "
        f"{percent(view.options['level'])} intervals, after any covariates and the broad pattern. They are not rates."
    )
    return Finding("Wider regions", headline, tuple(details), caveat)
