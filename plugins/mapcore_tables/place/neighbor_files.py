"""Parsers of neighbour files: GAL, GWT, INLA, WinBUGS, pairs and matrices."""

import contextlib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mapcore import Format, InputError
from mapcore.toolkit import check_limit, listing, reading, warn
from mapcore_tables.files.file import File
from mapcore_tables.files.readers import neighbor_reader, resolve
from mapcore_tables.files.sheet import cell_text
from mapcore_tables.files.text import decode, read_bytes, split_rows
from mapcore_tables.place.graph import Graph, from_matrix, from_pairs, row_numbers
from mapcore_tables.place.ids import locate


def read_graph(path: Path, title: str, ids: Collection[str], encoding: str | None) -> Graph:
    """`ids`, those of the table, tell a header from a first pair."""
    suffix = path.suffix.lower()
    if entry := neighbor_reader(suffix):
        return _from_plugin(entry, File(title=title, path=path, encoding=encoding))
    text = decode(read_bytes(path), title, encoding).strip("\n ")
    if suffix == ".gal":
        return parse_gal(text, title)
    if suffix == ".gwt":
        return parse_gwt(text, title)
    if re.search(r"\b(num|adj)\s*=\s*c\s*\(", text):
        return parse_winbugs(text, title)
    if suffix not in (".csv", ".tsv"):
        bare = re.sub(r"#.*", "", text).strip()
        if re.match(r"\d+[ \t]*(\n|$)", bare) or (suffix in (".graph", ".inla", ".adj") and not _is_square(bare)):
            return parse_inla(bare, title)
    return parse_rows(split_rows(text, title), title, ids)


def parse_gal(text: str, title: str) -> Graph:
    header, _, body = text.partition("\n")
    size, numbering, key = _header(header, title)
    try:
        return attrs.evolve(_adjacency_lists(_tokens(body), size, title), numbering=numbering, key=key)
    except InputError as error:
        raise _miscounted_line(body, title) or error from None


def parse_inla(text: str, title: str) -> Graph:
    tokens = _tokens(re.sub(r"#.*", "", text))
    size, _, _ = _header(str(tokens[0]) if len(tokens) else "", title)
    return attrs.evolve(_adjacency_lists(tokens[1:], size, title), numbering="rows")


def parse_gwt(text: str, title: str) -> Graph:
    header, _, body = text.partition("\n")
    size, numbering, key = _header(header, title)
    lines = {number: cells for number, line in enumerate(body.split("\n"), start=2) if (cells := line.split())}
    if faulty := [number for number, cells in lines.items() if len(cells) != 3]:
        raise InputError(f"{title}, line {listing(faulty)}: expected 'from to value'. Correct the file.")
    graph = from_pairs([cells[0] for cells in lines.values()], [cells[1] for cells in lines.values()], title)
    if len(graph.labels) > size:
        raise InputError(f"{title} says that it has {size} areas, but names {len(graph.labels)}. Correct its header.")
    weights = _weights([cells[2] for cells in lines.values()])
    return attrs.evolve(graph, size=size, numbering=numbering, key=key, weights=weights)


def parse_winbugs(text: str, title: str) -> Graph:
    text = re.sub(r"#.*", "", text)

    def vector(name: str) -> np.ndarray:
        match = re.search(rf"\b{name}\s*=\s*c\s*\(([^)]*)\)", text)
        items = re.findall(r"[^\s,]+", match[1]) if match else []
        if match is None or not all(re.fullmatch(r"[0-9]{1,9}L?", item) for item in items):
            raise InputError(f"{title} needs {name} = c(...), a list of whole numbers. Correct the file.")
        return np.array([int(item.rstrip("L")) for item in items], int)

    counts, ends = vector("num"), vector("adj")
    stated = re.search(r"\bsumNumNeigh\s*=\s*([0-9]{1,18})", text)
    if counts.sum() != len(ends) or (stated and int(stated[1]) != len(ends)):
        raise InputError(f"{title}: adj has {len(ends)} entries, which num or sumNumNeigh contradicts. Correct it.")
    return _numbered(counts, ends, title)


def parse_rows(rows: list[list[str]], title: str, ids: Collection[str]) -> Graph:
    """A square matrix, with or without labels, or else pairs of ids."""
    rows = [[cell.strip() for cell in row] for row in rows if any(cell.strip() for cell in row)]
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:
        rows[0] = ["", *rows[0]]
    if not rows or len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        raise InputError(
            f"{title} is not a neighbour file that mapcore knows. Give GAL (.gal), GWT (.gwt), an INLA graph, "
            "a WinBUGS list, an nb object (.rds), a square matrix, or two columns of ids."
        )
    cells = np.array(rows, object)
    if (matrix := _as_matrix(cells, title)) is not None:
        return matrix
    cells = _pair_columns(cells, title, ids)
    # A blank partner lists an island, as does a pair of an area with itself.
    graph = from_pairs(list(cells[:, 0]), list(np.where(cells[:, 1] == "", cells[:, 0], cells[:, 1])), title)
    graph = attrs.evolve(graph, weights=_weights(cells[:, 2]) if cells.shape[1] > 2 else None)
    real, size = graph.starts != graph.ends, len(graph.labels)
    if real.any() and not np.isin((graph.ends * size + graph.starts)[real], graph.starts * size + graph.ends).any():
        warn("links-both-ways", f"{title} lists each pair once, so each link is taken both ways.")
        starts, ends = np.append(graph.starts, graph.ends[real]), np.append(graph.ends, graph.starts[real])
        weights = None if graph.weights is None else np.append(graph.weights, graph.weights[real])
        return attrs.evolve(graph, starts=starts, ends=ends, weights=weights)
    return graph


