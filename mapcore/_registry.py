"""Find the installed plugins and what they add. A broken one is recorded and stops nothing else."""

import contextlib
import copyreg
import functools
import itertools
import sys
from collections.abc import Callable, Iterable
from importlib.metadata import Distribution, EntryPoint, entry_points
from typing import Any

import attrs
import click
import pluggy

from mapcore._base.messages import InputError, MethodError, listing, suggestion
from mapcore._contracts import hooks
from mapcore._contracts.case import Case
from mapcore._contracts.command import Command
from mapcore._contracts.formats import Format
from mapcore._contracts.method import Method, RView, resolve

CORE_COMMANDS = ("fit", "methods", "plugins")
# No format may claim these. They are told apart by their content, or the core writes them.
RESERVED_EXTENSIONS = {
    "read": (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xlsm", ".xls", ".ods"),
    "read_neighbors": (".csv", ".tsv", ".txt", ".gal", ".gwt", ".graph", ".adj", ".inla"),
    "write": (".csv", ".tsv", ".json", ".html"),
}
PLAIN = "plain"


@attrs.define(kw_only=True)
class Plugin:
    name: str
    distribution: str
    version: str
    methods: list[str] = attrs.Factory(list)
    commands: list[str] = attrs.Factory(list)
    formats: list[str] = attrs.Factory(list)
    services: list[str] = attrs.Factory(list)
    problems: list[str] = attrs.Factory(list)

    def __str__(self) -> str:
        return f"plugin '{self.name}' of {self.distribution} {self.version}"


class Registry:
    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self.plugins: list[Plugin] = []
        self.methods: dict[str, Method] = {}
        self.commands: dict[str, click.Command | Command] = {}
        self.command_providers: dict[str, Plugin] = {}
        self.providers: dict[str, Plugin] = {}
        self.formats: dict[str, Format] = {}
        self.format_providers: dict[str, Plugin] = {}
        self.by_extension: dict[str, dict[str, Format]] = {job: {} for job in RESERVED_EXTENSIONS}
        self.services: dict[str, tuple[Plugin, str | Callable[..., Any]]] = {}
        self._manager = pluggy.PluginManager("mapcore")
        self._manager.add_hookspecs(hooks)
        self._loaded: list[tuple[Plugin, object]] = []
        # mapcore's own come first, so that installing a package cannot change what a name means.
        for point in sorted(points, key=lambda p: (_origin(p.dist)[0] != "mapcore", _origin(p.dist)[0], p.name)):
            distribution, version = _origin(point.dist)
            plugin = Plugin(name=point.name, distribution=distribution, version=version)
            self.plugins.append(plugin)
            if (module := self._load(point, plugin)) is not None:
                self._loaded.append((plugin, module))
                self._claim_names(plugin, module)

    def method(self, name: str) -> Method:
        if name in self.methods:
            return self.methods[name]
        raise InputError(f"There is no method '{name}'. {suggestion(str(name), self.methods)}{self._problems()}")

    def _problems(self) -> str:
        broken = [plugin for plugin in self.plugins if plugin.problems]
        return f" There is a problem with {listing(broken)}: see `mapcore plugins`." if broken else ""

    def service(self, name: str) -> Callable[..., Any]:
        if name not in self.services:
            raise MethodError(f"No installed plugin provides '{name}'.{self._problems() or ' Install mapcore again.'}")
        return resolve(self.services[name][1])

    def provider(self, method: Method) -> Plugin | None:
        return self.providers[method.name] if self.methods.get(method.name) is method else None

    def command(self, name: str) -> Command:
        able = {name: command for name, command in self.commands.items() if isinstance(command, Command)}
        if name not in able:
            raise InputError(f"There is no command '{name}' that runs from Python. {suggestion(str(name), able)}")
        return able[name]

    def r_view(self, method: str, function: str) -> RView:
        views = {view.function: view for view in self.method(method).r_views}
        if function in views:
            return views[function]
        owners = [m.name for m in self.methods.values() if any(v.function == function for v in m.r_views)]
        remedy = f"It belongs to {listing(owners)}." if owners else suggestion(function, views)
        raise InputError(f"{method} has no R view '{function}'. {remedy}")

    def cases(self) -> tuple[list[Case], list[str]]:
        """Every conformance case, and a message for each plugin that failed to give its own."""
        cases, failures = [], []
        for plugin, module in self._loaded:
            problems: list[str] = []
            cases += self._ask(module, "mapcore_conformance_cases", Case, problems)
            failures += [f"{plugin}: {problem}" for problem in problems]
        return cases, failures

    def _load(self, point: EntryPoint, plugin: Plugin) -> object | None:
        module = None
        try:
            # Standard output may be carrying a result.
            with contextlib.redirect_stdout(sys.stderr):
                module = point.load()
            needed = getattr(module, "mapcore_api", 1)
            if needed > hooks.API_VERSION:
                plugin.problems.append(
                    f"needs plugin API {needed}, and this mapcore has {hooks.API_VERSION}: upgrade mapcore"
                )
                return None
            self._manager.register(module, name=f"{plugin.distribution}:{plugin.name}")
            self._manager.check_pending()
        except (Exception, SystemExit) as error:
            plugin.problems.append(f"failed to load: {type(error).__name__}: {error}")
            if self._manager.has_plugin(f"{plugin.distribution}:{plugin.name}"):
                self._manager.unregister(module)
            return None
        return module

    def _claim_names(self, plugin: Plugin, module: object) -> None:
        for method in self._ask(module, "mapcore_methods", Method, plugin.problems):
            if method.name in self.methods:
                plugin.problems.append(f"method '{method.name}' is taken by {self.providers[method.name]}")
                continue
            self.methods[method.name] = method
            self.providers[method.name] = plugin
            plugin.methods.append(method.name)
        for command in self._ask(module, "mapcore_commands", (Command, click.Command), plugin.problems):
            if command.name in self.commands or command.name in CORE_COMMANDS:
                owner = self.command_providers.get(command.name, "mapcore")
                plugin.problems.append(f"command '{command.name}' is taken by {owner}")
                continue
            self.commands[command.name] = command
            self.command_providers[command.name] = plugin
            plugin.commands.append(command.name)
        for entry in self._ask(module, "mapcore_formats", Format, plugin.problems):
            self._claim_format(plugin, entry)
        for name, function in self._ask(module, "mapcore_services", tuple, plugin.problems):
            if name not in hooks.SERVICES:
                plugin.problems.append(f"there is no service '{name}'")
            elif name in self.services:
                plugin.problems.append(f"service '{name}' is taken by {self.services[name][0]}")
            else:
                self.services[name] = plugin, function
                plugin.services.append(name)

    def _claim_format(self, plugin: Plugin, entry: Format) -> None:
        if entry.name in self.formats or entry.name == PLAIN:
            owner = self.format_providers.get(entry.name, "mapcore")
            plugin.problems.append(f"format '{entry.name}' is taken by {owner}")
            return
        entry = attrs.evolve(entry, provider="" if plugin.distribution == "mapcore" else str(plugin))
        self.formats[entry.name], self.format_providers[entry.name] = entry, plugin
        plugin.formats.append(entry.name)
        # A format that is known by its content shares its extensions with others.
        jobs = [job for job in self.by_extension if getattr(entry, job) and not (job == "read" and entry.recognize)]
        for job, extension in itertools.product(jobs, entry.extensions):
            if extension in RESERVED_EXTENSIONS[job] or extension in self.by_extension[job]:
                holder = self.by_extension[job].get(extension)
                taker = self.format_providers[holder.name] if holder else "mapcore"
                plugin.problems.append(f"format '{entry.name}' cannot {job} {extension}, which is taken by {taker}")
            else:
                self.by_extension[job][extension] = entry

    def _ask(self, module: object, hook: str, kind: type | tuple[type, ...], problems: list[str]) -> list[Any]:
        """Call one plugin's hook on its own, so that a failure has an owner."""
        others = [other for other in self._manager.get_plugins() if other is not module]
        try:
            answers = self._manager.subset_hook_caller(hook, others)()
            items = [item for answer in answers for item in (answer.items() if kind is tuple else answer)]
        except (Exception, SystemExit) as error:
            problems.append(f"{hook} failed: {type(error).__name__}: {error}")
            return []
        if strays := [item for item in items if not isinstance(item, kind)]:
            wanted = kind[0] if isinstance(kind, tuple) else kind
            problems.append(f"{hook} returned {listing(strays, repr)} in place of a {wanted.__name__}")
        return [item for item in items if isinstance(item, kind)]


@functools.cache
def _origin(distribution: Distribution | None) -> tuple[str, str]:
    """Each look at a distribution parses its whole metadata again."""
    return (distribution.name, distribution.version) if distribution else ("unknown", "")


@functools.cache
def registry() -> Registry:
    return Registry(entry_points(group="mapcore"))


def methods() -> dict[str, Method]:
    """Every installed method, by name."""
    return dict(registry().methods)


def formats() -> dict[str, Format]:
    """Every installed format, by name. Of two with one extension, the earlier has it."""
    return dict(registry().formats)


def service(name: str) -> Callable[..., Any]:
    return registry().service(name)


def data_flags() -> list[str]:
    return [flag.name for flag in service("data_flags")()]


def advice(trouble: str, sentence: str) -> str:
    """A space and the sentence, with the methods that declare themselves a remedy in place of {}; or nothing."""
    able = [method for method in registry().methods.values() if trouble in method.remedies]
    *others, last = [f"{method.name} {method.remedies[trouble]}".strip() for method in able] or [""]
    return last and " " + sentence.format(f"{', '.join(others)} or {last}" if others else last)


def installed_method(name: str) -> Method:
    return registry().method(name)


def _pickled(method: Method) -> Any:
    """An installed method reaches another process by name, where it is again the installed one."""
    return (installed_method, (method.name,)) if registry().provider(method) else object.__reduce_ex__(method, 2)


copyreg.pickle(Method, _pickled)
