"""Recognise the columns of a radio survey, and of a list of anchors, by their usual names."""

from __future__ import annotations

import re
from collections.abc import Sequence

from netsynth_ros.model.errors import InputError

_UNITS = {"m", "dbm", "db", "metres", "meters"}
_SIGNAL = ("rssi", "rss", "signal", "signal strength", "signal level", "rx power", "power", "level")
_SIGNAL_WORDS = {"mean", "median", "avg", "average", *" ".join(_SIGNAL).split()} - {"rx"}
_SENDERS = ("tx", "transmitter", "sender", "source", "src", "from")
_FIXED = ("anchor", "ap", "wap", "beacon", "gateway", "gw", *_SENDERS)
_MOBILE = ("rx", "receiver", "dst", "to", "pos", "position", "pose", "robot", "tag", "coord")
_DEVICES = ("bssid", "mac", "address", "node", "sensor", "device")


def _words(name: str) -> list[str]:
    """Split a name into lower-case words and numbers, without leading zeros or a final unit."""
    name = re.sub(r"(?<=[a-z])(?=[XY]$|ID$|Id$)", " ", name)
    words = [word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", name.lower())]
    return words[:-1] if len(words) > 1 and words[-1] in _UNITS else words


def _coordinate_names(axis: str, ends: Sequence[str]) -> list[str]:
    return [name for end in ends for name in (f"{axis} {end}", f"{end} {axis}")]


# The names that each column may have. Where a file has several of them, the earliest counts.
_NAMES = {
    "anchor": [
        *(f"{kind}{suffix}" for kind in (*_FIXED, *_DEVICES) for suffix in ("", " id", " name")),
        "ssid",
    ],
    "id": ["id", "name", "label"],
    "rssi": [
        *_SIGNAL,
        *_coordinate_names("rssi", ("mean", "median", "avg", "average")),
        "dbm",
    ],
    **{f"{axis}1": _coordinate_names(axis, ("1", *_FIXED)) for axis in "xy"},
    **{
        f"{axis}2": [*_coordinate_names(axis, "2"), axis, *_coordinate_names(axis, _MOBILE)]
        for axis in "xy"
    },
}


def find_columns(header: Sequence[str]) -> dict[str, int]:
    """Return the index of each of anchor, id, rssi, x1, y1, x2 and y2 that the header has.

    Raises:
        InputError: If one of them is there twice. An id may be, as many things have one.
    """
    names = [" ".join(_words(name)) for name in header]
    columns = {}
    for column, aliases in _NAMES.items():
        if alias := next((alias for alias in aliases if alias in names), None):
            columns[column] = names.index(alias)
            if names.count(alias) > 1 and column != "id":
                raise InputError(f"the column {header[columns[column]]!r} is there twice")
    return columns


def names_signal(name: str) -> bool:
    """Return whether a column's name says that it holds a signal strength."""
    return not {"rssi", "rss"}.isdisjoint(_words(name))


def match_anchor(name: str, anchors: Sequence[str]) -> str | None:
    """Return the one anchor that a column or a cell names, as "rssi_3" or "AP3 (dBm)" names "3"."""
    if name in anchors:
        return name
    for ignored in (_SIGNAL_WORDS, {*_SIGNAL_WORDS, *_FIXED, *_DEVICES}):
        key, *keys = ([w for w in _words(text) if w not in ignored] for text in (name, *anchors))
        if key and keys.count(key) == 1:
            return anchors[keys.index(key)]
    return None
