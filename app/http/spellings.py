"""HEAD, and a path with a slash at its end, reach the routes too."""

from starlette.types import ASGIApp, Receive, Scope, Send


class Spellings:
    """A redirect would not do for the slash: behind a proxy it leads to plain HTTP, and it sends the body twice."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        method, path = scope["method"], scope["path"]
        plain = {"method": "GET" if method == "HEAD" else method, "path": path}
        if not path.startswith("/docs"):  # The page's links are relative.
            plain["path"] = path.rstrip("/") or "/"
        # A copy, since the server looks at the method in its own to leave out the body.
        routed = {**scope, **plain, "head": method == "HEAD"}
        try:
            await self._app(routed, receive, send)
        finally:
            scope.update(routed, method=method, path=path)
