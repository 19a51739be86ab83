"""The manual builds as a site with no broken link, which can be searched and calls no other host."""

import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.docs.examples import DOCS, run
from tests.support.browser import browser_page

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The strict build fails on a link to a page or a heading that does not exist."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(DOCS, folder / "docs")
    shutil.copy(DOCS.parent / "zensical.toml", folder)
    run("sh", "zensical build --strict", folder)
    return folder / "site"


def test_the_menu_has_every_page_and_no_page_loads_from_another_host(site):
    menu = (DOCS.parent / "zensical.toml").read_text(encoding="utf-8")
    assert sorted(re.findall(r'"([\w-]+\.md)"', menu)) == sorted(page.name for page in DOCS.glob("*.md"))
    for page in site.rglob("*.html"):
        assert re.findall(r'<(?!a )\w+ [^>]*(?:src|href)="(?:https?:)?//[^"]*', page.read_text("utf-8")) == [], page


def test_the_search_finds_a_page_without_a_call_to_another_host(site):
    handler = partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, browser_page() as page:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            page.goto(f"http://127.0.0.1:{server.server_port}/")
            page.locator(".md-search__button").click()
            page.get_by_placeholder("Search").fill("Hexoskin")
            page.locator("a[href*='formats/'][href*='Hexoskin']").first.click()
            page.wait_for_url("**/formats/**")
        finally:
            server.shutdown()
        assert (page.console_errors, page.blocked_requests) == ([], [])
