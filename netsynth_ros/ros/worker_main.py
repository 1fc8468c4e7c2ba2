"""The worker process: warm up, then run each job that arrives in a thread of its own."""

from __future__ import annotations

import contextlib
import gc
import os
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

from netsynth_ros.model.errors import NetsynthError


def serve(connection: Connection) -> None:
    """Answer with (kind, job number, value) until the node hangs up."""
    from netsynth_ros.deployment.jobs import warm_up

    sending = threading.Lock()
    cancels: dict[int, threading.Event] = {}

    def send(kind: str, number: int, value: Any) -> None:
        with sending, contextlib.suppress(OSError):
            connection.send((kind, number, value))

    def run(number: int, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        try:
            result = function(
                *arguments, cancel=cancels[number], tell=lambda v: send("interim", number, v)
            )
            send("result", number, result)
        except NetsynthError as error:
            send("refused", number, str(error))
        except Exception as error:
            traceback.print_exc()
            send("failed", number, f"{type(error).__name__}: {error}")
        finally:
            del cancels[number]

    warm_up()
    gc.freeze()  # or each full collection walks through all of numba, in the middle of a repair
    send("ready", 0, None)
    threads = ThreadPoolExecutor(max_workers=4)
    with contextlib.suppress(EOFError, OSError):
        while True:
            number, function, arguments = connection.recv()
            if function:
                cancels[number] = threading.Event()
                threads.submit(run, number, function, arguments)
            elif cancel := cancels.get(number):
                cancel.set()


def main() -> None:
    """Serve the socket whose descriptor is the first argument."""
    if os.getpgrp() != os.getpid():
        sys.exit("the worker must lead a process group of its own")
    # Standard input closes when the node dies. A separate watcher then ends this whole group,
    # which works even when the solver is stuck holding the GIL or has children of its own.
    subprocess.Popen(
        ["/bin/sh", "-c", "trap '' TERM; read -r _; kill 0; sleep 0.2; kill -s KILL 0"]
    )
    descriptor = int(sys.argv[1])
    os.set_inheritable(descriptor, False)
    serve(Connection(descriptor))


if __name__ == "__main__":
    main()