def _weights(texts: Any) -> np.ndarray | None:
    """None unless all can be weights. The blank one of an island is 0."""
    values = pd.to_numeric(
        pd.Series(texts, dtype=object).replace("", "0").str.replace(",", "."), errors="coerce"
    ).to_numpy(float)
    return values if (np.isfinite(values) & (values >= 0)).all() else None


def _pair_columns(cells: np.ndarray, title: str, ids: Collection[str]) -> np.ndarray:
    """The two columns of ids and any weights, without a header, a running number before them, or pairs of weight 0."""
    if not any(name in ids or name.isdigit() or (cells[1:, :3] == name).any() for name in cells[0, :2]):
        cells, has_row_names = cells[1:], cells[0, 0] == ""
    else:
        has_row_names = False
    if cells.shape[1] > 2:
        is_running = any(list(cells[:, 0]) == list(map(str, range(first, first + len(cells)))) for first in (0, 1))
        if has_row_names or (is_running and set(cells[:, 2]) <= {*cells[:, 1], *ids} and len(set(cells[:, 2])) > 1):
            cells = cells[:, 1:]
        elif cells.shape[1] > 3:
            raise InputError(f"{title} is neither square nor pairs of ids. Give it two columns, or make it square.")
    if cells.shape[1] == 3 and (unlinked := pd.to_numeric(cells[:, 2], errors="coerce") == 0).any():
        warn("zero-weights", f"{title} has pairs with the value 0, which are taken as not neighbours.")
        cells[unlinked, 1] = cells[unlinked, 0]
    return cells[:, :3]


def from_labelled_matrix(values: Any, rows: list[str], columns: list[str], title: str) -> Graph:
    if len(set(rows)) < len(rows):
        raise InputError(f"{title} repeats an id. Give each area one row.")
    # R puts an X before a column name that starts with a digit.
    names = np.array([name if name in rows else re.sub(r"^[XV](?=\d)", "", name) for name in columns], object)
    order = locate(np.array(rows, object), names) if len(set(names)) == len(rows) else np.array([-1])
    if (order >= 0).all():
        values = values[:, order]
    elif columns:
        warn(
            "matrix-order",
            f"The columns of {title} are not named as its rows are, so they are taken in the same order.",
        )
    graph = from_matrix(values, title, rows)
    return attrs.evolve(graph, numbering="rows") if rows == list(row_numbers(len(rows))) else graph


def _as_matrix(cells: np.ndarray, title: str) -> Graph | None:
    height, width = cells.shape

    def block(top: int, left: int) -> np.ndarray | None:
        if height - top != width - left:
            return None
        try:
            values = np.where(cells[top:, left:] == "", "0", cells[top:, left:]).astype(float)
        except ValueError:
            return None
        # A short list of numeric pairs is square too, but has more than weights in it.
        return values if width > 3 or ((values <= 1).all() and np.trace(values) == 0) else None

    if cells[0, 0] != "" and (values := block(0, 0)) is not None:
        return from_matrix(values, title)
    if (values := block(1, 1)) is not None and height > 2:
        return from_labelled_matrix(values, list(cells[1:, 0]), list(cells[0, 1:]), title)
    if (values := block(1, 0)) is not None:
        names = list(cells[0])
        unnamed = all(re.fullmatch(r"[VX]\d+", name) for name in names)
        return from_matrix(values, title) if unnamed else from_labelled_matrix(values, names, names, title)
    if (values := block(0, 1)) is not None and height > 2:
        return from_labelled_matrix(values, list(cells[:, 0]), [], title)
    return None


def _is_square(text: str) -> bool:
    lines = text.split("\n")
    return len(lines) > 1 and all(len(line.split()) == len(lines) for line in lines)


def _header(line: str, title: str) -> tuple[int, str, str | None]:
    """The number of areas, what the labels are, and the id column, from "N" or "0 N layer idvar"."""
    words = line.split()
    is_long = len(words) > 1 and words[0] == "0"
    if not words or (len(words) > 1 and not is_long) or not re.fullmatch(r"[0-9]{1,30}", words[is_long]):
        raise InputError(f"{title} must start with the number of areas, or '0 N layer idvar'. It has '{line[:40]}'.")
    size = int(words[is_long])
    check_limit("areas", size, f"{title} claims", "Correct its first line.")
    # libpysal writes "Unknown" where it has no id column.
    key = words[-1] if len(words) > 3 and words[-1].lower() != "unknown" else None
    return size, "ids" if key else "either", key


