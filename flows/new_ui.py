"""Open every page in Prefect's new UI.

Prefect 3.9 serves two: the new one under /v2, and the old one, which 3.10 removes, at the root. It redirects only
the front page, so a bookmark or a notification's link to a run would open the old one.
"""

import prefect
from prefect.settings import get_current_settings
from starlette.requests import Request
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

_NOT_OLD_PAGES = {"v2", "api", "docs", "redoc", "ui-settings"}


def with_new_ui(application: ASGIApp) -> ASGIApp:
    """Wrap Prefect's server so that it redirects the old UI's pages. A user's own choice of UI is respected."""
    ui = get_current_settings().server.ui
    if not (prefect.__version__.startswith("3.9.") and ui.enabled and ui.v2_enabled and ui.serve_base == "/"):
        return application

    async def redirecting(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and _asks_for_old_page(request := Request(scope)):
            query = f"?{request.url.query}" if request.url.query else ""
            await RedirectResponse(f"/v2{request.url.path}{query}")(scope, receive, send)
        else:
            await application(scope, receive, send)

    return redirecting


def _asks_for_old_page(request: Request) -> bool:
    return (
        request.method == "GET"
        and "text/html" in request.headers.get("accept", "")
        and request.url.path.split("/")[1] not in _NOT_OLD_PAGES
        and request.cookies.get("prefect_ui_version") != "v1"
    )
