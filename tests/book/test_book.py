"""`mcfusion html`: the book as files, and in real browsers with the network off."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import nbformat
import pytest
from browser_tools import chromium, new_page, offline_firefox
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from papermill import execute_notebook
from scipy import stats

import mcfusion as mc
from mcfusion.commands import book
from mcfusion.commands.cli import main
from mcfusion.scenario.keys import KEYS

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # among Sphinx's extensions
ROOT = Path(__file__).parents[2]
GROUPS = {
    "The paper": ["00", "01", "02", "03", "04", "05", "06", "A", "07", "08", "09", "10"],
    "Beyond the paper": ["18", "11", "12", "15", "16"],
    "Tools": ["13", "14", "17"],
}
PAGE_OF = {path.stem.split("_")[0]: f"notebooks/{path.stem}.html" for path in ROOT.glob("notebooks/*.ipynb")}
LESSONS = sorted(PAGE_OF.values())
FAULTS = Path(__file__).with_name("faults.js").read_text().split("\n", 1)[1]
PHONE, TABLET, DESKTOP = 390, 820, 1280
IN_VIEW = """async (selector) => {
    await window.MathJax?.startup?.promise;
    for (let tries = 0; tries < 200; tries++) {  // the theme scrolls smoothly
        const {top} = document.querySelector(selector).getBoundingClientRect();
        if (0 <= top && top < innerHeight) return true;
        await new Promise((done) => setTimeout(done, 100));
    }
    return false;
}"""


def parse(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


def build_from(files, out, monkeypatch):
    """Build a small book, from these files in place of the shipped ones."""
    pytest.importorskip("myst_nb", reason="the book needs the book extra")
    monkeypatch.setattr(book, "shipped_files", lambda: files)
    assert main(["html", "--out", str(out)]) == 0


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("myst_nb", reason="the book needs the book extra")
    out = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mcfusion", "html", "--out", out]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    return out


@pytest.fixture(scope="module")
def pages(site):
    paths = sorted(path for path in site.rglob("*.html") if "_static" not in path.parts)
    return {path.relative_to(site).as_posix(): parse(path) for path in paths}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def phone(browser):
    """Chromium as a phone. A script's error or a failed request fails the test."""
    page = new_page(browser, PHONE, offline=True, has_touch=True)
    trouble = []
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("requestfailed", lambda ask: "ABORTED" in ask.failure or trouble.append(ask.url))
    yield page
    page.close()
    assert trouble == []


@pytest.fixture(scope="module")
def firefox():
    with offline_firefox() as page:
        yield page


@pytest.fixture(params=["phone", "firefox"], ids=["chromium", "firefox"])
def page(request):
    page = request.getfixturevalue(request.param)
    page.set_viewport_size({"width": PHONE, "height": 800})
    return page


