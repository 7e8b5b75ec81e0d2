"""What `npml` and `tnpmpl` have in common: the choice of a search, and the parts of the result."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mapcore import Areas, Note, Parameter, Result, Settings
from mapcore.numerics import Array
from mapcore.posterior import Discrete

from . import STARTS, STARTS_WITHOUT_LIMIT, MixtureOptions
from .priors import Classes, around
from .regression_search.forward import best_unrestricted, forward
from .regression_search.newton import covariance
from .regression_search.proof import bound
from .regressions import Mixture, Regressions
from .search import PROVEN

# BIC need not fall steadily, so the search goes on until this many further components have failed to lower it.
_PATIENCE = 2
NO_VARIATION = Note("Found no variation between areas beyond chance: the prior is a single point.", code="no-variation")


@attrs.frozen(kw_only=True, eq=False)
class Found:
    """`path` holds the best mixture of each size tried. `max_gradient` is infinite if nothing was proved."""

    mixture: Mixture
    max_gradient: float
    converged: bool
    path: Mapping[int, Mixture] = attrs.field(factory=dict)
    notes: tuple[str, ...] = ()


def find(model: Regressions, options: MixtureOptions, seed: int, max_slope: float, *, prove: bool) -> Found:
    """The mixture that --components asks for, with its components in order of their risk at the overall ratio."""
    if options.components == "auto":
        starts = STARTS_WITHOUT_LIMIT if options.starts is None else options.starts
        mixture, ceiling = best_unrestricted(model, starts, seed, prove=prove)
        converged = mixture.converged and (ceiling <= PROVEN or not prove)
        return Found(mixture=_ordered(mixture), max_gradient=ceiling, converged=converged)
    path, wanted = {}, options.wanted
    for mixture in forward(model, STARTS if options.starts is None else options.starts, seed):
        path[len(mixture)] = mixture
        chosen = mixture if wanted else min(path.values(), key=model.bic)
        if len(mixture) >= (wanted or len(chosen) + _PATIENCE):
            break
    short = Note(
        f"The fit has {len(chosen)} of the {wanted} components asked for: one more did not raise the likelihood.",
        code="fewer-components",
    )
    return Found(
        mixture=_ordered(chosen),
        max_gradient=bound(model, chosen, max_slope).ceiling if prove else np.inf,
        converged=chosen.converged,
        path=path,
        notes=(short,) if wanted and len(chosen) < wanted else (),
    )


def _ordered(mixture: Mixture) -> Mixture:
    return mixture.take(np.argsort(mixture.points[:, 0]))


def path_table(model: Regressions, path: Mapping[int, Mixture]) -> dict[str, Any]:
    sizes = sorted(path)
    return {
        "components": sizes,
        "loglik": [path[size].loglik for size in sizes],
        "bic": [model.bic(path[size]) for size in sizes],
    }


def classified(areas: Areas, prior: Classes, support: Mapping[str, Array], variance: Array | float) -> Result:
    """The posterior and the categories (Anselin, Lozano and Koschinsky 2006, equations 103 and 105).

    A single component would give intervals of no width, so it gets those of its estimate, whose log has `variance`.
    """
    probabilities = prior.probabilities(areas)
    categories = np.arange(1, len(prior.masses) + 1)
    support = {**support, "mass": prior.masses}
    return Result(
        posterior=Discrete(points=prior.risks, probabilities=probabilities)
        if len(categories) > 1
        else around(np.broadcast_to(prior.risks, probabilities.shape)[:, 0], variance),
        prior=prior,
        columns={"category": probabilities.argmax(axis=1) + 1},
        parameters=[Parameter(f"{name}_{k}", values[k - 1]) for name, values in support.items() for k in categories],
        tables={
            "support": {"category": categories, **support},
            "probabilities": {"area": areas.ids} | {f"p_{k}": probabilities[:, k - 1] for k in categories},
        },
    )


def regression_result(
    areas: Areas, model: Regressions, found: Found, prior: Classes, support: Mapping[str, Array], rivals: str
) -> Result:
    """`rivals` names the mixtures that the gradient function was checked against."""
    mixture, notes, variance = found.mixture, list(found.notes), np.ones(len(areas))
    if len(mixture) == 1:
        design = model.design()
        variance = ((design @ covariance(model, mixture)[1:, 1:]) * design).sum(axis=1)
        notes += [NO_VARIATION] if found.max_gradient <= PROVEN else []
    result = classified(areas, prior, support, variance)
    margin = model.size * np.log(found.max_gradient)
    # Rounded up, so that the sentence stays true.
    proof = f"No {rivals} has a loglik higher by more than {margin * 1.01:.3g}." if np.isfinite(margin) else "None."
    return attrs.evolve(
        result,
        tables={**result.tables, **({"components": path_table(model, found.path)} if found.path else {})},
        summary={
            "loglik": mixture.loglik,
            "max_gradient": found.max_gradient if np.isfinite(margin) else None,
            "proof": proof,
            "components": len(mixture),
            "bic": model.bic(mixture),
        },
        converged=found.converged,
        notes=notes,
    )


def with_interval_note(result: Result, options: MixtureOptions, settings: Settings) -> Result:
    """Say that plug-in intervals are too narrow. A roughened prior has no components, and needs no such warning."""
    if settings.uncertainty == "full" and not settings.bootstrap:
        return result
    size = result.summary.get("components")
    single = "With one component, each interval is that of the fitted value, and allows for no other variation."
    if options.wanted == 1:
        note = single
    elif size is None or settings.bootstrap:
        return result
    elif size == 1:
        note = Note(
            f"{single} It is too narrow for the area's own risk: use --uncertainty full.",
            code="narrow-intervals",
            flag="--uncertainty",
        )
    else:
        note = Note(
            f"Intervals treat the {size} fitted components as known, so they are too narrow, "
            "and some may have almost no width. Use --uncertainty full.",
            code="narrow-intervals",
            flag="--uncertainty",
        )
    return attrs.evolve(result, notes=[*result.notes, note])
