"""How the whole map changed, and which areas changed faster."""

import itertools

from ..trend import Trend, trend_of
from ..view import View
from ..words import counted, listing, number, percent, period
from .finding import Finding, sentences


def change(view: View) -> Finding | None:
    if (trend := trend_of(view)) is None:
        return None
    known = [label for label in view.observed_periods if trend.table.loc[label].notna().all()]
    if len(known) < 2:
        return None
    first, last = period(known[0]), period(known[-1])
    course = f"{trend.quantity}, whole map: {trend.value(known[0])} in {first} and {trend.value(known[-1])} in {last}."
    if "map_change" in view.fit.summary:
        return _by_slope(view, trend, f"from {first} to {last}", course)
    before, after = trend.table.loc[known[0]], trend.table.loc[known[-1]]
    size = int(view.study.tables["totals"]["areas"].iloc[0])
    caveat = sentences(
        "This compares the first and last periods only.",
        f"It counts the {counted(size, 'area')} with data throughout." * (size < view.fit.areas["id"].nunique()),
    )
    if after["lower"] <= before["upper"] and before["lower"] <= after["upper"]:
        detail = sentences(course, "Their intervals overlap, which does not rule out a change.")
        return Finding(
            "Trend", f"The overall risk shows no clear change between {first} and {last}.", (detail,), caveat
        )
    side = "higher" if after["estimate"] > before["estimate"] else "lower"
    return Finding("Trend", f"The overall risk was clearly {side} in {last} than in {first}.", (course,), caveat)


def step(view: View) -> str:
    are_years = all(label.isdecimal() and len(label) == 4 for label in view.periods)
    apart = {int(b) - int(a) for a, b in itertools.pairwise(view.periods)} if are_years else set()
    return "year" if apart == {1} else f"period of {min(apart)} years" if len(apart) == 1 else "period"


def _by_slope(view: View, trend: Trend, when: str, course: str) -> Finding:
    slope, lower, upper = (view.fit.summary[f"map_change{end}"] for end in ("", "_lower", "_upper"))
    what = "odds" if view.study.summary["methods"][view.label]["is_binomial"] else "risk"
    interval = f"{percent(view.options['level'])} interval {lower:+z.1f}% to {upper:+z.1f}%"
    if lower <= 0 <= upper:
        headline = f"There is no clear overall rise or fall {when}."
        detail = f"The average change in the {what} was {slope:+z.1f}% a {step(view)} ({interval})."
    else:
        verb = "rose" if lower > 0 else "fell"
        headline = f"The overall {what} {verb} by about {abs(slope):.1f}% a {step(view)} {when}."
        detail = f"That is an average over the periods ({interval})."
    details = (sentences(detail, course), _steeper(view), _forecast(view, trend))
    return Finding("Trend", headline, tuple(filter(None, details)))


def _steeper(view: View) -> str:
    changes = view.fit.tables.get("changes")
    # These calls are made one area at a time, so they have no place beside a false discovery rate.
    if changes is None or view.options.get("fdr"):
        return ""
    steeper = changes[changes["exceedance"] > (1 + view.options["level"]) / 2]
    if steeper.empty:
        return ""
    names = view.names[steeper.sort_values("change", ascending=False, kind="stable")["id"]].tolist()
    return f"The trend is clearly above the map's in {counted(len(names), 'area')}: {listing(names, 5)}."


def _forecast(view: View, trend: Trend) -> str:
    if not view.forecasts:
        return ""
    last = view.forecasts[-1]
    lower, upper = (number(trend.table[end][last], trend.decimals) for end in ("lower", "upper"))
    return (
        f"The forecast for {period(last)} is {trend.value(last)} ({lower} to {upper}). "
        "It carries the last level forward, and does not extend the trend."
    )
