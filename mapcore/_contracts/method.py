"""The contract with an estimator: how it describes itself and what it returns."""

from __future__ import annotations

import pkgutil
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import attrs

from mapcore._base.parameter import Parameter
from mapcore._contracts.layout import Layout
from mapcore._contracts.options import NoOptions, Settings, describe_options

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mapcore.posterior import Posterior, Prior

NEEDS = ("neighbors", "symmetric-neighbors", "coordinates", "polygons", "strata", "time")
TAKES = (
    "covariates",
    "curves",
    "within",
    "missing",
    "suppressed",
    "strata",
    "controls",
    "per",
    "seed",
    "bootstrap",
    "joint-age",
    "weights",
    "dispersion",
    "regions",
    "effects",
    "local-priors",
    "time",
    "forecast",
    "cases-only",
    "exact-counts",
)
QUESTIONS = {
    "rate": "What are the rates, with no model?",
    "risk": "What is each area's risk, allowing for chance?",
    "trend": "Where is it getting worse?",
    "cluster": "Is there a cluster?",
    "variation": "Do risks vary at all?",
    "classes": "Which levels of risk are there?",
    "picture": "What is the broad pattern?",
    "regions": "Which larger regions have stable rates?",
    "score": "How can rates go into another analysis?",
    "other": "Other methods",
}
TROUBLES = ("suppressed", "controls", "cases-only", "regions", "common-event", "area-totals", "contradicted", "curves")
LIKELIHOODS = ("poisson", "binomial")
MEASURES = ("risk", "probability", "score")

# The flags of the first release. This list never grows, because a released plugin may have an option of any other
# name. Such an option wins over a later flag, which its method then goes without.
RESERVED_OPTIONS = frozenset(
    {
        *("per", "level", "threshold", "seed", "jobs", "scheduler", "resume", "estimate", "ranks", "bootstrap"),
        *("joint_age", "suppress_below", "reliability", "data", "id", "name", "observed", "expected", "population"),
        *("covariate", "age", "stratum", "x", "y", "geometry", "geometry_id", "crs", "neighbors", "snap"),
        *("link_islands", "area_totals", "layer", "encoding", "decimal", "suppressed_range", "output", "help"),
        *("method", "areas", "as_r", "table", "case", "controls", "by", "legend", "panel", "methods"),
    }
)


def check_option_names(owner: str, options: type) -> None:
    if taken := RESERVED_OPTIONS & {info.name for info in describe_options(options)}:
        raise ValueError(f"{owner}: the option names {sorted(taken)} belong to mapcore itself")


def resolve(function: str | Callable[..., Any]) -> Callable[..., Any]:
    """The function itself, or the one that "module:name" names."""
    return pkgutil.resolve_name(function) if isinstance(function, str) else function


def _names(values: Iterable[str]) -> frozenset[str]:
    return frozenset([values] if isinstance(values, str) else values)


@attrs.frozen(kw_only=True)
class RView:
    """A result in the shape that an R function returns.

    `build` takes the `Fit` and returns a DataFrame (data frame), a dict (list), a Series (named vector), an
    array or a scalar, nested as needed. The `attrs` of a DataFrame or Series become R attributes, as do the keys of
    a dict that start with "@".
    `options` are those under which the method computes what the R function does.
    """

    function: str = attrs.field(validator=attrs.validators.matches_re(r"[\w.]+::[\w.]+"))
    build: str | Callable[..., Any]
    options: Mapping[str, Any] = attrs.field(factory=dict)


