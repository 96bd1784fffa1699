"""What nbval cannot see: that the notebooks were run, keep the conventions, and agree with their outputs."""

import ast
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest
from IPython.core.inputtransformer2 import TransformerManager
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

ROOT = Path(__file__).parents[2]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))
READING_ORDER = "0 1 2 3 4 5 6 A 7 8 9 10 18 11 12 15 16 13 14 17".split()  # noqa: SIM905
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
SECTIONS = "I II III III-A III-B IV IV-A IV-B IV-C V V-A V-B VI".split()  # noqa: SIM905
PARTS_OF_THE_PAPER = [
    *(f"section-{number}" for number in SECTIONS),
    "appendix",
    *(f"eq-{number}" for number in range(1, 69)),
    *(f"theorem-{number}" for number in range(1, 5)),
    *(f"fig-{number}" for number in range(1, 8)),
    *(f"table-{number}" for number in ["I", "II", "III"]),
]

every_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def label(name):
    """A lesson's number without its leading zero, or the appendix's letter."""
    return name.split("_")[0].removeprefix("0")


def cells(path, kind=None):
    notebook = nbformat.reader.reads(path.read_text(encoding="utf-8"))
    return [cell for cell in notebook.cells if kind in (None, cell.cell_type)]


def prose(path):
    return "\n".join(cell.source for cell in cells(path, "markdown"))


def parsed(cell):
    return ast.parse(TransformerManager().transform_cell(cell.source))


def shown_text(cell):
    return "\n".join(out.get("text") or out.get("data", {}).get("text/plain", "") for out in cell.outputs)


def has_picture(cell):
    return any("image/png" in out.get("data", {}) for out in cell.get("outputs", []))


def printing_cell(source, text):
    return new_code_cell(source, execution_count=1, outputs=[new_output("stream", text=text)])


def signs_of_not_being_run(code):
    signs = []
    for number, cell in enumerate(code, 1):
        if cell.execution_count != number:
            signs.append(f"cell {number} was not run in order")
        statements = map(ast.unparse, parsed(cell).body)
        if any(re.match(r"(print|output\.show_table)\(", each) for each in statements) and not cell.outputs:
            signs.append(f"cell {number} has lost its output")
        if cell.source.endswith("\nplt.show()") and not has_picture(cell):
            signs.append(f"cell {number} has lost its figure")
        if any(out.output_type == "error" or out.get("name") == "stderr" for out in cell.outputs):
            signs.append(f"cell {number} shows an error or a warning")
    return signs


def unsupported_numbers(notebook):
    """Bold numbers that are not the rounding of any number shown since the prose before."""
    shown = []
    unsupported = []
    for cell in notebook:
        if cell.cell_type == "code":
            shown += map(Decimal, re.findall(NUMBER, shown_text(cell)))
            continue
        for bold in map(Decimal, re.findall(rf"\*\*({NUMBER})%?\*\*", cell.source)):
            half_digit = Decimal("0.5").scaleb(bold.as_tuple().exponent)
            if not any(abs(value - bold) <= half_digit for value in shown):
                unsupported.append(str(bold))
        shown = []
    return unsupported


def tags(cell):
    return set(cell.metadata.get("tags", []))


def anchors(path):
    """What a link can point to: each `<a id>`, and each heading as GitHub would name it."""
    text = prose(path) if path.suffix == ".ipynb" else path.read_text(encoding="utf-8")
    headings = re.findall(r"^#+ (.+)$", text, re.MULTILINE)
    slugs = [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]
    return re.findall(r'<a id="([^"]+)"></a>', text) + slugs


def parts_named(text):
    """The anchors of the parts of the paper that this prose names. A formula's own number does not count."""
    text = re.sub(r"\$\$.*?\$\$|<a id=.*?</a>|\]\([^)]*\)", " ", text, flags=re.DOTALL)
    named = {"appendix"} if "appendix" in text.lower() else set()
    for first, last in re.findall(r"\((\d+)\)(?:(?:-|–|\sto\s)\((\d+)\))?", text):
        named |= {f"eq-{number}" for number in range(int(first), int(last or first) + 1)}
    number = r"(?:\d|[IV]+(?:-[ABC])?)\b"
    for kind, numbers in re.findall(rf"(Section|Theorem|Fig|Table)s?\.?((?:(?:,|\s|and)+{number})+)", text):
        named |= {f"{kind.lower()}-{each}" for each in re.findall(number, numbers)}
    return named


def test_the_notebooks_are_numbered_without_gaps():
    numbers = [int(path.name[:2]) for path in LESSONS if path.stem != "A_appendix"]
    assert numbers == list(range(len(numbers)))
    assert list(ROOT.glob("notebooks/solutions/*.ipynb")) == []


@every_lesson
def test_it_is_stored_with_its_outputs(path):
    assert signs_of_not_being_run(cells(path, "code")) == []


