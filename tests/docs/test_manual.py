"""The manual's examples run, its links lead somewhere, and its lists are complete."""

import inspect
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import sweep
from sweep import _flags
from sweep._analysis.accessor import SweepAccessor
from sweep._plan.settings import RUN_KEYS
from tests.support import GALLERY, ROOT, words

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli):
    text = page.read_text("utf-8")
    Path("temperature.csv").write_text("day,celsius\n0,4\n200,18\n")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "toml":
            named = re.match(r"# (\S+\.toml)\n", code)
            Path(name := named[1] if named else "example.toml").write_text(code)
            assert cli("check", name)[0] == 0
            if "model" not in tomllib.loads(code):
                assert words(sweep.simulate(name).regime) in ("equilibrium", "cycles")
        elif language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else []:
            if line.startswith("sweep "):
                assert cli(*shlex.split(line)[1:])[0] == 0, line
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("notebook", sorted(DOCS.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebooks(notebook, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND")
    executed = nbclient.execute(nbformat.read(notebook, as_version=4))
    assert (
        sum("image/png" in output.get("data", {}) for cell in executed.cells for output in cell.get("outputs", [])) >= 3
    )


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api.md", [f"`sweep.{name}" for name in sweep.__all__]),
        ("api.md", [f"`ds.sweep.{name}(" for name, _ in inspect.getmembers(SweepAccessor) if not name.startswith("_")]),
        ("classification.md", [f"`{flag.name}`" for flags in (_flags.Regime, _flags.Reason) for flag in flags if flag]),
        ("theory.md", [f"`{flag.name}`" for flag in _flags.TheoryStatus if flag]),
        ("sweeps.md", [f"`{key}`" for key in RUN_KEYS]),
        ("gallery.md", [f"figures/{name}.png" for name in GALLERY]),
    ],
)
def test_nothing_is_left_out(page, names):
    assert [name for name in names if name not in (DOCS / page).read_text("utf-8")] == []
