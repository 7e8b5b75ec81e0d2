"""Estimators that the runner puts around any method: stand-ins, joint age effects, the bootstrap, and ranks."""

from mapcore import hookimpl

mapcore_api = 1


@hookimpl
def mapcore_services() -> dict[str, str]:
    return {
        "stand_ins": f"{__name__}.stand_ins:stand_ins",
        "at_bounds": f"{__name__}.stand_ins:at_bounds",
        "joint_age": f"{__name__}.joint_age:fit_jointly",
        "bootstrap": f"{__name__}.bootstrap:bootstrapped",
        "ensemble": f"{__name__}.ensemble:Ensemble",
    }
