"""The largest inputs that are accepted."""

from netsynth_ros.model.errors import InputError

MAX_CELLS = 250_000_000  # in one map
MAX_SIDE = 32_000  # cells on one side of a map; column indices are stored in 16 bits
MAX_K = 32  # sensors that a spec may require over each cell
MAX_NODES = 100_000  # in one plan, not counting lost nodes
MAX_STOREYS = 50  # in one building
MAX_LINKS = 3_000_000  # in one network


def check_map_size(width: int, height: int) -> None:
    """Raise InputError if a map of this many cells is empty or too large.

    It takes only the size, so that callers can check before they allocate the cells.
    """
    if width <= 0 or height <= 0:
        raise InputError(f"the map is empty ({width} x {height} cells)")
    if width * height > MAX_CELLS or max(width, height) > MAX_SIDE:
        raise InputError(
            f"the map has {width} x {height} cells; the limits are {MAX_CELLS:,} cells "
            f"and {MAX_SIDE:,} on a side: crop it or use larger cells"
        )
