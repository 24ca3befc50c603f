"""The live page on the port, in Chromium: the time from moving a control to the redrawn map. Needs a quiet machine.

python benchmarks/live.py     # after zones.py, whose model it uses; screenshots go to the work folder
"""

import json
import shutil
import subprocess
import sys

import numpy as np
from common import options, show
from playwright.sync_api import sync_playwright

# Milliseconds from a slider's move to the first frame after the map is drawn and no longer busy.
MOVE = """(value) => new Promise((done) => {
  const slider = document.querySelector("[name=direction_1] [type=range].centre");
  const view = document.getElementById("view");
  const start = performance.now();
  new MutationObserver(() => view.ariaBusy === "false" && requestAnimationFrame(() => done(performance.now() - start)))
    .observe(view, { attributes: true });
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
})"""


def main():
    chosen = options(__doc__)
    words = [sys.executable, "-m", "surrogate", "serve", chosen.work / "port", "--port", "0", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as server, sync_playwright() as playwright:
        try:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.set_viewport_size({"width": 1400, "height": 900})
            page.goto(json.loads(server.stdout.readline())["url"])
            for name, turbulent in (("SEI", True), ("SPO", False), ("SER", False), ("SEI", False)):
                page.wait_for_selector("#view[aria-busy=false]")
                page.select_option("#threshold", name)
                page.set_checked("#fluctuation", turbulent)
                page.wait_for_selector("#view[aria-busy=false]")
                seconds = [page.evaluate(MOVE, value) / 1000 for value in range(160, 182, 2)]
                show(name + ", with fluctuation" * turbulent, {"median s": np.median(seconds), "longest": max(seconds)})
            page.click("#map")
            for name, width, height in (("desktop", 1400, 900), ("tablet", 820, 1180)):
                page.set_viewport_size({"width": width, "height": height})
                page.wait_for_selector("#view[aria-busy=false]")
                page.click("#zoom-zone")
                page.screenshot(path=chosen.work / f"live-{name}.png")
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