@attrs.frozen(kw_only=True)
class Method:
    """An estimator. Its flags, help and validation all derive from this descriptor.

    `fit` is a function `(areas, options, settings)` that returns a `Result` or just a posterior. Give it as
    "module:name" so that it is imported only when it runs.

    `needs`: "neighbors", "symmetric-neighbors", "coordinates", "polygons", "strata", "time".

    `takes`:
      - "covariates".
      - "curves": it fits a curve to each covariate of `areas.smooth`. Other methods with covariates refuse those.
      - "within": it uses the wider regions of `areas.within`.
      - "effects": each covariate has a parameter of its name, which is a log relative risk. The runner then adds
        the table `effects`.
      - "missing": areas without data are passed too, as 0 cases in 0 exposure, so that the method can keep
        them in its graph and predict them. Otherwise they are left out.
      - "suppressed": a suppressed count is passed as NaN, with its range in `areas.bounds`. Otherwise the
        method gets a stand-in, the count expected within that range, which need not be whole.
      - "exact-counts": the method cannot do with bounds or stand-ins, so data with suppressed counts are refused.
      - "strata": a stratified table is passed with its populations. Otherwise, unless the method needs
        strata, they are replaced by internally standardised expected counts.
      - "controls": cases and controls are accepted, as `areas.case_control`. The risk estimates of the
        method are then odds ratios.
      - "per": a method whose values are not risks applies `settings.per` to populations itself.
      - "bootstrap": the result has a `prior`, from which the runner makes bootstrap intervals.
      - "joint-age": the runner may rescale the strata's expected counts until they fit the posterior.
      - "weights": the method can use `areas.weights` on request, and gives `areas.weight_notes` itself.
      - "dispersion": the method measures how much counts vary, so stand-ins for hidden ones must vary too.
        "bootstrap" implies it.
      - "regions": the method pools areas into regions that do not depend on the counts, and numbers them in the
        column `region`. --suppress-below then judges their totals, and may pass each in one of its areas.
      - "local-priors": each area's prior is fitted apart, so the surest areas are less sure than they seem. --fdr
        then judges the intervals, and not the exceedance.
      - "time": the cells of all periods are passed together, with `areas.time`. Otherwise, unless the method needs
        time, each period is fitted on its own, against one standard. With populations, `settings.threshold` is set.
      - "cases-only": cases over time are accepted without any people, as `areas.cases_only`.
      - "forecast": --forecast adds later periods without data, which the method predicts.
      - "seed": the method uses `settings.seed`, which the summary then records.

    `likelihood`: "poisson", "binomial", or the name of the option whose value is one of them; by default `family`, if
    there is such an option. Under "binomial", risks are proportions, and effects odds ratios.

    `tables`: the `Layout` of each table of the result, by name. That of "areas" adds to the runner's own columns.

    `draws`: a function of the options that says whether there will be draws, so that asking for them in vain is
    refused before the fit.

    `remedies`: the troubles for which mapcore's messages should advise this method, each with any flags that it then
    needs: "suppressed" counts, "controls", "cases-only", counts so small that they need "regions", a "common-event",
    strata with only "area-totals", estimates that are "contradicted" by their counts, and "curves".

    `measure`: "risk" for cases per unit of exposure, which the runner scales by `per`; "probability" or
    "score" for values that are not risks.

    `question`: under which `mapcore methods` lists it: "rate", "risk", "trend", "cluster", "variation", "classes",
    "picture", "regions", "score" or "other".
    """

    name: str = attrs.field()
    summary: str
    citation: str = ""
    fit: str | Callable[..., Any]
    options: type = attrs.field(default=NoOptions)
    needs: Collection[str] = attrs.field(default=(), converter=_names)
    takes: Collection[str] = attrs.field(default=(), converter=_names)
    measure: Literal["risk", "probability", "score"] = attrs.field(
        default="risk", validator=attrs.validators.in_(MEASURES)
    )
    r_views: Sequence[RView] = ()
    question: str = attrs.field(default="other", validator=attrs.validators.in_(QUESTIONS))
    likelihood: str | None = None
    tables: Mapping[str, Layout] = attrs.field(factory=dict, hash=False)
    draws: Callable[[Any], bool] | None = None
    remedies: Mapping[str, str] = attrs.field(factory=dict, hash=False)

    def __attrs_post_init__(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_-]*", self.name):
            raise ValueError(f"method name {self.name!r} must be lower-case letters, digits and hyphens")
        for declared, allowed in (("needs", NEEDS), ("takes", TAKES), ("remedies", TROUBLES)):
            if unknown := set(getattr(self, declared)) - set(allowed):
                raise ValueError(f"{self.name}: {declared} {sorted(unknown)} is not among {allowed}")
        check_option_names(self.name, self.options)
        if self.likelihood not in (None, *LIKELIHOODS, *attrs.fields_dict(self.options)):
            raise ValueError(f"{self.name}: likelihood must be one of {LIKELIHOODS}, or the name of an option")
        for field in attrs.fields(self.options):
            named = condition if isinstance(condition := field.metadata.get("only_with"), Mapping) else {}
            if unknown := set(named) - set(attrs.fields_dict(self.options)) - set(attrs.fields_dict(Settings)):
                raise ValueError(f"{self.name}: '{field.name}' is only with {sorted(unknown)}, which are no options")
        if not all(isinstance(layout, Layout) for layout in self.tables.values()):
            raise ValueError(f"{self.name}: tables must have a Layout for each name")

    @property
    def needs_neighbors(self) -> bool:
        return "neighbors" in self.needs or "symmetric-neighbors" in self.needs

    def is_binomial(self, options: Mapping[str, Any]) -> bool:
        """Whether its likelihood is binomial, with these options and the defaults of the others."""
        name, fields = self.likelihood or "family", attrs.fields_dict(self.options)
        return bool((options.get(name, fields[name].default) if name in fields else name) == "binomial")

    @property
    def priors(self) -> list[str]:
        """The options that set its priors."""
        return [info.name for info in describe_options(self.options) if info.is_prior]

    def idle_options(self, fit: Any, areas: Any) -> list[str]:
        """Those that had no part in this `Fit` of these `Areas`."""
        options = fit.summary["options"]
        present = {*fit.tables, *(name for name in ("time", "covariates") if getattr(areas, name))}

        def applies(condition: str | Mapping[str, Any]) -> bool:
            if isinstance(condition, str):
                return not condition or condition in present or bool(options.get(condition))
            return all(options.get(name) == value for name, value in condition.items())

        return [info.name for info in describe_options(self.options) if not applies(info.only_with)]


