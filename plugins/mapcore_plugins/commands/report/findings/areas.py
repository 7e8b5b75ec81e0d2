"""Which areas are high or low, and whether areas differ at all."""

import pandas as pd

from ..view import View
from ..words import counted, listing, number, p_value, percent, period, span
from .finding import Finding, sentences


def coverage(view: View) -> str:
    """What the data hold."""
    table, known = view.fit.areas, view.has_data
    in_range = int(view.fit.noted("count-suppressed").sum())
    size, everywhere = table["id"][known].nunique(), table["id"].nunique()
    cases = f" and {counted(table['observed'][known].sum(), 'case')}"
    when, unused = span(view.observed_periods[0], view.latest), table["observed"][~known].sum()
    return sentences(
        f"The data cover {counted(size, 'area')}"
        + cases * (not in_range and "suppress_below" not in view.options)
        + f", {when}" * bool(when)
        + ".",
        f"{counted(in_range, 'count')} {'is' if in_range == 1 else 'are'} known only within a range." * bool(in_range),
        f"The map has {everywhere - size:,} more without data." * (size < everywhere),
        f"{counted(unused, 'further case')} could not be used, for want of a population." * bool(unused),
    )


def yardstick(view: View) -> str:
    threshold = view.options["threshold"]
    if view.is_rate:
        rate = number(threshold, view.decimals if threshold < 1 or view.options["per"] > 1 else None) + view.unit
        if "threshold" in view.study.summary["options"]:
            return f"a rate of {rate}"
        is_open = (
            view.fit.noted("count-suppressed", "count-hidden").any() and not view.study.summary["findings"]["has_total"]
        )
        return (
            f"the map's overall rate of {rate}"
            + " over all periods" * (len(view.periods) > 1)
            + ", which is only an estimate, since some counts are suppressed" * bool(is_open)
        )
    is_internal = any(note.code == "expected-counts" for note in view.fit.summary["notes"])
    source = " at the whole map's rates" + " over all periods" * (len(view.periods) > 1)
    return f"{number(threshold)} times " * (threshold != 1) + "the cases expected" + source * is_internal


def rule(view: View) -> str:
    if share := view.options.get("fdr"):
        return f"“Clearly” means that at most {percent(share)} of such calls are expected to be on the wrong side."
    return (
        f"“Clearly” means that the area's whole {percent(view.options['level'])} interval lies on that side. "
        "Among many areas, some may do so by chance."
    )


def standing_out(view: View) -> Finding:
    now = view.times == view.latest
    table, verdicts = view.fit.areas[now], view.verdicts[now]
    when = f" in {period(view.latest)}" * bool(view.latest)
    blank = int(table["estimate"].isna().sum())
    no_estimate = f"No estimate is shown for {counted(blank, 'area')}; the table says why." * bool(blank)
    if blank == len(table):
        return Finding("Areas", f"No area has an estimate{when}.", ("The table says why.",))
    if verdicts.isna().all():
        no_threshold = view.options.get("threshold") is None
        reason = "there is no threshold to judge by" if no_threshold else f"{view.label} gives no intervals"
        least, most = (number(value, view.decimals) for value in table["estimate"].agg(["min", "max"]))
        extent = f"The estimates{when} run from {least} to {most}{view.unit}."
        return Finding("Areas", f"No area is judged high or low, because {reason}.", (sentences(extent, no_estimate),))

    high, low, unclear = (int((verdicts == word).sum()) for word in ("high", "low", "unclear"))
    high_in = counted(high, "area") if high else "no area"
    opening = f"In {period(view.latest)}, risk" if when else "Risk"
    headline = f"{opening} is clearly high in {high_in} and clearly low in {f'{low:,}' if low else 'none'}."
    names = table["id"].map(view.names) + pd.Series(view.predicted[now], table.index).map(
        {True: " (predicted)", False: ""}
    )
    order = table["estimate"].sort_values(kind="stable").index
    is_ranked = table["estimate"].nunique() > 1
    lists = [
        f"{title}: {listing(names[rows][verdicts[rows] == word].tolist())}."
        for word, title, rows in (
            ("high", "High" + ", from the highest" * is_ranked, order[::-1]),
            ("low", "Low" + ", from the lowest" * is_ranked, order),
        )
        if (verdicts == word).any()
    ]
    rest = sentences(
        f"The comparison is with {yardstick(view)}.",
        "It is the same in each period, so a change over the whole map shows here too." * (len(view.periods) > 1),
        f"In {counted(unclear, 'area')} the data cannot tell." * bool(unclear),
        no_estimate,
        _always_high(view),
    )
    if not high + low:
        headline = f"No area is clearly high or clearly low{when}."
    return Finding("Areas", headline, (*lists, rest), rule(view))


def _always_high(view: View) -> str:
    periods, table = view.observed_periods, view.fit.areas
    high = table[(view.verdicts == "high") & view.times.isin(periods)]
    always = high[
        (high.groupby("id")["id"].transform("size") == len(periods)) & (view.times == view.latest)[high.index]
    ]
    if len(periods) < 2 or always.empty:
        return ""
    names = view.names[always.sort_values("estimate", ascending=False, kind="stable")["id"]].tolist()
    return f"Clearly high in every period: {listing(names, 5)}."


def variation(view: View) -> Finding | None:
    if (chance := view.study.summary["findings"]["variation"]) is None:
        return None
    over_time = ", with all periods taken together" * (len(view.periods) > 1)
    if chance <= 1 - view.options["level"]:
        detail = f"Equal risks would seldom give such uneven counts{over_time} ({p_value(chance)})."
        return Finding("Variation", "The areas differ by more than chance.", (detail,))
    detail = (
        f"Equal risks could give counts as uneven{over_time} ({p_value(chance)}). That does not show that the risks "
        "are equal: a real difference can go unseen, above all where cases are few."
    )
    return Finding("Variation", "The map as a whole shows no clear variation beyond chance.", (detail,))
