"""Proofs for the report, which hold for any continuous positions of the goals.

A search that finds nothing better shows nothing. These modules try to prove that nothing better
exists, and the report marks every claim that they cannot prove as a guess.

    infeasibility.py   Proves that floor cannot be covered, or that a gap cannot be bridged.
    hop_limit.py       Proves that floor is too many hops from the base, on one storey or many.
    minimal_repair.py  Proves that a repair adds the fewest nodes.
    relay_range.py     Bounds where relays can carry a link, for the first and the third.
"""

from typing import NamedTuple

NO_PROOF_NOTE = "nothing proves that the spec cannot be met: the causes given are guesses"


class ProofNotes(NamedTuple):
    """Sentences for the report.

    Attributes:
        proofs: Statements that are proved.
        guesses: Notes that say what could not be proved.
    """

    proofs: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()