def test_a_cleared_notebook_is_noticed():
    code = [new_code_cell("print(1)", execution_count=1), new_code_cell("plt.plot(1)\nplt.show()")]
    assert signs_of_not_being_run(code) == [
        "cell 1 has lost its output",
        "cell 2 was not run in order",
        "cell 2 has lost its figure",
    ]


@every_lesson
def test_numbers_in_the_prose_agree_with_the_outputs(path):
    assert unsupported_numbers(cells(path)) == []


def test_a_stale_number_in_the_prose_is_noticed():
    notebook = [
        printing_cell("print(signal)", "11.034"),
        new_markdown_cell("It is **11.03**, not **11.04**."),
        new_markdown_cell("No cell has shown **11.0** since."),
    ]
    assert unsupported_numbers(notebook) == ["11.04", "11.0"]


@every_lesson
def test_it_stores_nothing_of_a_machine_and_hides_nothing_from_nbval(path):
    notebook = nbformat.read(path, as_version=4)
    assert notebook.metadata.kernelspec.name == "python3"
    assert "widgets" not in notebook.metadata
    for cell in cells(path, "code"):
        text = shown_text(cell) + cell.source
        assert not re.search(r"/(home|root|tmp|Users|work)/|site-packages|NBVAL_", text)
        assert not any(tag.startswith("nbval") for tag in cell.metadata.get("tags", []))


