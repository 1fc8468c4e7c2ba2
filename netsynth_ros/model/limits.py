"""The largest inputs that are accepted."""

from netsynth_ros.model.errors import InputError

MAX_CELLS = 250_000_000
MAX_SIDE = 32_000  # column numbers are kept in 16 bits
MAX_K = 32
MAX_NODES = 100_000
MAX_LINKS = 3_000_000


def check_map_size(width: int, height: int) -> None:
    """Refuse a map by its size alone, so that callers can ask before they allocate."""
    if width <= 0 or height <= 0:
        raise InputError(f"the map is empty ({width} x {height} cells)")
    if width * height > MAX_CELLS or max(width, height) > MAX_SIDE:
        raise InputError(
            f"the map has {width} x {height} cells; the limits are {MAX_CELLS:,} cells "
            f"and {MAX_SIDE:,} on a side: crop it or use larger cells"
        )