def _tokens(text: str) -> pa.Array:
    tokens = pc.ascii_split_whitespace(pa.array([text.strip()], pa.large_string())).flatten()
    return tokens if text.strip() else tokens[:0]


def _coded(tokens: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each token's position among the distinct tokens, and those."""
    lengths = pc.binary_length(tokens).to_numpy()
    if not len(tokens) or lengths.max() > 17 or not pc.all(pc.ascii_is_decimal(tokens)).as_py():
        coded = tokens.dictionary_encode()
        return coded.indices.to_numpy(), coded.dictionary
    # Numbers hash several times faster than text. The length keeps 01 apart from 1.
    codes, distinct = pd.factorize(tokens.cast(pa.int64()).to_numpy() + lengths * 10**17)
    example = np.empty(len(distinct), int)
    example[codes] = np.arange(len(codes))
    return codes, tokens.take(example)


def _adjacency_lists(tokens: pa.Array, size: int, title: str) -> Graph:
    """Records of "id k n1 ... nk". Tokens are coded once, so that only the record heads pass through Python."""
    codes, distinct = _coded(tokens)
    words = distinct.to_numpy(zero_copy_only=False)
    is_count = pc.and_(pc.ascii_is_decimal(distinct), pc.less(pc.binary_length(distinct), 10))
    as_count = pc.if_else(is_count, distinct, "-1").cast(pa.int64()).to_numpy()[codes]
    heads = _record_starts(as_count, size)
    if len(heads) < size or 2 * size + as_count[heads + 1].sum() != len(codes):
        last = f" The last that could be read is {words[codes[heads[-1]]]}." if len(heads) else ""
        raise InputError(f"{title} should list {size:,} areas, each with its count of neighbours, but does not.{last}")
    check_limit("neighbour links", len(codes) - 2 * size, f"{title} has", "Use fewer neighbours.")
    labels = words[codes[heads]]
    record = np.full(len(words), -1)
    record[codes[heads]] = np.arange(size)
    if (repeated := record[codes[heads]] != np.arange(size)).any():
        raise InputError(f"{title} lists {listing(labels[repeated])} more than once. Give each area one record.")
    linked = np.delete(codes, np.append(heads, heads + 1))
    if (unknown := record[linked] < 0).any():
        strangers = listing(pd.unique(words[linked[unknown]]))
        raise InputError(f"{title} names {strangers} as neighbours, but has no record for them. Add or remove them.")
    starts = np.repeat(np.arange(size), as_count[heads + 1])
    return Graph(title=title, labels=labels, starts=starts, ends=record[linked], size=size)


def _record_starts(as_count: np.ndarray, size: int) -> np.ndarray:
    """Where up to `size` records start. `as_count` is each token as a count, or -1 if it cannot be one."""
    following = np.arange(len(as_count) - 1) + 2 + as_count[1:]
    steps = np.where(as_count[1:] >= 0, following, len(as_count) + 1).data
    starts, position = [], 0
    with contextlib.suppress(IndexError):
        for _ in range(size):
            start, position = position, steps[position]
            starts.append(start)
    found = np.array(starts, int)
    return found[as_count[found + 1] >= 0]


def _miscounted_line(body: str, title: str) -> InputError | None:
    lines = iter([(number, cells) for number, line in enumerate(body.split("\n"), start=2) if (cells := line.split())])
    for number, cells in lines:
        if len(cells) != 2 or not re.fullmatch(r"[0-9]{1,9}", cells[1]):
            return InputError(f"{title}, line {number}: expected an id and its number of neighbours. Correct it.")
        if int(cells[1]) and len(listed := next(lines, (0, []))[1]) != int(cells[1]):
            return InputError(
                f"{title}, line {number}: area {cells[0]} should have {cells[1]} neighbours, but the next line "
                f"lists {len(listed)}. Correct one or the other."
            )
    return None


def _numbered(counts: np.ndarray, ends: np.ndarray, title: str) -> Graph:
    size = len(counts)
    if (outside := (ends < 1) | (ends > size)).any():
        raise InputError(f"{title} names {listing(np.unique(ends[outside]))}, outside 1 to {size}. Correct the file.")
    starts = np.repeat(np.arange(size), counts)
    return Graph(title=title, labels=row_numbers(size), starts=starts, ends=ends - 1, size=size, numbering="rows")


def _from_plugin(entry: Format, file: File) -> Graph:
    assert entry.read_neighbors is not None
    with reading(file.title, entry.title):
        matrix, names = resolve(entry.read_neighbors)(file)
        graph = attrs.evolve(from_matrix(matrix, file.title), numbering="rows")
        labels = graph.labels if names is None else np.array([cell_text(name) for name in names], object)
    if len(set(labels)) != graph.size or len(labels) != graph.size:
        raise InputError(f"{file.title} does not give each area its own id. Correct it.")
    # R's region.id may hold row names. After a subset they have gaps and count nothing.
    return graph if np.array_equal(labels, graph.labels) else attrs.evolve(graph, labels=labels, numbering="either")
