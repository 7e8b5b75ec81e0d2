"""What the search for clusters found."""

from typing import Any

from ..view import View
from ..words import counted, listing, number, p_value, span
from .finding import Finding, sentences

_MOST_SHOWN, _MOST_DOUBTFUL, _MOST_IN_WORDS = 20, 3, 3
_EVEN_ODDS = 0.5


def shown(view: View) -> list[dict[str, Any]]:
    """The clusters that stand out; or if none does, the first few that would if risks were otherwise even."""
    table = view.study.tables.get("clusters")
    if table is None:
        return []
    doubtful = table[(table["cluster"] == 1) | (table["p_value"] <= _EVEN_ODDS)][:_MOST_DOUBTFUL]
    table = table[table["stands_out"]][:_MOST_SHOWN] if table["stands_out"].any() else doubtful
    members, areas = view.study.tables["cluster_areas"], view.fit.areas
    # The areas with most cases name a cluster.
    by_cases = areas.groupby("id", sort=False)["observed"].sum()
    rows = []
    for row in table.to_dict("records"):
        ids = by_cases[members["id"][members["cluster"] == row["cluster"]]].sort_values(ascending=False, kind="stable")
        where = listing(view.names[ids.index].tolist(), 3)
        rows.append(row | {"ids": ids.index.tolist(), "where": where, "when": span(row["start"], row["end"])})
    return rows


def found(view: View) -> Finding:
    search = view.study.summary["findings"]["clusters"]
    if "skipped" in search:
        return Finding("Clusters", "", (f"Not sought. {search['skipped']}",))
    rows, count = shown(view), int(view.study.tables["clusters"]["stands_out"].sum())
    kind = {"high": " of high risk", "low": " of low risk", "both": ""}[search["direction"]]
    is_uneven = search["null"] == "overdispersed"
    scope = sentences(
        f"Expected cases allow for {listing(search['covariates'] or [''])}." * bool(search["covariates"]),
        "The whole map's trend is taken out." * search["adjust_trend"],
        "The whole map's trend is not taken out, and can pass for a cluster." * search["trend_unadjusted"],
        f"Only clusters of up to {counted(search['max_areas'] or 0, 'area')} were sought." * bool(search["max_areas"]),
    )
    if count:
        headline = f"{counted(count, 'cluster')}{kind} {'stands' if count == 1 else 'stand'} out from chance"
        headline += " and from the usual differences between areas." if is_uneven else "."
        details = tuple(f"Cluster {row['cluster']}: {_described(row)}" for row in rows[:_MOST_IN_WORDS])
        scope = sentences(scope, f"The first {_MOST_SHOWN} are mapped." * (count > _MOST_SHOWN))
        broader = "Risks vary all over this map, so it may be part of a broader pattern." * is_uneven
        caveat = "A cluster shows no cause. Its edge is uncertain, and not every area in it need share its risk."
        return Finding("Clusters", headline, details, sentences(caveat, broader, scope))
    caveat = sentences("That does not rule one out: the search can miss a real cluster.", scope)
    headline = f"No cluster{kind} stands out from {'the usual differences between areas' if is_uneven else 'chance'}."
    opening = "Risks vary all over this map, which could explain even the most marked group"
    return Finding("Clusters", headline, tuple(f"{opening}: {_described(row)}" for row in rows[:1]), caveat)


def _described(row: dict[str, Any]) -> str:
    when = f" ({row['when']})" * bool(row["when"])
    expected = number(row["expected"], 1 if row["expected"] >= 1 else 3)
    cases = counted(row["observed"], "case")
    return f"{row['where']} had {cases}{when} where {expected} were expected ({p_value(row['p_value'])})."
