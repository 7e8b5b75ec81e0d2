"""The table in an .rds file or an R workspace, read without R."""

import attrs

from mapcore import InputError, InputFile, Table
from mapcore_plugins.formats.code_pages import decoded
from mapcore_plugins.formats.r.frames import column_names, is_table, table
from mapcore_plugins.formats.r.objects import Value, load, search


def read(file: InputFile) -> Table:
    objects, native = load(file)
    chosen = _choose(file, objects)
    found, notes = decoded(lambda decode: table(chosen.using(decode), file.title), file.title, file.encoding, native)
    return attrs.evolve(found, notes=[*notes, *found.notes])


def _choose(file: InputFile, objects: dict[str, Value]) -> Value:
    tables = search(objects, is_table, file.layer)
    if "" in tables:
        return tables[""]
    if "" in objects and {"areas", "summary"} <= set(objects[""].attribute("names").texts()):
        raise InputError(f"{file.title} is a result, not data. Give the table that it was made from.")
    if not tables:
        is_sp = any(str(name).startswith("Spatial") for value in objects.values() for name in value.classes)
        remedy = "sf::st_as_sf(x)" if is_sp else "as.data.frame(x)"
        raise InputError(f"{file.title} does not hold a data frame. Save one with saveRDS({remedy}, file).")
    heads = {name: [column_names(value)] for name, value in tables.items()}
    if file.layer is not None or len(tables) == 1:
        return tables[file.choose(heads)]
    # A workspace's order is chance, so the first that fits is no answer. Each is tried against an empty rival.
    fitting = [name for name, head in heads.items() if file.choose({"": [], name: head}) == name]
    if len(fitting) != 1:
        raise InputError(f"{file.title} has the tables {', '.join(tables)}. Choose one with --layer.")
    return tables[fitting[0]]
