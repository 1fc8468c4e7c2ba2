"""The live page's tables, with the revision at which each row last changed.

A viewer says which revision it has, and gets the rows that have changed since. So nothing is kept
or queued for a viewer, and one that was away catches up with its next request.
"""

from __future__ import annotations

import gzip
import json
import threading
import uuid
from typing import Any

from netsynth_ros.views.page_tables import Tables

_MOST_DELETED = 50_000  # rows that are remembered as deleted, before all viewers start afresh
_MOST_ANSWERS = 8  # that are kept for further viewers


class Feed:
    """Any thread may use it.

    Attributes:
        cursor: Names the present state. A viewer passes it to its next `changes_since`.
        views: Each sensor's visible cells. They are large, so viewers ask for them one by one.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._rows: dict[str, dict[str, tuple[int, Any]]] = {}  # a deleted row's value is None
        self._epoch, self._revision, self._deleted = uuid.uuid4().hex[:12], 0, 0
        self._answers: dict[int, bytes] = {}
        self.cursor = f"{self._epoch}.0"
        self.views: dict[str, list[int]] = {}

    def update(self, tables: Tables) -> None:
        """Replace these tables, and keep the others."""
        with self._lock:
            self.views = tables.get("views", self.views)
            changed = [self._replace(name, tables[name]) for name in tables.keys() - {"views"}]
            if not any(changed):
                return
            self._revision += 1
            if self._deleted > _MOST_DELETED:
                self._epoch, self._deleted = uuid.uuid4().hex[:12], 0
                for name, rows in self._rows.items():
                    self._rows[name] = {key: row for key, row in rows.items() if row[1] is not None}
            self._answers, self.cursor = {}, f"{self._epoch}.{self._revision}"

    def changes_since(self, cursor: str) -> bytes:
        """Return the changed rows as gzipped JSON, or all of them for an unknown cursor."""
        epoch, _, number = cursor.partition(".")
        with self._lock:
            is_known = epoch == self._epoch and number.isdecimal() and len(number) < 20
            since = int(number) if is_known and int(number) <= self._revision else -1
            if since not in self._answers:
                if len(self._answers) >= _MOST_ANSWERS:
                    self._answers.clear()
                self._answers[since] = self._answer(since)
            return self._answers[since]

    def _replace(self, name: str, table: dict[str, Any]) -> bool:
        rows = self._rows.setdefault(name, {})
        changed = {
            key: (self._revision + 1, value)
            for key, value in (dict.fromkeys(rows) | table).items()
            if value != rows.get(key, (0, None))[1]
        }
        rows |= changed
        self._deleted += sum(value is None for _, value in changed.values())
        return bool(changed)

    def _answer(self, since: int) -> bytes:
        tables = {}
        for name, rows in self._rows.items():
            changed = [(key, value) for key, (revision, value) in rows.items() if revision > since]
            if changed := [row for row in changed if since >= 0 or row[1] is not None]:
                tables[name] = changed
        answer = {"cursor": self.cursor, "whole": since < 0, "tables": tables}
        return gzip.compress(json.dumps(answer, separators=(",", ":")).encode(), 6)
