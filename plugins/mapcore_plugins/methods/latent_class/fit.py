"""`latent-class`: from the areas to the sampler, and from its draws to the result."""

import functools
from typing import Any

import attrs
import numpy as np

import mapcore
from mapcore import Areas, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array, Design

from . import Options, sampler
from .assessment import cross_validate, deviance, marginal_likelihood
from .maps import Density, Risks, best_draw, cut_points, joint_mode
from .model import Parameters, build_model, evenly

# Liu's M: the draws behind the residuals, the deviance, the modes and the legend.
_SUMMARY_DRAWS = 1000
_FEW_DRAWS = 20
_COMPARED = ("deviance", "deviance_penalty", "deviance_misfit", "log_marginal", "log_marginal_se", "elpd_loo")


def fit(areas: Areas, options: Options, settings: Settings) -> Result:
    _check(areas, options, settings)
    # A chain magnifies any change in its input. So the areas go in a fixed order, and the expected counts lose the
    # last digits, which depend on the unit of exposure.
    order = np.lexsort([areas.ids.astype(str), *areas.covariates.values(), areas.exposure, areas.observed])
    rows, observed, exposure = np.argsort(order), areas.observed[order], areas.exposure[order]
    unit = float(observed.sum() / exposure.sum())
    digits, powers = np.frexp(exposure * unit)
    expected = np.ldexp(np.round(digits * 2**30), powers - 30)
    design = Design.of({name: values[order] for name, values in areas.covariates.items()}, np.ones(len(areas), bool))
    model = build_model(observed, expected, design.matrix, options.classes, options.inflation)

    rng = np.random.default_rng(settings.seed)
    sample, proposal = sampler.run(model, options, settings, rng)
    parameters = Parameters.at(sample.points, model)
    kept = evenly(len(parameters), _SUMMARY_DRAWS)
    few = parameters.take(kept)
    posterior = Risks(
        draws=unit * sample.risks[:, rows], moments=sample.moments, model=model, parameters=few, rows=rows, unit=unit
    )

    estimate, notes = posterior.mean(), []
    if ((observed - expected) ** 2 / expected).sum() <= len(areas) - 1:
        notes.append(
            Note(
                "The counts vary no more than by chance, so any spread of the risks comes from the prior.",
                code="no-variation",
            )
        )
    if options.modal_map == "best-draw":
        estimate = unit * best_draw(Density.of(model, few), sample.risks[kept])[rows]
        notes.append(Note("The estimates are a single joint draw, so they change with --seed.", code="depends-on-seed"))
    elif options.modal_map == "optimum":
        mode, support = joint_mode(Density.of(model, few), sample.moments[0])
        estimate = unit * mode[rows]
        if support < _FEW_DRAWS:
            notes.append(
                Note(
                    f"The joint mode rests on about {support:.0f} of the draws of the parameters, so it changes with "
                    "--seed and tends to smooth too much. --estimate mode gives each area's own mode, which is stable.",
                    code="depends-on-seed",
                )
            )
    cuts = unit * cut_points(model, few)
    classes = np.arange(1, options.classes + 1)
    left_out = cross_validate(model, few)
    tables = {
        "legend": {"category": classes, "lower": np.append(np.nan, cuts), "upper": np.append(cuts, np.nan)},
        "probabilities": {"area": areas.ids} | {f"p_{k}": sample.probabilities[k - 1, rows] for k in classes},
        "residuals": {
            "area": areas.ids,
            "raw": areas.observed / areas.exposure,
            "estimate": unit * left_out.mean[rows],
            "sd": unit * left_out.sd[rows],
            "residual": ((observed / expected - left_out.mean) / left_out.sd)[rows],
            "effective_draws": left_out.effective_draws[rows],
        },
    }
    if options.compare_classes:
        tables["comparison"] = comparison = _comparison(areas, options, settings)
        if unsettled := [str(k) for k, converged in enumerate(comparison["converged"], 1) if not converged]:
            notes.append(
                Note(
                    f"In the comparison, the chains for {', '.join(unsettled)} classes have not converged.",
                    code="chains-not-mixed",
                )
            )

    penalty, misfit = deviance(observed, sample.risks[kept] * expected)
    evidence = marginal_likelihood(model, sample.points, proposal, rng)
    scalars = _named(parameters, design, unit)
    return Result(
        posterior=posterior,
        estimate=estimate,
        columns={"category": np.searchsorted(cuts, estimate) + 1},
        parameters=[_summarised(name, *entry, settings.level) for name, entry in scalars.items()],
        tables=tables,
        draws={name: values.reshape(options.chains, -1) for name, (values, _) in scalars.items()}
        | {"risk": posterior.draws.reshape(options.chains, options.draws, -1)},
        mcmc=True,
        summary=dict(
            zip(_COMPARED, (penalty + misfit, penalty, misfit, *evidence, left_out.log_density.sum()), strict=True)
        ),
        notes=notes,
    )


def _check(areas: Areas, options: Options, settings: Settings) -> None:
    if options.modal_map and settings.estimate:
        raise InputError("--modal-map and --estimate both choose the estimate. Give only one.")
    if not areas.observed.any():
        raise InputError("There are no cases, so latent-class has nothing to base its prior on.")
    if len(areas) < len(areas.covariates) + 2:
        raise InputError(
            f"latent-class needs at least {len(areas.covariates) + 2} areas with data, which is two more than its "
            f"covariates; got {len(areas)}."
        )


def _named(parameters: Parameters, design: Design, unit: float) -> dict[str, tuple[Array, bool]]:
    """The draws of each parameter in the user's units, and whether its posterior has a mean."""
    classes = range(1, parameters.masses.shape[1] + 1)
    own = {"shape": (parameters.shape, False)}
    own |= {f"ratio_{k}": (parameters.ratios[:, k - 1], False) for k in classes[1:]}
    own |= {f"mass_{k}": (parameters.masses[:, k - 1], True) for k in classes if len(classes) > 1}
    coefficients = design.to_original @ parameters.coefficients.T
    coefficients[0] += np.log(unit)
    names = design.labels({"risk", *own})
    return {name: (values, True) for name, values in zip(names, coefficients, strict=True)} | own


def _summarised(name: str, values: Array, has_mean: bool, level: float) -> Parameter:
    lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2])
    estimate, sd = (values.mean(), values.std(ddof=1)) if has_mean else (median, None)
    return Parameter(name, estimate, sd=sd, lower=lower, upper=upper)


def _comparison(areas: Areas, options: Options, settings: Settings) -> dict[str, Any]:
    """Liu's Table 4.1. Each row is a whole fit, so that its convergence is judged like any other."""
    classes = range(1, options.compare_classes + 1)
    plain = attrs.asdict(options) | {"compare_classes": 0, "modal_map": None, "seed": settings.seed}
    summaries = mapcore.run_tasks(functools.partial(_summary, areas, plain), classes, settings, "Comparing")
    columns = (*_COMPARED, "max_r_hat", "converged")
    return {"classes": list(classes)} | {name: [summary[name] for summary in summaries] for name in columns}


def _summary(areas: Areas, options: dict[str, Any], classes: int) -> dict[str, Any]:
    options = options | {"classes": classes}
    return mapcore.fit("latent-class", areas, **options).summary
