"""`reljax report`: its text, and the page in a real browser."""

import csv
import io
import json
import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = '</script><img src=x onerror="document.title=1">{{ 7*7 }}&amp;'
ROWS = [
    ("from", "to", "p_fail", "duct"),
    ("lake", "hub", 0.001, "red"),
    ("lake", "mill", 0.001, "red"),
    ("mill", "hub", 0.001, "red"),
    ("hub", HOSTILE, 0.01, "red"),
    (HOSTILE, "farm", 0.0001, "red"),
]


@pytest.fixture
def report(cli, write, tmp_path):
    """Gives the page's path, and the JSON record."""

    def run(*words, rows=ROWS):
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        status, out, error = cli(
            "report", write(text.getvalue()), "--output", tmp_path / "page.html", "--json", *words
        )
        assert status == 0, error
        return tmp_path / "page.html", json.loads(out)

    return run


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs chromium on the PATH, as from `apt-get install chromium`")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser, report):
    path, _ = report("--sources", "lake", "--repair-hours", 12, "--title", HOSTILE)
    seen = []
    page = browser.new_page(viewport={"width": 1300, "height": 900})
    page.on("request", lambda request: seen.append(request.url))
    page.on("pageerror", seen.append)
    page.on("console", lambda message: seen.append(message.text))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert seen == [path.as_uri()]  # it fetched nothing, and nothing went wrong


def column(page, table, place):
    return page.locator(f"#{table} td:nth-child({place})").all_text_contents()


def test_names_stay_text(page):
    assert page.title() == f"Reliability of {HOSTILE}" and not page.locator("img").count()
    assert column(page, "nodes", 1)[:2] == ["farm", HOSTILE]
    page.hover("#n3")
    assert page.text_content("#tip") == f"{HOSTILE}\nDowntime a year: 3.65 days"


def test_a_cut_set_shows_whom_it_cuts_off(page):
    page.click("#cuts tbody tr")
    ids = "shapes => shapes.map(shape => shape.id).sort()"
    assert page.eval_on_selector_all("svg .marked", ids) == ["l3"]
    assert page.eval_on_selector_all("svg .lost", ids) == ["n3", "n4"]
    page.click("text=Reset")
    assert not page.locator("svg .marked, svg .lost").count()


def test_tables_sort_by_value(page):
    page.click("#cuts th:nth-child(2)")
    page.click("#cuts th:nth-child(2)")
    assert column(page, "cuts", 2) == [*["31.5 s"] * 3, "52.6 min", "3.65 days"]


def test_the_map_zooms(page):
    width = "document.querySelector('svg').viewBox.baseVal.width"
    whole = page.evaluate(width)
    page.get_by_label("Zoom in").click()
    assert page.evaluate(width) == whole / 2


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_it_holds_the_answer_and_every_note(report):
    from markupsafe import escape

    path, record = report()
    text = path.read_text("utf-8")
    assert "98.99%" in text and "3.69 days" in text and "Exact for this model" in text
    assert record["notes"] and all(escape(note) in text for note in record["notes"])
    assert [part.split(":")[0] for part in record["left_out"]] == ["Frequency"] and "--repair-hours" in text


@pytest.mark.parametrize(
    ("words", "rows", "reason"),
    [
        (("--p-fail", 0), ROWS, "Upgrades: It cannot fail."),
        ((), [*ROWS, ("far", "away", 0.1, "red")], "Cut sets: It fails even with every part up."),
        (("--budget", 0), ROWS, "Upgrades: There is no budget or no candidate."),
    ],
)
def test_what_does_not_apply_is_left_out_with_a_reason(report, words, rows, reason):
    path, record = report(*words, rows=rows)
    assert reason in record["left_out"] and reason.split(": ")[1] in path.read_text("utf-8")


def test_a_group_has_its_share_of_the_unserved_demand(report):
    rows = [
        ("from", "to", "p_fail", "duct"),
        ("lake", "town", 0.01, "bridge"),
        ("lake", "town", 0.01, "bridge"),
    ]
    text = report("--sources", "lake", "--p-group-fail", 0.0009, rows=rows)[0].read_text("utf-8")
    table = text.split('id="links"')[1].split("</table>")[0]
    assert "group bridge" in table
    assert ">90%<" in table
