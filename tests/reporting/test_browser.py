"""The page in Chromium."""

import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from freqguard.reporting import content, palette
from freqguard.reporting.document import render_page

pytestmark = pytest.mark.slow

DRAWN = """figure => [...figure.querySelectorAll('.plot')].map(plot =>
    [...plot.querySelectorAll('.scatterlayer path')].map(p => p.getAttribute('d')).join(''))"""
OVERFLOWING = """() => {
    const right = each => each.getBoundingClientRect().right;
    const room = each => Math.min(innerWidth, right(each.closest('main, .plot')));
    return [...document.querySelectorAll('table, select, .key, .plot .main-svg, #verdict')]
        .filter(each => right(each) > room(each) + 1).map(each => each.outerHTML.slice(0, 80));
}"""
WHEN_PRINTING = f"""() => addEventListener('beforeprint', () => window.printed = {{
    overflowing: ({OVERFLOWING})(), width: document.querySelector('main').clientWidth
}})"""


@contextmanager
def opened(browser, path, width=1100, **options):
    """Fails if the page logs a fault or asks for anything but itself."""
    context = browser.new_context(viewport={"width": width, "height": 800}, offline=True, **options)
    page, faults, requests = context.new_page(), [], []
    page.on("console", lambda m: faults.append(m.text) if m.type in ("error", "warning") else None)
    page.on("pageerror", lambda error: faults.append(str(error)))
    context.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("html[data-drawn]", state="attached")
    yield page
    context.close()
    assert faults == []
    assert requests == [path.as_uri()]


def assert_every_plot_is_drawn(page, count):
    figures = page.locator("figure").all()
    assert len(figures) == count
    for figure in figures:
        paths = figure.evaluate(DRAWN)
        assert paths and all(len(path) > 10 and "NaN" not in path for path in paths)
        assert figure.locator(".key button").count() and figure.locator("figcaption").inner_text()


def test_desktop_controls_and_print(browser, four_bus, markup):
    with opened(browser, four_bus.result.path) as page:
        assert_every_plot_is_drawn(page, len(four_bus.result.figures))
        assert page.locator("#verdict").bounding_box()["y"] < 200
        first_plot = page.locator("#figure-glance .plot").first.bounding_box()
        assert first_plot["y"] + first_plot["height"] < 600
        assert markup in page.locator("#recordings").inner_text()

        regions = page.locator("#figure-regions")
        seen = [regions.evaluate(DRAWN)]
        for label, choice in (("Plane", 2), ("Through", 1)):
            regions.get_by_label(label).select_option(index=choice)
            drawn = regions.evaluate(DRAWN)
            assert drawn not in seen and all(drawn)
            seen.append(drawn)
        assert regions.locator(".ytitle").first.text_content() == "rotor speed Δωr (Hz)"
        traces = regions.locator(".scatterlayer .trace").count()
        regions.get_by_role("button", name="trajectory in mode 1").click()
        assert regions.locator(".scatterlayer .trace").count() == traces - 5

        page.evaluate(WHEN_PRINTING)
        pages = len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))
        # 680 px is A4 less the margins.
        assert page.evaluate("window.printed") == {"overflowing": [], "width": 680}
        assert 5 <= pages <= 14
        assert page.evaluate("document.querySelector('main').clientWidth") > 1000


@pytest.mark.parametrize("name", ["four_bus", "site"])
def test_phone(browser, request, name):
    path = request.getfixturevalue(name).result.path
    with opened(browser, path, 360, has_touch=True, is_mobile=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.evaluate(OVERFLOWING) == []
        assert min(plot.bounding_box()["width"] for plot in page.locator(".plot").all()) > 300


@pytest.mark.parametrize("name", ["line", "space"])
def test_problems(browser, problems, name):
    result = problems[name].result
    with opened(browser, result.path) as page:
        assert_every_plot_is_drawn(page, len(result.figures))


def test_markup_stays_text_in_every_place(browser, markup, tmp_path):
    curve = content.Curve(markup, np.arange(3.0), np.array([1, 2, 1.0]), palette.MAIN)
    rule = content.Rule(markup + "!", "y", 1, palette.LIMIT)
    panel = content.Panel(
        markup, markup, markup, (curve, replace(curve), rule), y_ticks=(markup, "2")
    )
    views = {(markup,): (panel,), ("other",): (panel,)}
    blocks = (
        markup,
        content.Items(markup, (markup,)),
        content.Table(markup, (markup,), ((markup,),), markup),
        content.Figure("f", markup, markup, views, (markup,), "single"),
    )
    verdict, section = (
        content.Verdict("good", markup, (markup,)),
        content.Section("s", markup, blocks),
    )
    (path := tmp_path / "page.html").write_bytes(
        render_page(content.Page(markup, verdict, (section,), "0"))
    )
    with opened(browser, path) as page:
        page.evaluate(
            "Plotly.Fx.hover(document.querySelector('.plot'), [{curveNumber: 0, pointNumber: 1}])"
        )
        places = (
            "h1",
            "td",
            "li",
            "option",
            "h4",
            ".key button",
            ".xtitle",
            ".ytitle",
            ".ytick",
            ".hovertext .name",
        )
        assert {
            place: page.locator(place).first.text_content() for place in places
        } == dict.fromkeys(places, markup)
        assert page.locator("main img, main b, main a").count() == 0
        assert page.evaluate("window.ran") is None
