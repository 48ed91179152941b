import pytest

from simsched.model import Host, Job, Piece, Plan, Power, Scenario, Speeds
from simsched.planning.planner import plan
from simsched.report.gantt import FOUND, SHADES, SLOWED
from simsched.report.pictures import Dots, Lines, Table, write_pictures
from simsched.report.plan_page import write_report
from support.browser import chromium, colour_at, model, opened, point_at

MARKUP = "</script><b id=bold>$$x$$ @job {{7*7}}</b>"
# The first two share bus 0. Each gets half of it until 4, when the first has 1 s of work left.
SCENARIO = Scenario(
    Host(4, buses=((0, 2), (1, 3)), speeds=Speeds.of([0.5, 1]), power=Power(core=10)),
    (Job(MARKUP, 3, bus=100, run=f"echo {MARKUP}"), Job("stream", 2, bus=100), Job("slow", 2, run="./needle")),
)
PIECES = (Piece(MARKUP, 0, 5, (0,)), Piece("stream", 0, 4, (2,)), Piece("slow", 0, 4, (1,), 0.5))
PLAN = Plan("given", "makespan", 5, 5, 60, PIECES, lower_bound=4, list_value=10)
RUN = Plan("given", "makespan", 6, 6, 66, (PIECES[0]._replace(end=6), *PIECES[1:]))


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, MARKUP, SCENARIO, PLAN, RUN, notes=[MARKUP], what_if_seconds=0)
    return path


def column(page, name, key):
    return page.evaluate(f"Array.from({model(name)}.data.{key})")


def visible_seconds(page):
    return page.evaluate(f"{model('planned')}.x_range.end - {model('planned')}.x_range.start")


def test_the_page_leads_with_the_answer_and_users_text_stays_text(browser, report):
    with opened(browser, report) as page:
        assert page.locator(".figure").all_inner_texts() == ["6 s", "66 J", "25.0% gap", "50.0% better"]
        assert page.locator("#outcome tbody tr").first.inner_text().split() == [
            "makespan",
            "5",
            "s",
            "6",
            "s",
            "+20.0%",
        ]
        assert page.locator("h1").inner_text() == MARKUP
        assert column(page, "planned-bars", "top") == pytest.approx([0.06, 1.06, 2.06])  # cores 0, 2 | 1, 3
        assert column(page, "actual-bars", "right") == [6, 4, 4]
        assert column(page, "planned-labels", "text") == [f"{MARKUP} ×1", "stream ×1", "slow ×0.5"]
        seen = [colour_at(page, *place) for place in ((3.5, 1.25), (3.5, 0.75), (4.7, 0.25), (3.5, 2))]
        assert seen == [SLOWED, SHADES[-1], SHADES[-1], SHADES[0]]  # the band fills the lower half, until 4
        point_at(page, 2, 0)
        tooltip = page.locator(".bk-tooltip-content", has_text="loses 2 s waiting").inner_text()
        assert tooltip.count(MARKUP) == 2
        assert page.locator("#bold").count() == 0


def test_zoom_and_search(browser, report):
    with opened(browser, report) as page:
        whole = visible_seconds(page)
        point_at(page, 2, 1)
        page.mouse.wheel(0, -400)
        page.wait_for_function(f"{model('actual')}.x_range.end - {model('actual')}.x_range.start < {0.9 * whole}")
        page.click("#whole")
        assert visible_seconds(page) == pytest.approx(whole)
        page.fill("#search", "NEEDLE")
        assert page.inner_text("#found").startswith("1 job")
        assert column(page, "planned-found", "top") == pytest.approx([2.06])
        page.fill("#search", "nothing like it")
        assert (page.inner_text("#found"), column(page, "planned-found", "top")) == ("No job matches", [])


def test_one_of_ten_thousand_jobs_can_be_found_and_read(browser, tmp_path):
    scenario = Scenario(Host(16), tuple(Job(f"job-{n}", 1 + n % 7, bus=n % 3 * 10) for n in range(10_000)))
    listed = plan(scenario, "list")
    write_report(tmp_path / "large.html", "large", scenario, listed, what_if_seconds=0)
    piece = next(piece for piece in listed.pieces if piece.job == "job-7777")
    with opened(browser, tmp_path / "large.html") as page:
        assert column(page, "planned-labels", "text") == []
        page.fill("#search", "job-7777")
        assert colour_at(page, piece.start, piece.cores[0]) == FOUND
        page.press("#search", "Enter")
        assert visible_seconds(page) == pytest.approx(5 * (piece.end - piece.start))
        assert "job-7777" in column(page, "planned-labels", "text")
        point_at(page, (piece.start + piece.end) / 2, piece.cores[0])
        page.locator(".bk-tooltip-content", has_text="job-7777").wait_for()


def test_pictures(browser, tmp_path):
    sections = [
        Lines("Front", "$$joules$$", "s", {MARKUP: [(1, 9), (2, 5)], "bound": [(1, 8), (2, 4)]}, dashed=["bound"]),
        Lines("Logs", "size", "s", {"a": [(10, 1), (1000, 50)], "none": []}, log_x=True, log_y=True, steps=True),
        Dots("Seeds", "s", {MARKUP: [3, 4], "ea": [2.5], "refused": []}, mark=("bound", 2)),
        Table("Figures", ["name", "value"], [[MARKUP, 1]]),
    ]
    write_pictures(tmp_path / "pictures.html", "Title", MARKUP, sections)
    with opened(browser, tmp_path / "pictures.html") as page:
        assert page.locator(".bk-Figure").count() == 3
        assert (page.locator("td").first.inner_text(), page.locator("#bold").count()) == (MARKUP, 0)
