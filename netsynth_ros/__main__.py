"""`python -m netsynth_ros` is the `netsynth` command."""

import sys

from netsynth_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
