"""Service calls that never block and never wait for ever."""

from __future__ import annotations

import time
from typing import Any

from rclpy.client import Client


class Call:
    """One request. `response` stays None if the server does not answer in time."""

    def __init__(self, client: Client, request: Any, seconds: float) -> None:
        self.request = request
        self._client, self._deadline = client, time.monotonic() + seconds
        self._future = client.call_async(request)

    @property
    def response(self) -> Any:
        """The answer, once there is one."""
        return self._future.result() if self._future.done() else None

    def finished(self) -> bool:
        """Whether the answer has come or the time is up."""
        if self._future.done():
            return True
        if time.monotonic() < self._deadline:
            return False
        self._client.remove_pending_request(self._future)
        return True
