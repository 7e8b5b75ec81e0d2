import re
import shutil
from pathlib import Path

import pytest

import mapcore
from mapcore._cli import outputs
from mapcore._output.terminal import readable
from mapcore._registry import registry
from mapcore_tables.flags import data_flags

ROOT = Path(__file__).parent.parent
# The tutorial's commands need its plugin, so they have their own tests.
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in PAGES if "example-plugin" not in page.parts]
NUMBER = r"-?\d+\.\d+(?:e-?\d+)?"


def run_python(page):
    scope = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, scope)
    return scope


def test_the_readmes_python_runs():
    assert len(run_python(ROOT / "README.md")["fit"].areas) == 100
    assert Path("sids.gpkg").exists()


def test_the_example_plugin_works(chain):
    (method,) = run_python(ROOT / "docs" / "plugins.md")["mapcore_methods"]()
    assert mapcore.fit(method, chain([1, 9], [50, 50]), cases=5).areas["estimate"][0] == pytest.approx(0.06)


each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.slow
@each_page
def test_examples_run(page, cli):
    """Commands on the reader's own files must at least have real flags: they get as far as the missing file."""
    run_python(page)
    shutil.copy(ROOT / "docs" / "studies" / "deaths.txt", ".")
    for command in (
        []
        if page.name in ("plugin-tutorial.md", "your-data.md")
        else re.findall(r"(?m)(?:^|/)mapcore ((?:fit|report|compare|simulate|check) [^`\n]*)$", page.read_text("utf-8"))
    ):
        result = cli(command)
        if "example:" in command:
            assert result.exit_code == 0, result.stderr
        else:
            assert "There is no file" in result.stderr


def is_like(shown, real):
    """Another machine may round the last digit the other way."""
    if re.sub(NUMBER, "", shown).split() != re.sub(NUMBER, "", real).split():
        return False
    pairs = zip(re.findall(NUMBER, shown), re.findall(NUMBER, real), strict=True)
    return all(
        float(a) == pytest.approx(float(b), rel=0.01, abs=1.1 * 0.1 ** len(a.partition(".")[2])) for a, b in pairs
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "your-data.md"], ids=lambda page: page.name)
def test_the_output_that_is_shown_is_real(page, cli, monkeypatch):
    monkeypatch.setattr(outputs, "_print", lambda contents, table: print(readable(contents, table)))
    shutil.copy(ROOT / "docs" / "studies" / "deaths.txt", ".")
    for command, shown in re.findall(r"```console\n\$ mapcore (.*?)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        real = cli(command).output.splitlines()
        assert [line for line in shown.splitlines() if line != "..." and not any(is_like(line, r) for r in real)] == []


def test_each_file_of_your_data_runs_with_its_command(cli, save):
    page = (ROOT / "docs" / "your-data.md").read_text(encoding="utf-8")
    for name, content in re.findall(r"`(\w+\.(?:csv|txt))`[^`]*```text\n(.*?)```", page, re.DOTALL):
        save(content, name)
    command, shown = re.search(r"```console\n\$ mapcore (.*?)\n(.*?)```", page, re.DOTALL).groups()
    assert cli(command).stdout == shown
    results = [cli(command).table for command in re.findall(r"```sh\nmapcore (.*)\n", page)]
    # Added up by eye from the page.
    assert [(len(table), table["observed"].sum()) for table in results] == [
        *[(4, 80), (2, 8071), (2, 934), (3, 78), (3, 102), (2, 3), (2, 230)]
    ]


def test_every_data_flag_is_in_the_manual():
    manual = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    assert [option.opts[0] for option in data_flags() if option.opts[0] not in manual] == []


def test_every_method_option_and_view_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in ("compare", "simulate", "report"):
        flags = ["--" + field.name.replace("_", "-") for field in registry().command(name).options.__attrs_attrs__]
        assert [flag for flag in flags if flag not in manual] == []
    for name, method in registry().methods.items():
        if registry().providers[name].distribution == "mapcore":
            flags = ["--" + field.name.replace("_", "-") for field in method.options.__attrs_attrs__]
            words = [f"`{name}`", *flags, *(view.function for view in method.r_views)]
            assert [word for word in words if word not in manual] == []
