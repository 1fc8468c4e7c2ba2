"""One statement about a running mission, as the diagnostics and the live page give it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

Level = Literal["ok", "warning", "alarm"]


class Finding(NamedTuple):
    """A warning needs a person's attention. An alarm means that the mission is held up."""

    level: Level
    words: str


def join_findings(findings: Iterable[Finding]) -> str:
    """Return the findings as one line of text."""
    return "; ".join(finding.words for finding in findings)