@every_lesson
def test_its_links_lead_to_files_and_anchors_that_exist(path):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https:)([^)#\s]*)#?([^)\s]*)\)", prose(path)):
        target = path.parent / name
        if not target.is_file() or anchor and anchor not in anchors(target):
            broken.append(f"{name}#{anchor}")
    assert broken == []


@every_lesson
def test_each_equation_of_the_paper_has_its_anchor(path):
    found = anchors(path)
    for before, formula in re.findall(r"(.*?)\$\$(.*?)\$\$", prose(path), re.DOTALL):
        for number in re.findall(r"\\tag\{(\d+)\}", formula):
            assert found.count(f"eq-{number}") == 1, f"equation ({number}) needs one anchor"
            # An equation that is shown twice has its anchor at the first.
            is_first = prose(path).index(f"\\tag{{{number}}}") >= prose(path).index(formula)
            assert not is_first or f'<a id="eq-{number}"></a>' in before, number
        assert not before.endswith("</a>\n"), "Markdown needs a blank line after an anchor"


def test_the_index_lists_each_part_of_the_paper_once_under_its_own_name():
    index = (ROOT / "docs/paper-index.md").read_text(encoding="utf-8")
    links = re.findall(r"\[([^]]+)\]\([^#)]+#([^)]+)\)", index)
    assert sorted(anchor for _, anchor in links) == sorted(PARTS_OF_THE_PAPER)
    for words, anchor in links:
        assert anchor in parts_named(words) | parts_named(f"Section {words}")


def test_the_index_leads_to_the_one_cell_that_anchors_and_names_each_part():
    index = (ROOT / "docs/paper-index.md").read_text(encoding="utf-8")
    texts = [(path.name, cell.source) for path in LESSONS for cell in cells(path, "markdown")]
    faults = []
    for anchor in PARTS_OF_THE_PAPER:
        homes = [(name, text) for name, text in texts for _ in re.findall(f'<a id="{anchor}">', text)]
        if len(homes) != 1:
            faults.append(f"{anchor} stands in {[name for name, _ in homes]}")
            continue
        [(name, text)] = homes
        if f"](../notebooks/{name}#{anchor})" not in index:
            faults.append(f"the index should lead to {name}#{anchor}")
        if anchor not in parts_named(text):
            faults.append(f"{name} does not name {anchor} beside its anchor")
    assert faults == []


def test_a_part_counts_as_named_only_in_prose():
    text = '<a id="eq-7"></a> $$f(8) \\tag{7}$$ Eqs. (1)-(3), Theorems 3 and 4, and Section IV-A.'
    assert parts_named(text) == {"eq-1", "eq-2", "eq-3", "theorem-3", "theorem-4", "section-IV-A"}


@every_lesson
def test_it_opens_with_its_part_of_the_paper(path):
    title, *paragraphs = cells(path)[0].source.split("\n\n")
    assert title.startswith("# ")
    assert any(each.startswith(("**In the paper:**", "**Beyond the paper:**")) for each in paragraphs)


@every_lesson
def test_it_closes_with_a_recap_and_the_next_lesson(path):
    assert re.findall(r"^## .*", prose(path), re.MULTILINE)[-1] == "## Recap"
    following = READING_ORDER[READING_ORDER.index(label(path.name)) + 1 :][:1]
    assert len(re.findall("^Next:", prose(path), re.MULTILINE)) == len(following)
    last_line = cells(path)[-1].source.strip().splitlines()[-1]
    linked = re.findall(r"^Next: \[[^]]+\]\((\w+\.ipynb)\)\.?$", last_line)
    assert [label(name) for name in linked] == following


@every_lesson
def test_no_cell_passes_35_lines_of_88_characters(path):
    for cell in cells(path, "code"):
        lines = cell.source.splitlines()
        # The parameters are a list, one a line, which papermill needs in a single cell.
        assert len(lines) <= 35 or "parameters" in tags(cell), lines[0]
        assert [line for line in lines if len(line) > 88] == []


@every_lesson
def test_each_picture_has_its_own_alt_text(path):
    drawing = [cell for cell in cells(path, "code") if has_picture(cell)]
    texts = [cell.metadata.get("mystnb", {}).get("image", {}).get("alt") for cell in drawing]
    assert [cell.source for cell, text in zip(drawing, texts) if not text] == []
    assert len(set(texts)) == len(texts)


@every_lesson
def test_a_folded_cell_neither_optimises_nor_simulates(path):
    for cell in cells(path, "code"):
        if "hide-input" in tags(cell):
            assert not re.search(r"mc\.(optimal_thresholds|simulate)\(", cell.source), cell.source


@every_lesson
def test_it_shows_at_most_ten_lines_of_imports(path):
    lines = 0
    for cell in cells(path, "code"):
        if "hide-input" not in tags(cell):
            imports = [
                node for node in ast.walk(parsed(cell)) if isinstance(node, ast.Import | ast.ImportFrom)
            ]
            lines += sum(node.end_lineno - node.lineno + 1 for node in imports)
    assert 0 < lines <= 10


@every_lesson
def test_a_cell_is_folded_both_in_the_book_and_in_jupyterlab(path):
    for cell in cells(path, "code"):
        in_jupyterlab = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert ("hide-input" in tags(cell)) == in_jupyterlab, cell.source


@every_lesson
def test_the_parameters_stand_one_a_line_with_a_comment(path):
    first = cells(path, "code")[0]
    assert first.metadata.tags == ["parameters"]
    names = []
    for line in first.source.splitlines():
        if line and not line.startswith("#"):
            assert re.fullmatch(r"\w+ = [^=]+  # [^=]+", line), "papermill reads only lines with one '='"
            names.append(line.split()[0])
    assert {"scenario", "result_file"} <= set(names)
    assert any("read_parameters(globals()" in cell.source for cell in cells(path, "code")[1:4])


@every_lesson
def test_an_exercise_is_a_task_a_stub_a_check_and_a_folded_solution(path):
    notebook = cells(path)
    stubs, checks, solutions = (
        [number for number, cell in enumerate(notebook) if tag in tags(cell)]
        for tag in ("exercise", "check", "solution")
    )
    assert stubs
    assert (checks, solutions) == ([n + 1 for n in stubs], [n + 2 for n in stubs])
    for number in stubs:
        task, stub, check, solution = four = notebook[number - 1 : number + 3]
        assert [cell.cell_type for cell in four] == ["markdown", "code", "code", "markdown"]
        assert "exercises.check(" in check.source
        assert "Not answered yet." in shown_text(check) and "Correct." not in shown_text(check)
        folded = r"<details>\s*<summary>Solution</summary>\n\n.+\n\n</details>\s*"
        assert re.fullmatch(folded, solution.source, re.DOTALL)
        assert solution.source.count("```python\n") == 1


def test_a_static_figure_stands_before_each_explorer():
    before = []
    for path in LESSONS:
        code = cells(path, "code")
        before += [one for one, following in zip(code, code[1:]) if following.source.endswith("_explorer()")]
    assert len(before) == 4
    assert all(map(has_picture, before))


def test_the_map_lists_every_lesson_in_reading_order_after_its_prerequisites():
    rows = re.findall(
        r"^\| \[[^]]+\]\((\w+\.ipynb)\) \|.*\| \d+ \| (.*) \|$", prose(LESSONS[0]), re.MULTILINE
    )
    assert [label(name) for name, _ in rows] == READING_ORDER[1:]
    for name, prerequisites in rows:
        earlier = READING_ORDER[: READING_ORDER.index(label(name))]
        assert set(prerequisites.split(", ")) <= set(earlier), name


@every_lesson
def test_no_placeholder_is_left_in_the_prose(path):
    assert not re.search(r"\b(TODO\d*|XX)\b|^[A-Z]{4,}$", prose(path), re.MULTILINE)


@pytest.mark.slow
def test_nbval_fails_on_a_changed_last_digit(tmp_path):
    right = printing_cell("print(f'{1 / 820:.3e}')", "1.220e-03\n")
    wrong = printing_cell("print(f'{1 / 820:.3e}')", "1.221e-03\n")
    nbformat.write(new_notebook(cells=[right, wrong]), tmp_path / "changed.ipynb")
    settings = ["-c", ROOT / "pyproject.toml", "--rootdir", "."]
    command = [sys.executable, "-m", "pytest", *settings, "changed.ipynb"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 1
    assert "1 failed, 1 passed" in run.stdout
    assert "1.221e-03" in run.stdout
