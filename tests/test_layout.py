"""The limits that keep the source readable. import-linter holds the order."""

from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_core_stays_small():
    assert 0 < sum(len(path.read_bytes().splitlines()) for path in ROOT.glob("mapcore/**/*.py")) <= 9000


def test_no_folder_has_over_twenty_modules():
    modules = [path for top in ("mapcore", "plugins", "conformance") for path in ROOT.glob(f"{top}/**/*.py")]
    sizes = Counter(path.parent.relative_to(ROOT).as_posix() for path in modules)
    assert [folder for folder, size in sizes.items() if size > 20] == []
