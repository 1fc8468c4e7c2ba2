"""Service calls that never block and never wait for ever."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.client import Client

_TIMEOUT = 5.0  # seconds


class Call:
    """One request that is under way. Poll `finished`, and then read `response`."""

    def __init__(
        self, client: Client, request: Any, convert: Callable[[Any], Any] = lambda message: message
    ) -> None:
        """Send the request. `convert` turns the response message into what the caller wants."""
        self.request = request
        self._client, self._convert = client, convert
        self._deadline = time.monotonic() + _TIMEOUT
        self._future = client.call_async(request)

    @property
    def response(self) -> Any:
        """The answer; None before it comes, and if it did not come in time."""
        return self._convert(self._future.result()) if self._future.done() else None

    def finished(self) -> bool:
        """Return whether the answer has come or the time is up."""
        if self._future.done():
            return True
        if time.monotonic() < self._deadline:
            return False
        self._client.remove_pending_request(self._future)
        return True
