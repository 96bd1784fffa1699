"""Imports, and the examples in the manual."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import mcfusion as mc

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True, **options)


def test_the_citation_names_the_paper_and_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == mc.__version__
    assert citation["preferred-citation"]["authors"][0]["family-names"] == "Fang"


def test_importing_loads_nothing_heavy():
    loaded = set(python("import sys, mcfusion; print(*sys.modules)").stdout.split())
    assert "mcfusion.error" in loaded
    assert not loaded & {"matplotlib", "cvxpy", "papermill", "ipywidgets", "numba", "pandas"}


@pytest.mark.slow
def test_compiled_code_is_cached():
    mc.sample_counts(mc.paper_scenario(), [[1]])
    code = "import mcfusion as mc; mc.sample_counts(mc.paper_scenario(), [[1]])\n"
    code += "from mcfusion.simulation.brownian import release\n"
    code += "print(len(release.__wrapped__.stats.cache_hits))"
    assert python(code).stdout == "1\n"


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    code = "\n".join(examples(page))
    exec(code, {})
    printed = capsys.readouterr().out
    for promised in re.findall(r"^# prints: (.*)$", code, re.MULTILINE):
        assert promised in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_python_page_names_everything_public():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in mc.__all__ if f"`{name}" not in page] == []


def test_the_readme_shows_the_committed_table():
    table = (ROOT / "figures/table3.csv").read_text().splitlines()[1:]
    readme = (ROOT / "README.md").read_text(encoding="utf-8").lower()
    assert len(table) == 6
    for rule, method, xi_rx, xi_fc, error, _, _, printed, *_ in (line.split(",") for line in table):
        errors = f"{float(printed) * 1e3:.2f}e-3 | {float(error) * 1e3:.3f}e-3"
        assert f"| {rule} | {method} | {xi_rx}, {xi_fc} | {errors} |" in readme