def takes_time(method: Method) -> bool:
    return "time" in {*method.needs, *method.takes}


def unavailable_settings(method: Method) -> list[str]:
    """The common options that this method cannot honour."""
    return [name for name in ("bootstrap", "joint_age", "forecast") if name.replace("_", "-") not in method.takes]


@attrs.frozen(kw_only=True, eq=False)
class Result:
    """What a method returns. Each array has one value for each area that the method was given.

    The runner derives the estimate, standard deviation, interval and exceedance from `posterior`. Any of
    `estimate`, `sd`, `lower` and `upper` that is given wins over the derived one.

    `full_posterior`: where `posterior` treats a fitted prior as known, a function that gives one which allows for the
        prior's error. Unless --uncertainty is plug-in or there is a bootstrap, the runner calls it once, for the
        standard deviations, intervals, exceedance and ranks, and drops any note with the code "narrow-intervals".
        Estimates and R views always come from `posterior`.
    `expected`: expected counts that the method computed; its estimates are then ratios to these.
    `cases`: the count that each estimate rests on, if not the area's own. Rules for publishing judge that one.
    `columns`: further columns of `Fit.areas`, such as `category`.
    `tables`: further tables, as DataFrames or mappings of columns. `Method.tables` says what their columns are.
        A column `geometry` holds shapely objects.
    A table `clusters`, with `cluster` and `p_value`, and a column `cluster` of their members, are outlined on maps.
    `mapped`: the table whose `geometry` and `estimate` a map should show, in place of the areas.
    `draws`: posterior draws by parameter name, with the axes chain and draw. "risk" has a third axis, area.
    `mcmc`: the draws are Markov chains, so the runner adds R-hat and effective sizes, and judges convergence.
    `summary`: `loglik`, `iterations` and diagnostics.
    `notes`: remarks on the whole fit, each a `Note` or text. They are published, so they must not give away a count.
    `area_notes`: for each remark, a mask of the areas it applies to. A missing estimate must have one.
    """

    posterior: Posterior | None = None
    prior: Prior | None = None
    full_posterior: Callable[[], Posterior] | None = None
    estimate: ArrayLike | None = None
    sd: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    expected: ArrayLike | None = None
    cases: ArrayLike | None = None
    columns: Mapping[str, ArrayLike] = attrs.field(factory=dict)
    parameters: Sequence[Parameter] = ()
    tables: Mapping[str, Any] = attrs.field(factory=dict)
    mapped: str | None = None
    draws: Mapping[str, Any] = attrs.field(factory=dict)
    mcmc: bool = False
    summary: Mapping[str, Any] = attrs.field(factory=dict)
    converged: bool = True
    notes: Sequence[str] = ()
    area_notes: Mapping[str, ArrayLike] = attrs.field(factory=dict)
