"""Take images/live-page.png from the running demo: `python -m docs.screenshot`. It needs Chromium."""

import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

from playwright.sync_api import Error, Page, sync_playwright

IMAGE = Path(__file__).parent / "images" / "live-page.png"
PATIENCE_S = 300

TREND_IS_FULL_AND_CAR_MOVES = """() =>
    document.querySelector(".trace.path")?.getBBox().width
        > 0.9 * document.querySelector("#trend").clientWidth
    && document.querySelector(".car .arrow")"""


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        listen = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [
        sys.executable,
        "-m",
        "orepilot",
        "demo",
        "--listen",
        listen,
        "--duration",
        str(2 * PATIENCE_S),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo, sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1280, "height": 800}, bypass_csp=True)
            _open(page, f"http://{listen}")
            page.wait_for_function(TREND_IS_FULL_AND_CAR_MOVES, timeout=1000 * PATIENCE_S, polling=500)
            page.select_option("#pick", "5")
            page.screenshot(path=IMAGE)
        finally:
            demo.terminate()
    print(f"Wrote {IMAGE}")


def _open(page: Page, url: str) -> None:
    for _ in range(PATIENCE_S):
        try:
            page.goto(url)
        except Error:
            time.sleep(1)
        else:
            return
    raise SystemExit(f"The demo does not answer on {url}")


if __name__ == "__main__":
    main()
