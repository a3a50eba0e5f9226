import contextlib
import shutil

from playwright.sync_api import sync_playwright


@contextlib.contextmanager
def visit(url):
    """A page in Debian's Chromium. It fails on a script's error, and on a request to anywhere else."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, errors, requests = browser.new_page(viewport={"width": 1360, "height": 860}), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
        browser.close()
    assert not errors and all(it.startswith(url) for it in requests), (errors, requests)
