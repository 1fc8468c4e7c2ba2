"""The live page's HTTP server. It only answers GET, and runs in a thread of its own."""

from __future__ import annotations

import asyncio
import gzip
import os
import threading
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from aiohttp import web

from netsynth_ros.model.errors import InputError
from netsynth_ros.views.page import render_live_page
from netsynth_ros.web.access import Access
from netsynth_ros.web.feed import Feed


@dataclass(frozen=True)
class PollParameters:
    """How a request for changes is held back. Times are seconds.

    Attributes:
        period: Between two looks for a change, and so the least between a viewer's answers.
        longest: After this it is answered even with no change, to show that the server is there.
    """

    period: float = 0.25
    longest: float = 3.0


_POLL = PollParameters()
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class PageServer:
    """Serves the page at /, the feed at /changes, and a sensor's view at /view.

    Attributes:
        port: The port that it listens on.
    """

    def __init__(self, feed: Feed, access: Access, port: int) -> None:
        """Start to listen, on any free port for 0. Raises InputError if that fails."""
        self._feed, self._access, self._html = feed, access, render_live_page()
        self._loop = asyncio.new_event_loop()
        try:
            self._runner = self._loop.run_until_complete(self._start(port))
        except OSError as error:
            self._loop.close()
            raise InputError(
                f"cannot serve the live page on {access.address}, port {port}: "
                f"{os.strerror(error.errno or 0)}; give another web_port or web_address"
            ) from None
        self.port: int = self._runner.addresses[0][1]
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def close(self) -> None:
        """Stop answering. The sockets end with the process, so no viewer can delay that."""
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _start(self, port: int) -> web.AppRunner:
        @web.middleware
        async def guard(
            request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
        ) -> web.StreamResponse:
            response = self._refusal(request)
            response = await handler(request) if response is None else response
            response.headers.update(_HEADERS)
            return response

        application = web.Application(middlewares=[guard])
        routes = {"/": self._page, "/changes": self._changes, "/view": self._view}
        application.add_routes([web.get(path, handler) for path, handler in routes.items()])
        runner = web.AppRunner(application, access_log=None)  # a log would hold the token
        await runner.setup()
        await web.TCPSite(runner, self._access.address, port).start()
        return runner

    def _refusal(self, request: web.Request) -> web.StreamResponse | None:
        own_address = request.transport.get_extra_info("sockname")[0] if request.transport else ""
        if not self._access.knows_host(request.headers.get("Host", ""), own_address):
            return web.Response(status=403, text="Unknown host name. Add it to web_hosts.\n")
        if not self._access.accepts(request.query.get("token", "")):
            text = "This page needs its token. Open the whole address that the web node printed.\n"
            return web.Response(status=401, text=text)
        return None

    async def _page(self, request: web.Request) -> web.Response:
        return web.Response(text=self._html, content_type="text/html")

    async def _changes(self, request: web.Request) -> web.Response:
        cursor, deadline = request.query.get("since", ""), time.monotonic() + _POLL.longest
        await asyncio.sleep(_POLL.period)
        while cursor == self._feed.cursor and time.monotonic() < deadline:
            await asyncio.sleep(_POLL.period)
        body, headers = self._feed.changes_since(cursor), {"Content-Encoding": "gzip"}
        if "gzip" not in request.headers.get("Accept-Encoding", ""):
            body, headers = gzip.decompress(body), {}
        return web.Response(body=body, headers=headers, content_type="application/json")

    async def _view(self, request: web.Request) -> web.Response:
        return web.json_response(self._feed.views.get(request.query.get("id", ""), []))
