"""`mcfusion html`: the book as files, and in real Chromium with no network."""

import html
import re

import pytest
from browser_tools import chromium, new_page
from command_tools import ROOT, run
from scipy import stats

import mcfusion as mc
from mcfusion.commands.pages import book, frames
from mcfusion.commands.pages.cells import prose_html

slow = pytest.mark.slow
PHONE = 390
FEW_STOPS = 2


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The real book, but with few stops on each slider. .ci/check-installs builds and weighs the whole."""
    out = tmp_path_factory.mktemp("site")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frames, "MOST_STOPS", FEW_STOPS)
        assert run("html", "--out", out) == 0
    return out


@pytest.fixture(scope="module")
def pages(site):
    return {path.name: path.read_text(encoding="utf-8") for path in sorted(site.glob("*.html"))}


@pytest.fixture(scope="module")
def phone():
    with chromium() as browser:
        yield new_page(browser, PHONE, offline=True)


def test_links_follow_their_files_into_the_book(tmp_path, monkeypatch):
    shipped = {
        "README.md": b"# Start\n[a](docs/errata.md#eq-14) [b](mcfusion/cli.py) [c](https://arxiv.org/x.md)",
        "docs/errata.md": b"# Errata\n## Eq. (14)\n[back](../README.md) ![d](../figures/a.gif)",
        "figures/a.gif": b"GIF89a",
        "figures/unused.png": b"",
    }
    monkeypatch.setattr(book, "shipped_files", lambda: shipped)
    book.export_pages(tmp_path)
    readme = (tmp_path / "readme.html").read_text(encoding="utf-8")
    errata = (tmp_path / "errata.html").read_text(encoding="utf-8")
    assert '<a href="errata.html#eq-14">a</a> <a>b</a> <a href="https://arxiv.org/x.md">c</a>' in readme
    assert '<h2 id="eq-14">' in errata
    assert '<a href="readme.html">back</a> <img src="files/figures/a.gif"' in errata
    assert [path.read_bytes() for path in tmp_path.glob("files/*/*")] == [b"GIF89a"]


def test_a_bad_folder_is_reported_before_any_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(book, "shipped_files", lambda: pytest.fail("the work began"))
    (tmp_path / "taken").touch()
    assert run("html", "--out", tmp_path / "taken") == 1
    assert "taken" in capsys.readouterr().err


@slow
def test_maths_in_a_heading_and_a_wide_animation_fit_a_phone(tmp_path, monkeypatch, phone):
    shipped = {
        "README.md": b"# The $K$ receivers\n![a](a.gif)",
        "a.gif": (ROOT / "notebooks/transmission.gif").read_bytes(),
    }
    monkeypatch.setattr(book, "shipped_files", lambda: shipped)
    book.export_pages(tmp_path)
    phone.goto((tmp_path / "readme.html").as_uri())
    assert phone.locator("img").bounding_box()["width"] > PHONE
    assert phone.locator(".hint").count() == 1


def test_an_equation_keeps_its_number_and_all_of_its_terms():
    equation = prose_html(r"$$a \tag{7} + b$$")
    assert "<span>(7)</span>" in equation
    assert re.findall(r"<mi>(\w)</mi>", equation) == ["a", "b"]


@slow
def test_every_page_links_to_every_notebook_solution_and_page_of_the_manual(pages):
    expected = {f"{path.stem}.html" for path in [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/*.md")]}
    expected |= {f"solutions_{path.stem}.html" for path in ROOT.glob("notebooks/solutions/*.ipynb")}
    expected.add("readme.html")
    assert set(pages) == expected | {"index.html"}
    for page in pages.values():
        assert expected <= set(re.findall(r'href="([^"]+)"', page))


@slow
def test_no_link_is_broken_and_no_notebook_has_lost_one(site, pages):
    for name, page in pages.items():
        for target, anchor in re.findall(r'(?:href|src)="(?!\w+:)([^"#]*)#?([^"]*)"', page):
            assert (site / (target or name)).is_file(), f"{name} links to {target}"
            assert not anchor or f'id="{anchor}"' in pages[target or name], f"{name}: {target}#{anchor}"
        assert not re.search(r"<img(?![^>]* src=)", page), f"{name} has lost a picture"
        if re.match(r"\d|solutions", name):
            assert re.findall(r"<a>(.*?)</a>", page) == [], f"{name} links to a file that is not shipped"


@slow
def test_all_the_maths_is_converted(pages):
    for name, page in pages.items():
        prose = re.sub(r"<(pre|code|style|script).*?</\1>", "", page, flags=re.S)
        assert not re.findall(r"\$.{,20}|\\[a-zA-Z]+", html.unescape(prose)), f"{name} holds raw TeX"
    assert pages["06_joint_convexity.html"].count("<math") > 30


@slow
def test_no_explorer_is_left_dead(pages):
    assert sum(page.count('<section class="explorer"') for page in pages.values()) >= 4
    assert not any("An explorer with sliders appears here" in page for page in pages.values())


@slow
def test_each_page_fits_a_phone_offline_and_says_where_it_scrolls(site, pages, phone):
    trouble = []
    phone.on("pageerror", lambda error: trouble.append(str(error)))
    phone.on("requestfailed", lambda request: trouble.append(request.url))
    hints = 0
    for name in pages:
        phone.goto((site / name).as_uri())
        seen = phone.evaluate("""() => {
            const everything = [...document.querySelectorAll("main *")];
            const scrolls = box => box.scrollWidth > box.clientWidth + 1
                && getComputedStyle(box).overflowX === "auto";
            const hinted = box => box.nextElementSibling?.textContent.includes("Scroll sideways");
            return {
                width: document.documentElement.scrollWidth,
                unhinted: everything.filter(box => scrolls(box) && !hinted(box)).map(box => box.outerHTML),
                blank: [...document.images].filter(image => !image.naturalWidth).map(image => image.alt),
                hints: document.querySelectorAll(".hint").length,
            };
        }""")
        hints += seen.pop("hints")
        assert seen == {"width": PHONE, "unhinted": [], "blank": []}, name
    assert trouble == []
    assert hints > 0


@slow
def test_the_verdicts_are_in_view_on_a_phone(site, phone):
    phone.goto((site / "10_scorecard.html").as_uri())
    verdicts = phone.locator('td[data-heading="verdict" i]')
    right_edges = verdicts.evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")
    assert len(right_edges) > 10
    assert max(right_edges) <= PHONE


@slow
def test_a_slider_shows_the_poisson_tails_of_its_setting(site, phone):
    phone.goto((site / "02_perfect_reporting.html").as_uri())
    explorer = phone.locator("#threshold_explorer")
    by_lag = mc.mean_counts(mc.paper_scenario())[0].sum(axis=-1)

    def check(threshold, ones):
        miss = stats.poisson.cdf(threshold - 1, by_lag[: ones + 1].sum())
        false_alarm = stats.poisson.sf(threshold - 1, by_lag[1 : ones + 1].sum())
        assert f"Miss {miss:.2e}, false alarm {false_alarm:.2e}" in explorer.locator(".reading").inner_text()
        assert explorer.locator("output").all_inner_texts() == [str(threshold), "8000", str(ones)]
        return explorer.locator("img").get_attribute("src")

    pictures = {check(threshold=7, ones=2)}
    explorer.get_by_label("Threshold (molecules)").press("Home")
    pictures.add(check(threshold=1, ones=2))
    explorer.get_by_label("Ones just before").press("End")
    pictures.add(check(threshold=7, ones=9))
    assert len(pictures) == 3


@slow
def test_each_end_of_each_slider_shows_a_picture_or_names_the_slider(site, pages, phone):
    refusals = 0
    for name in [name for name, page in pages.items() if '<section class="explorer"' in page]:
        phone.goto((site / name).as_uri())
        for explorer in phone.locator(".explorer").all():
            for label in explorer.locator("label").all():
                readings = set()
                for key in "End", "Home":
                    label.locator("input").press(key)
                    reading = explorer.locator(".reading").inner_text()
                    readings.add(reading)
                    assert explorer.locator("img").is_visible() == ("impossible" not in reading)
                    if "impossible" in reading:
                        refusals += 1
                        assert label.locator("span").inner_text() in reading
                assert len(readings) == 2
    assert refusals > 0