def test_without_the_extra_it_says_the_line_that_installs_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "myst_nb", None)
    assert main(["html", "--out", str(tmp_path / "book")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert line.endswith("python -m pip install myst-nb sphinx-book-theme sphinx-mathjax-offline")
    assert not (tmp_path / "book").exists()


def test_a_bad_folder_is_reported_before_any_work(tmp_path, monkeypatch, capsys):
    pytest.importorskip("myst_nb", reason="the book needs the book extra")
    monkeypatch.setattr(book, "shipped_files", lambda: pytest.fail("the work began"))
    (tmp_path / "taken").touch()
    assert main(["html", "--out", str(tmp_path / "taken")]) == 1
    assert "taken" in capsys.readouterr().err


@slow
def test_a_users_file_is_kept_and_the_books_own_are_replaced(tmp_path, monkeypatch, capsys):
    (tmp_path / "index.html").write_text("Mine")
    build_from({"README.md": b"# First"}, tmp_path, monkeypatch)
    assert "index.kept-1.html" in capsys.readouterr().err
    build_from({"README.md": b"# Second"}, tmp_path, monkeypatch)
    assert [path.read_text() for path in tmp_path.rglob("*.kept-*")] == ["Mine"]
    assert parse(tmp_path / "README.html").select_one("article h1").text.startswith("Second")


@slow
def test_a_receivers_name_stays_text(tmp_path, monkeypatch, phone):
    names = ["<img src=x onerror=a()>", "$x$ *b* [c](d)", r"{sub}`e` \(f\)"]
    parameters = {"rx_names": names, "sequences": 0, "rules": "or", "model": "poisson"}
    done = execute_notebook(ROOT / "notebooks/13_your_system.ipynb", None, parameters, progress_bar=False)
    build_from({"notebooks/13_x.ipynb": nbformat.writes(done).encode()}, tmp_path, monkeypatch)
    phone.goto((tmp_path / "notebooks/13_x.html").as_uri())
    phone.evaluate("window.MathJax?.startup?.promise")
    shown = "\n".join(phone.locator(".cell_output").all_inner_texts())
    assert [name for name in names if name not in shown] == []
    assert phone.locator("img[src=x]").count() == 0


@slow
def test_the_check_of_a_page_notices_each_kind_of_fault(tmp_path, monkeypatch, phone):
    prose = [
        "# Faults",
        "$$" + "x + " * 30 + r"y \tag{1}$$",
        r"$\nonsense$ and a stray \alpha",
        '<table><td style="padding: 1px; max-width: 3em; word-break: break-all">2.781e-03</td></table>',
        f"| a | b |\n|---|---|\n| {'x' * 80} | some words that make up a sentence |",
    ]
    notebook = new_notebook(cells=[new_markdown_cell("\n\n".join(prose)), new_code_cell("1" * 250)])
    build_from({"notebooks/00_x.ipynb": nbformat.writes(notebook).encode()}, tmp_path, monkeypatch)
    phone.goto((tmp_path / "notebooks/00_x.html").as_uri())
    phone.add_style_tag(content="article table .number { white-space: normal; }")
    faults = "\n".join(phone.evaluate(FAULTS))
    kinds = (
        "a formula is",
        "bad TeX",
        "a cramped cell",
        "a broken number",
        "a table of sentences",
        "raw markup",
    )
    assert re.search(".*\n".join(kinds), faults), faults
    phone.set_viewport_size({"width": DESKTOP, "height": 800})
    assert "code scrolls sideways" in "\n".join(phone.evaluate(FAULTS))


@slow
def test_it_takes_under_50_mb(site):
    assert sum(path.stat().st_size for path in site.rglob("*") if path.is_file()) < 50e6


@slow
def test_next_leads_through_the_three_groups_of_lessons_and_then_the_manual(site, pages):
    order = ["index.html"]
    while link := pages[order[-1]].select_one("a.right-next"):
        order.append((site / order[-1]).parent.joinpath(link["href"]).resolve().relative_to(site).as_posix())
        assert pages[order[-1]].select_one("a.left-prev")
    course = [PAGE_OF[number] for group in GROUPS.values() for number in group]
    assert order[1 : len(LESSONS) + 1] == course
    for name, following in zip(course, course[1:]):
        last_line = pages[name].select("article p")[-1]
        assert last_line.text.startswith("Next:") and following.endswith(last_line.a["href"]), name
    captions = [caption.text for caption in pages["index.html"].select(".bd-sidebar-primary .caption")]
    assert captions[:3] == list(GROUPS)
    assert set(pages) - set(order) == {"search.html"}
    assert {f"docs/{path.stem}.html" for path in ROOT.glob("docs/*.md")} < set(order)


@slow
def test_no_local_link_is_broken_and_no_page_loads_from_another_host(site, pages):
    ids = {site / name: {tag["id"] for tag in page.select("[id]")} for name, page in pages.items()}
    broken = []
    for name, page in pages.items():
        for tag in page.select("[href], [src]"):
            url = urlsplit(tag.get("href") or tag.get("src"))
            if url.scheme and tag.name == "a":
                continue
            target = ((site / name).parent / unquote(url.path)).resolve() if url.path else site / name
            if url.netloc or not target.is_file() or url.fragment not in {"", *ids.get(target, ())}:
                broken.append(f"{name}: {url.geturl()}")
        broken += [f"{name}: {tag.text}" for tag in page.select("span.xref.myst:not(a *)")]
    assert broken == []


@slow
def test_each_lesson_lists_its_sections(pages):
    for name in LESSONS:
        sections = [f"#{heading.parent['id']}" for heading in pages[name].select("article h2")]
        assert sections and sections == [a["href"] for a in pages[name].select(".page-toc .toc-h2 > a")]


@slow
def test_the_reference_has_every_public_name_with_its_parameters(pages):
    reference = pages["reference.html"]
    assert [name for name in mc.__all__ if not reference.find(id=f"mcfusion.{name}")] == []
    entry = reference.find(id="mcfusion.model.fusion.n_out_of_k").parent
    assert "Parameters" in entry.select_one(".field-list").text
    explained = reference.find(id="mcfusion.Scenario").parent.select(".field-list li")
    assert {item.strong.text for item in explained if len(item.text.split()) > 3} >= set(KEYS)
    assert "Ellipsis" not in reference.text


@slow
def test_each_plot_has_its_own_alt_text(pages):
    alts = [(name, image["alt"]) for name in LESSONS for image in pages[name].select(".cell_output img[src]")]
    assert len(alts) > len(LESSONS)
    assert [(name, alt) for name, alt in alts if len(alt.split()) < 5 or alts.count((name, alt)) > 1] == []


def tap(page, element):
    """Touch it where it is now. Playwright's own `tap` would first scroll the page."""
    box = element.bounding_box()
    page.touchscreen.tap(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def comes_to_rest(page, selector, on_screen):
    """Wait until it can, or cannot, be touched, and nothing moves."""
    page.wait_for_function(
        """([selector, wanted]) => {
            const element = document.querySelector(selector), box = element.getBoundingClientRect();
            const touched = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
            const still = document.getAnimations().every((move) => move.playState != "running");
            return still && element.contains(touched) == wanted;
        }""",
        arg=[selector, on_screen],
    )


@slow
@pytest.mark.parametrize("width", [PHONE, TABLET, DESKTOP])
@pytest.mark.parametrize(
    "button, link, heading",
    [
        (".primary-toggle", ".bd-docs-nav a[href^='01_']", "#the-system-model > h1"),
        (".secondary-toggle", ".page-toc a[href='#exercises']", "#exercises > h2"),
    ],
    ids=["menu", "contents"],
)
def test_a_tap_opens_and_closes_the_list_and_a_choice_leads_to_its_place(
    site, phone, width, button, link, heading
):
    phone.set_viewport_size({"width": width, "height": 800})
    phone.goto((site / PAGE_OF["02"]).as_uri())
    phone.evaluate("window.MathJax?.startup?.promise")
    toggle, beside_the_text = phone.locator(button), width == DESKTOP
    comes_to_rest(phone, link, on_screen=beside_the_text)
    tap(phone, toggle)
    comes_to_rest(phone, link, on_screen=not beside_the_text)
    if beside_the_text:
        tap(phone, toggle)
    else:  # on the dimmed page, beside the list
        phone.touchscreen.tap(width - 10 if "primary" in button else 10, 400)
        comes_to_rest(phone, link, on_screen=False)
        tap(phone, toggle)
    comes_to_rest(phone, link, on_screen=True)
    tap(phone, phone.locator(link))
    phone.wait_for_selector(heading)
    comes_to_rest(phone, heading, on_screen=True)


def search(page, site, query):
    page.goto(f"{(site / 'search.html').as_uri()}?q={quote(query)}")
    return page.locator("#search-results")


@slow
@pytest.mark.parametrize(
    "query, lesson, anchor",
    [
        ("eq. (58)", "06", "eq-58"),
        ("(14)", "01", "eq-14"),
        ("Theorem 3", "06", "theorem-3"),
        ("Figure 6", "08", "fig-6"),
        ("table 3", "08", "table-III"),
        ("Section IV-A", "05", "section-IV-A"),
    ],
)
def test_a_search_for_a_part_of_the_paper_leads_to_it(site, phone, query, lesson, anchor):
    phone.goto((site / "index.html").as_uri())
    tap(phone, phone.locator(".bd-header-article .search-button"))
    phone.locator("dialog[open] input[name=q]").fill(query)
    phone.keyboard.press("Enter")
    phone.locator("#search-results a").tap()
    phone.wait_for_url(f"{(site / PAGE_OF[lesson]).as_uri()}*#{anchor}")
    assert phone.evaluate(IN_VIEW, f"#{anchor}")


@slow
def test_each_number_of_the_paper_is_found_in_each_spelling_and_no_other(site, phone):
    assert search(phone, site, "eq. (999)").inner_text() == "The paper has no Equation (999)."
    wanted = {f"equation {n}": f"eq-{n}" for n in range(1, 69)}
    wanted |= {f"thm. {n}": f"theorem-{n}" for n in range(1, 5)}
    wanted |= {f"fig{n}": f"fig-{n}" for n in range(1, 8)} | {"Fig. 5(b)": "fig-5"}
    wanted |= {f"Table {n}": f"table-{n}" for n in ("I", "II", "III")}
    wanted |= {f"section {n}": f"section-{n}" for n in ("I", "II", "III", "III-B", "IV", "IV-C", "V", "VI")}
    wanted |= {"sec 4a": "section-IV-A", "§5.2": "section-V-B", "iv-b": "section-IV-B"}
    found = phone.evaluate(
        """(queries) => queries.map((query) => {
            document.getElementById("search-results").replaceChildren();
            showPart(...partOfPaper(query));
            return document.querySelector("#search-results a")?.hash.slice(1);
        })""",
        list(wanted),
    )
    assert dict(zip(wanted, found)) == wanted


@slow
def test_a_result_shows_an_excerpt_with_the_word(site, phone):
    excerpt = search(phone, site, "Poisson").locator("p.context:has(.highlighted)").first
    assert "poisson" in excerpt.inner_text().lower()


@slow
@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_every_page_fits_and_renders_offline(site, pages, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    faults = []
    for name in pages:
        page.goto((site / name).as_uri())
        faults += [f"{name}: {fault}" for fault in page.evaluate(FAULTS)]
    assert faults == []
    assert page.evaluate("() => [navigator.onLine, innerWidth]") == [False, width]


@slow
@pytest.mark.parametrize("word", ["ISI", "intersymbol"])
def test_a_search_leads_to_the_explanation_of_intersymbol_interference(site, page, word):
    page.goto(f"{(site / 'search.html').as_uri()}?q={word}")
    first_result = page.evaluate("""async () => {
        const first = () => document.querySelector("#search-results li a");
        for (let tries = 0; !first() && tries < 600; tries++) await new Promise((go) => setTimeout(go, 100));
        addEventListener("click", (click) => click.preventDefault());
        first().click();
        return first().href;
    }""")
    assert "01_system_model.html" in first_result
    page.goto(first_result)
    assert page.evaluate(IN_VIEW, "section[id*=intersymbol] > :is(h2, h3)")


@slow
def test_the_erratas_link_lands_on_its_equation(site, pages, page):
    link = pages["docs/errata.html"].select_one("article a[href$='#eq-14']")["href"]
    page.goto(f"{(site / 'docs').as_uri()}/{link}")
    assert page.evaluate(IN_VIEW, "p:has(> #eq-14) + .math")


@slow
def test_the_sidebar_shows_the_current_page(site, page):
    page.set_viewport_size({"width": DESKTOP, "height": 800})
    page.goto((site / "docs/development.html").as_uri())
    assert page.evaluate(IN_VIEW, ".bd-sidebar-primary a.current")


@slow
def test_a_solution_is_hidden_until_it_is_tapped(site, pages, phone):
    for name in LESSONS:
        folded = [tag.parent for tag in pages[name].find_all("summary", string="Solution")]
        assert folded and all(tag.select_one("pre") and not tag.has_attr("open") for tag in folded), name
    phone.goto((site / LESSONS[2]).as_uri())
    solution = phone.locator("details:has(> summary:text-is('Solution'))").first
    assert not solution.locator("pre").is_visible()
    solution.locator("summary").tap()
    assert solution.locator("pre").is_visible()
    assert "Not answered yet" not in phone.locator("article").inner_text()


@slow
def test_a_tapped_figure_opens_in_full(site, phone):
    phone.goto((site / LESSONS[2]).as_uri())
    figure = phone.locator(".cell_output img").first
    address = figure.evaluate("image => image.src")
    figure.tap()
    phone.wait_for_url(address)
    assert phone.locator("img").evaluate("image => image.naturalWidth") > PHONE


@slow
def test_one_slider_leaves_the_other_where_it_is(site, phone):
    phone.goto((site / "notebooks/02_perfect_reporting.html").as_uri())
    explorer = phone.locator("#threshold_explorer")
    explorer.get_by_label("Threshold (molecules)").press("ArrowRight")
    explorer.get_by_label("Ones just before").press("End")
    by_lag = mc.mean_counts(mc.paper_scenario())[0].sum(axis=-1)
    miss, false_alarm = stats.poisson.cdf(7, by_lag.sum()), stats.poisson.sf(7, by_lag[1:].sum())
    assert explorer.locator("output").all_inner_texts() == ["8", "9"]
    assert f"Miss {miss:.2e}, false alarm {false_alarm:.2e}" in explorer.inner_text()


@slow
def test_every_pair_of_settings_has_its_own_picture(site, pages, page):
    explorers = [(name, tag["id"]) for name in LESSONS for tag in pages[name].select(".explorer")]
    assert len(explorers) == 4
    for name, explorer in explorers:
        page.goto((site / name).as_uri())
        seen = page.evaluate(
            """async (id) => {
                const form = document.getElementById(id), image = form.querySelector("img"), seen = [];
                const slide = (input, i) => () => { input.value = i; form.oninput(); };
                const moves = [...form.querySelectorAll("fieldset")].map((control) => {
                    const inputs = control.querySelectorAll("input");
                    const move = (_, i) => inputs[1] ? () => inputs[i].click() : slide(inputs[0], i);
                    return JSON.parse(control.dataset.stops).map(move);
                });
                for (const first of moves[0]) {
                    first();
                    for (const second of moves[1]) {
                        second();
                        while (!image.complete) await new Promise((go) => setTimeout(go, 5));
                        const picture = image.naturalWidth && image.currentSrc;
                        seen.push([picture, form.querySelector("p").innerText]);
                    }
                }
                return seen;
            }""",
            explorer,
        )
        assert len({picture for picture, _ in seen}) == len(seen) > 20
        assert all(picture and sentence.endswith(".") for picture, sentence in seen)
