"""What programs may rely on. A released word is never removed from public_surface.txt.

To record an addition, run this file as a script.
"""

import functools
import importlib
import inspect
import json
import tempfile
import warnings
from importlib import resources
from pathlib import Path

import attrs
import click

import mapcore
from mapcore._cli import main
from mapcore._contracts import hooks
from mapcore._contracts.options import describe_options
from mapcore._registry import registry

RECORD = Path(__file__).with_name("public_surface.txt")
MODULES = ("mapcore", "mapcore.maps", "mapcore.numerics", "mapcore.posterior", "mapcore.testing", "mapcore.toolkit")
QUICK = {"latent-class": {"draws": 20, "tune": 50}, "compare": {"folds": 2}, "simulate": {"replicates": 2}}
QUICK |= {"besag-newell": {"cases": 20}, "stone": {"source": "-79,35"}}


def arguments(function):
    """Positions count where they can be used. The required ones are one word, so that a new one is a break."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    named = [p.name if p.kind is p.KEYWORD_ONLY else f"{p.name}@{n}" for n, p in enumerate(parameters)]
    return [*named, f"required={','.join(required)}"]


def python_names():
    for module in map(importlib.import_module, MODULES):
        yield module.__name__, module.__all__
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(value) or attrs.has(value):
                yield f"{path}()", arguments(value)
            if inspect.isclass(value) and value.__module__.startswith("mapcore") and not issubclass(value, Exception):
                members = {
                    *set(dir(value)) - set(dir(str) if issubclass(value, str) else ()),
                    *(attrs.fields_dict(value) if attrs.has(value) else ()),
                }
                members = sorted(member for member in members if not member.startswith("_"))
                yield f"{path}.", [*members, f"abstract={','.join(sorted(getattr(value, '__abstractmethods__', ())))}"]
                for member in members:
                    if inspect.isroutine(function := inspect.getattr_static(value, member, None)) and callable(
                        function
                    ):
                        yield f"{path}.{member}()", arguments(getattr(value, member))
    yield "hooks", [name for name in dir(hooks) if name.startswith("mapcore_")]


def options(owner):
    for info in describe_options(owner):
        yield f"{info.name}={str(info.default).replace(' ', '_')}"
        yield from (f"{info.name}:{choice}" for choice in info.choices)


def flags(command):
    return [word for parameter in command.params for word in parameter.opts + parameter.secondary_opts]


def is_built_in(name):
    provider = registry().providers.get(name) or registry().command_providers.get(name)
    return provider is None or provider.distribution == "mapcore"


def commands():
    context = click.Context(main)
    shared = flags(main.get_command(context, "fit").get_command(context, "crude"))
    yield "flags of fit", shared
    yield "common options", options(mapcore.Settings)
    for name in filter(is_built_in, main.list_commands(context)):
        own = flags(main.get_command(context, name))
        takes_all = isinstance(registry().commands.get(name), mapcore.Command)
        assert not takes_all or set(shared) - set(own) == {"--as", "--interval"}
        yield f"command {name}", ["exists", *(flag for flag in own if not takes_all or flag not in shared)]


def stored(result):
    """The names in a result, as its JSON has them."""
    with tempfile.TemporaryDirectory() as folder:
        result.write(Path(folder, "result.json"))
        content = json.loads(Path(folder, "result.json").read_bytes())
    yield "json", [f"format={content.pop('format')}", *content]
    yield "summary", content.pop("summary")
    if "parameters" in content:
        yield "parameter names", [row["name"].replace(" ", "_") for row in content["parameters"]]
    for name, rows in (content.pop("tables") | content).items():
        yield name, rows[0] if rows else []


def results():
    sids = mapcore.read("example:sids").take(slice(40))
    strata = mapcore.read(resources.files("mapcore_conformance") / "data" / "strata.csv", age="age")
    strata = attrs.evolve(strata, coordinates=sids.coordinates[: len(strata)])
    years = mapcore.read("example:simulated-trend", where="year=2015..2017")
    years = years.take(slice(60))
    common = dict(stored(mapcore.fit("crude", sids)))
    yield from ((f"every fit, {part}", common[part]) for part in ("json", "summary"))
    for name in filter(is_built_in, mapcore.methods()):
        method = mapcore.methods()[name]
        yield f"{name}, options", [*options(method.options), *(view.function for view in method.r_views)]
        for part, words in stored(
            mapcore.fit(
                name,
                strata if "strata" in method.needs else years if "time" in method.needs else sids,
                **QUICK.get(name, {}),
            )
        ):
            yield (
                f"{name}, {part}",
                [word for word in words if part not in ("json", "summary") or word not in common[part]],
            )
    for name in ("compare", "simulate", "report"):
        yield f"{name}, options", options(registry().command(name).options)
        study = mapcore.run(name, sids, ["smr", "eb-local"], **QUICK.get(name, {}))
        yield from ((f"{name}, {part}", words) for part, words in stored(study))
    yield from ((f"periods apart, {part}", words) for part, words in stored(mapcore.fit("eb-global", years)))
    extras = {"ranks": True, "reliability": "nchs"}
    atlas = mapcore.fit("eb-global", mapcore.Atlas(by=("group",), groups={("a",): sids}, map=sids), **extras)
    yield from ((f"atlas, {part}", words) for part, words in stored(atlas))


@functools.cache
def present():
    return {(owner, word) for part in (python_names, commands, results) for owner, words in part() for word in words}


def recorded():
    lines = [line.split(": ") for line in RECORD.read_text(encoding="utf-8").splitlines()]
    return {(owner, word) for owner, words in lines for word in words.split()}


def test_nothing_public_is_lost():
    assert sorted(recorded() - present()) == []


def test_nothing_becomes_public_by_accident():
    assert sorted(present() - recorded()) == []


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    by_owner = {}
    for owner, word in sorted(present() | recorded()):
        by_owner.setdefault(owner, []).append(word)
    RECORD.write_text("".join(f"{owner}: {' '.join(words)}\n" for owner, words in by_owner.items()), encoding="utf-8")
