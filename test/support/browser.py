"""Headless Chromium, driven through a pipe. It can reach no host but 127.0.0.1."""

import base64
import itertools
import json
import os
import shutil
import subprocess

import pytest

FLAGS = "--headless --no-sandbox --remote-debugging-pipe --disable-background-networking"


class Browser:
    """One tab. `errors` holds the scripts' uncaught errors."""

    def __init__(self, folder):
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        if not program and not os.environ.get("CI"):
            pytest.skip("no Chromium")
        command = [program, *FLAGS.split(), f"--user-data-dir={folder / 'profile'}"]
        command += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "about:blank"]
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._ids, self._unread, self._session, self.errors = itertools.count(1), b"", {}, []
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **tab, flatten=True)
        self.call("Runtime.enable")
        self.resize(1180, 820)

    def call(self, method, **params):
        request = {"id": next(self._ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while True:
            while b"\0" not in self._unread:
                data = self._process.stdout.read1()
                assert data, "Chromium has ended"
                self._unread += data
            text, _, self._unread = self._unread.partition(b"\0")
            if (message := json.loads(text)).get("id") == request["id"]:
                return message.get("result", {})
            if message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"])

    def open(self, url):
        self.call("Page.navigate", url=url)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 700}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def run(self, script):
        """Return the script's value, or None if it fails, as it does while the page loads."""
        answer = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        return answer.get("result", {}).get("value")

    def text(self, name):
        return self.run(f"document.getElementById('{name}').innerText") or ""

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.communicate(timeout=20)
