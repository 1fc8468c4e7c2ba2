"""What no search can do: `limits` of the site, and the `fewest` nodes that a repair can add."""

from typing import NamedTuple


class Claims(NamedTuple):
    """Sentences for the report."""

    proofs: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()
