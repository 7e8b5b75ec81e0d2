"""Disease mapping: trustworthy risks and maps from counts in small areas.

    areas = mapcore.read("counts.csv", geometry="counties.shp")
    mapcore.fit(method, areas, per=1000).write("rates.png")  # for any of mapcore.methods()

The public interface is ``__all__`` here and in ``mapcore.maps``, ``numerics``, ``posterior``, ``testing`` and
``toolkit``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mapcore._base.messages import InputError, MapcoreWarning, MethodError
from mapcore._base.parameter import Parameter
from mapcore._base.version import __version__ as __version__
from mapcore._contracts.case import Case
from mapcore._contracts.command import Command
from mapcore._contracts.formats import Format, InputFile, Table
from mapcore._contracts.hooks import hookimpl
from mapcore._contracts.layout import Layout
from mapcore._contracts.method import Method, Result, RView
from mapcore._contracts.notes import Note
from mapcore._contracts.options import Settings, option
from mapcore._registry import methods
from mapcore._tasks.parallel import run_chains, run_tasks

if TYPE_CHECKING:
    from mapcore._contracts.areas import Areas
    from mapcore._contracts.atlas import Atlas
    from mapcore._contracts.strata import Strata
    from mapcore._contracts.time import Time
    from mapcore._read import match_strata, read, standard_shares
    from mapcore._results.fit import Fit
    from mapcore._results.study import Study
    from mapcore._run.candidates import Candidate
    from mapcore._run.command import run
    from mapcore._run.fit import fit

__all__ = [
    "Areas",
    "Atlas",
    "Candidate",
    "Case",
    "Command",
    "Fit",
    "Format",
    "InputError",
    "InputFile",
    "Layout",
    "MapcoreWarning",
    "Method",
    "MethodError",
    "Note",
    "Parameter",
    "RView",
    "Result",
    "Settings",
    "Strata",
    "Study",
    "Table",
    "Time",
    "fit",
    "hookimpl",
    "match_strata",
    "methods",
    "option",
    "read",
    "run",
    "run_chains",
    "run_tasks",
    "standard_shares",
]

# These load scipy or pandas, which listing the methods must not wait for.
_LAZY = {
    "Areas": "_contracts.areas",
    "Atlas": "_contracts.atlas",
    "Candidate": "_run.candidates",
    "Fit": "_results.fit",
    "Study": "_results.study",
    "run": "_run.command",
    "Strata": "_contracts.strata",
    "Time": "_contracts.time",
    "fit": "_run.fit",
    "match_strata": "_read",
    "read": "_read",
    "standard_shares": "_read",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("maps", "numerics", "posterior", "testing", "toolkit"):
            return import_module(f"mapcore.{name}")
        if name not in _LAZY:
            raise AttributeError(f"module 'mapcore' has no attribute {name!r}")
        return getattr(import_module(f"mapcore.{_LAZY[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
