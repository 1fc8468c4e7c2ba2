"""The `netsynth` command.

Its exit status is 0 if the plan meets its spec, 1 if it does not or the solver failed, 2 for bad
input or an unwritable output, and 130 if it was interrupted before it had a plan. Slow modules are
imported only when they are needed, so that `--help` and errors in the arguments are quick.
"""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence

from netsynth_ros.cli.terminal import warn
from netsynth_ros.model.errors import InputError, NetsynthError

_INTERRUPTED = 130  # 128 + SIGINT, as shells report it


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # The matrices here are too small to repay the time that a BLAS thread pool takes to start.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = _run(sys.argv[1:] if argv is None else argv)
    from netsynth_ros.cli.solving import exit_if_hung

    exit_if_hung(status)
    return status


def _run(argv: Sequence[str]) -> int:
    try:
        gc.disable()  # imports create many objects but little garbage, so collecting wastes time
        try:
            from netsynth_ros.cli.arguments import parse_arguments

            arguments = parse_arguments(argv)
            from netsynth_ros.cli.commands import COMMANDS
        finally:
            gc.enable()
        return COMMANDS[arguments.command](arguments)
    except NetsynthError as error:
        warn(str(error))
        return 2 if isinstance(error, (InputError, OSError)) else 1
    except MemoryError:
        warn("out of memory: crop the map or use larger cells")
        return 2
    except KeyboardInterrupt:
        warn("interrupted")
        return _INTERRUPTED
