"""One input for the parsers, and its form on disk."""

import json
from pathlib import Path
from typing import Any, NamedTuple, Self


class Trial(NamedTuple):
    """`data` names one of the `files`, and `flags` are the arguments of `mapcore.read`."""

    files: dict[str, bytes]
    data: str
    flags: dict[str, Any]
    inspect: bool = False

    def write_files(self, folder: Path) -> None:
        for name, content in self.files.items():
            (folder / name).write_bytes(content)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.write_files(folder)
        (folder / "trial.json").write_text(json.dumps(self._asdict() | {"files": list(self.files)}))

    @classmethod
    def load(cls, folder: Path) -> Self:
        fields = json.loads((folder / "trial.json").read_text())
        return cls(**fields | {"files": {name: (folder / name).read_bytes() for name in fields["files"]}})
