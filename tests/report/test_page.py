"""The HTML report, in a real browser."""

import os
import shutil

import pytest

import otmodel
from tests.report.results import nearest_result, village

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Milliseconds. On a busy machine, 12,000 dots take longer than the default allows.
PATIENCE = 180_000
HOSTILE = "</title><script>window.ran = true</script>"
SPAN = "() => { const [a, b] = document.getElementById('map').layout.xaxis.range; return b - a }"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    if program is None:
        pytest.skip("no chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(
            executable_path=program, chromium_sandbox=os.geteuid() != 0, args=FLAGS
        )
        yield launched
        launched.close()


@pytest.mark.slow
@pytest.mark.parametrize("points", [1000, 100_000])
def test_the_page_draws_hovers_and_zooms_offline(browser, tmp_path, points):
    path = tmp_path / "report.html"
    otmodel.save(nearest_result(points, 6, name=HOSTILE), path)
    page = browser.new_page(viewport={"width": 1100, "height": 900}, offline=True)
    page.set_default_timeout(PATIENCE)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.goto(path.as_uri())
    page.wait_for_selector("#progress .point", state="attached")

    users, uavs = (
        page.locator("#map .scatterlayer .trace").nth(i).locator(".point") for i in (0, 1)
    )
    assert 1000 <= users.count() <= min(points, 12_000)
    assert uavs.count() == page.locator(".uavs tbody tr").count() == 6
    assert page.locator("#progress .scatterlayer .trace").count() == 2
    assert "none over Voronoi" in page.inner_text(".facts")
    assert (page.inner_text("h1"), page.evaluate("window.ran")) == (HOSTILE, None)

    box = uavs.first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] * 2 / 3)
    assert "UAV 0" in page.wait_for_selector("#map .hovertext").text_content()
    span = page.evaluate(SPAN)
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"({SPAN})() < {span * 0.99}")
    page.close()
    assert (requests, errors) == ([path.as_uri()], [])


def test_the_plan_comes_first_and_names_stay_text(browser, tmp_path):
    names = (HOSTILE, "<b>%{x}")
    otmodel.save(village(names, split=True), tmp_path / "report.html")
    page = browser.new_page(viewport={"width": 1100, "height": 1200}, offline=True)
    page.set_default_timeout(PATIENCE)
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("#progress .point", state="attached")

    text = page.inner_text("main")
    order = ["serve 62 of 66 users", HOSTILE, "2 of 4", "out of every station's reach"]
    order += ["30 MHz in all", "Interference", "Terrain", "Shannon's limit", "Not proved"]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert page.evaluate("window.ran") is None
    assert "1 <b>%{x}: 120\xa0m" in page.locator("#map .textpoint").all_text_contents()
    legend = set(page.locator("#map .legendtext").all_text_contents())
    assert legend >= {"no-fly area", "area to fly within", "users left out", "existing stations"}
    west, east = page.evaluate("document.getElementById('map').layout.xaxis.range")
    assert 2.34 < west < 2.35 < 2.39 < east < 2.40
    page.close()
