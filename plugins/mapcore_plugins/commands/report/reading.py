"""What reading made of the files, without the folders that they were in."""

import re
from collections.abc import Iterable
from pathlib import PureWindowsPath
from typing import Any

from mapcore import Areas


def accounts(areas: Areas) -> list[dict[str, Any]]:
    """For each file, its lines: read, left out for each reason, and used."""
    files = []
    for account in areas.accounts:
        parts = ["rows", *(part for part in ("cases", "people") if account[f"{part}_read"])]
        lines = [
            ("Read", [account[f"{part}_read"] for part in parts]),
            *((f"Left out: {entry['reason']}", [entry[part] for part in parts]) for entry in account["left_out"]),
            ("Used", [account[f"{part}_used"] for part in parts]),
        ]
        titles = {"people": "People" if areas.expected is None else "Expected cases", "cases": "Cases", "rows": "Rows"}
        files.append(
            {
                "name": _base_name(account["data"]),
                "titles": [titles[part] for part in parts],
                "lines": [(without_folders([text], areas)[0], amounts) for text, amounts in lines],
            }
        )
    return files


def without_folders(texts: Iterable[str], areas: Areas) -> list[str]:
    files = {*(account["data"] for account in areas.accounts), *map(str, areas.sources)}

    def cleaned(text: str) -> str:
        for path in map(PureWindowsPath, sorted(files)):
            # The user typed some end of the full path, or a way to it through links and "..".
            folders = "|".join(map(re.escape, path.parts[1:-1]))
            pattern = rf"(?:(?:{folders}|[^\s'\"(/\\]*)[/\\])+({re.escape(path.name)})"
            text = re.sub(pattern, r"\1", text) if path.name and path.name in text else text
        return text

    return [cleaned(text) for text in texts]


def _base_name(path: str) -> str:
    return PureWindowsPath(path).name or path
