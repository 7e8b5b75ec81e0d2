"""What is mutated, and which tests may catch it."""

from pathlib import Path

_PLUGINS = (
    "rates",
    "transforms",
    "heterogeneity",
    "empirical_bayes",
    "mixture",
    "smoothers",
    "bym",
    "latent_class",
    "space_time",
    "clusters",
    "any_method",
)
_STEPS = ("area_table", "estimate", "effects", "verdicts")

FAMILIES = {name: [f"plugins/mapcore_plugins/methods/{name}/**/*.py"] for name in _PLUGINS} | {
    "laplace": ["plugins/mapcore_laplace/**/*.py"],
    "posterior": ["mapcore/posterior.py"],
    "numerics": ["mapcore/numerics/*.py"],
    "run": [f"mapcore/_run/{step}.py" for step in _STEPS],
}
CONFORMANCE = "tests/conformance/test_suite.py::test_case_passes_without_r"
_TESTS = [
    "tests/conformance/test_suite.py",
    "tests/core/numerics/test_*.py",
    "tests/core/test_posterior.py",
    *(
        f"tests/core/run/test_{name}.py"
        for name in ("bootstrap", "draws", "effects", "ensemble", "fit", "joint_age", "verdicts")
    ),
    "tests/independent/test_*.py",
    "tests/laplace/test_*.py",
    *(f"tests/plugins/methods/{name}/test_*.py" for name in ("smoothers", "clusters")),
    *(
        f"tests/plugins/methods/test_{name}*.py"
        for name in (*_PLUGINS, "every_method", "full_uncertainty", "given_weights")
    ),
]


def _matching(root: Path, patterns: list[str]) -> list[str]:
    return sorted(path.relative_to(root).as_posix() for pattern in patterns for path in root.glob(pattern))


def source_files(root: Path, family: str) -> list[str]:
    """An `__init__.py` holds only descriptors."""
    return [name for name in _matching(root, FAMILIES[family]) if not name.endswith("__init__.py")]


def test_files(root: Path) -> list[str]:
    return _matching(root, _TESTS)
