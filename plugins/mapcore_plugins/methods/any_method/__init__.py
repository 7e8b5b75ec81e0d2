"""--joint-age, around any method that takes it."""

from mapcore import hookimpl

mapcore_api = 1


@hookimpl
def mapcore_services() -> dict[str, str]:
    return {"joint_age": f"{__name__}.effects:fit_jointly"}
