"""A report in a real browser."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.tools import need

PATIENCE_MS = 200_000


@contextlib.contextmanager
def opened(folder, drawn):
    """Gives the page once `drawn` selects something. It must raise no error, and load nothing else."""
    address, errors, requests = (folder / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=need("chromium")).new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address, timeout=PATIENCE_MS)
        page.wait_for_selector(drawn, state="attached", timeout=PATIENCE_MS)
        yield page
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [address]
