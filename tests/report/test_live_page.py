import http.client
import json
import shlex
import shutil
import threading
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

from surrogate import InputError
from surrogate.cli.main import app
from surrogate.report.live.server import MOST_WAITING, LiveServer

NASTY = "=1 <img src=x onerror=\"alert(1)\"> & 'q'"
# The mean row, from the top, of the pixels that the outer zone colours.
ZONE_ROW = """() => {
  const canvas = document.getElementById("map"), { width, height } = canvas;
  const pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
  let sum = 0, count = 0;
  for (let n = 0; n < pixels.length; n += 4) if (pixels[n] - pixels[n + 2] > 50) { sum += n / 4 / width; count++; }
  return sum / count;
}"""


@pytest.fixture(scope="module")
def server(small_model, small_model_path):
    study = replace(small_model.study, spec=small_model.study.spec.model_copy(update={"title": NASTY}))
    site = replace(small_model.site, receptors=replace(small_model.site.receptors, names=[NASTY, "Farm"]))
    with LiveServer(replace(small_model, study=study, site=site), str(small_model_path), "127.0.0.1", 0, []) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, server):
    """Fails the test on any console error, or any request to another host."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda request: server.url not in request.url and faults.append(request.url))
    page.goto(server.url)
    settled(page)
    yield page
    page.close()
    assert faults == []


def settled(page):
    expect(page.locator("#view")).to_have_attribute("aria-busy", "false", timeout=20_000)


def set_centre(page, name, value):
    page.locator(f"[name={name}] [type=number].centre").fill(str(value))
    settled(page)


def test_the_zone_turns_with_the_wind_and_warns_outside_the_training(page):
    assert page.locator("h1").inner_text() == NASTY == page.title()
    page.locator("[name=direction] [type=number].spread").fill("2")
    rows = []
    for direction in (260, 280):  # from south of west, it blows to the north: up the screen
        set_centre(page, "direction", direction)
        rows.append(page.evaluate(ZONE_ROW))
    assert rows[0] < rows[1] - 30
    expect(page.locator("#warnings")).not_to_contain_text("Outside the training")
    box = page.locator("[name=direction] .compass").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + 20)
    settled(page)
    expect(page.locator("#command")).to_contain_text("direction=normal(0, 2) deg")
    expect(page.locator("#warnings")).to_contain_text("Outside the training")


def test_a_click_gives_the_point_and_a_download_the_present_view(page, small_model, tmp_path):
    set_centre(page, "rate", 0.8)
    page.locator("#map").click()
    settled(page)
    said = page.locator("#point").inner_text()
    x, y = map(float, said.splitlines()[0].removeprefix("At ").split(","))
    setting = shlex.split(page.locator("#command").inner_text())
    risk = small_model.risk_map("SEI", dict([setting[setting.index("--set") + 1].split("=", 1)]))
    assert risk.at((x, y))["probability"]["best"] > 0.025 and "ppm²·min" in said
    assert f"{100 * risk.at((x, y))['probability']['best']:.1f} %" in said
    with page.expect_download() as download:
        page.get_by_role("button", name="GeoJSON").click()
    zone = json.loads(download.value.path().read_text())["features"][0]["properties"]
    assert download.value.suggested_filename == "SEI.geojson" and zone["area_m2"] == risk.zone().sum() * 100
    again = CliRunner().invoke(app, [*setting[1:-1], str(tmp_path), "--json"])
    assert json.loads(again.stdout)["maps"][0]["zones"]["conservative"]["area_m2"] == zone["area_m2"]


def test_fast_dragging_ends_on_the_last_position(page, server):
    with server.working:  # so that the first answer is long out of date when it comes
        for value in np.arange(255, 286, 5):
            page.locator("[name=direction] [type=range].centre").fill(str(value))
        expect(page.locator("#busy")).to_be_visible()
    settled(page)
    assert "direction=normal(285," in page.locator("#command").inner_text()


def fetch(server, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=60)
    connection.request("GET", path, headers={key.replace("_", "-"): value for key, value in headers.items()})
    response = connection.getresponse()
    return response.status, response.read()


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/zones", {"Host": "localhost:9000"}, 200),
        ("/", {"Host": "other.example"}, 403),
        ("/zones", {"Origin": "http://other.example"}, 403),
        ("/zones", {"Sec_Fetch_Site": "cross-site"}, 403),
        ("/zones?samples=1000000", {}, 400),
        ("/zones?set=rate=lots", {}, 400),
        ("/zones?" + "set=a&" * 100, {}, 400),
        ("/zones?threshold=" + "9" * 9000, {}, 414),
        ("/point?x=nan&y=1", {}, 400),
        ("/download?format=exe", {}, 400),
        ("/server.py", {}, 404),
    ],
)
def test_what_the_server_refuses(server, path, headers, status):
    assert fetch(server, path, **headers)[0] == status


def test_a_full_queue_and_a_busy_port_are_refused(server, small_model):
    for _ in range(MOST_WAITING):
        server.waiting.acquire()
    assert fetch(server, "/zones")[0] == 503
    server.waiting.release(MOST_WAITING)
    with pytest.raises(InputError, match="--port"):
        LiveServer(small_model, "model.h5", "127.0.0.1", server.server_address[1], [])


def test_the_report_is_of_the_present_view(server):
    status, report = fetch(server, "/download?format=html&set=rate=0.7+kg/s&time=20+min")
    assert status == 200 and b"up to 20 min, with rate = 0.7 kg/s" in report and b"<img src=x" not in report
    order = [
        report.index(f"<h2>{title}".encode()) for title in ("The answer", "Maps", "Who is", "Which unknown", "How far")
    ]
    assert order == sorted(order)
