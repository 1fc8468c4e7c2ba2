import gzip
import json

from netsynth_ros.web import feed as feed_module
from netsynth_ros.web.feed import Feed


def changes(feed, cursor):
    answer = json.loads(gzip.decompress(feed.changes_since(cursor)))
    return answer["whole"], {name: dict(rows) for name, rows in answer["tables"].items()}


def test_a_viewer_gets_only_what_has_changed_since_its_cursor():
    feed = Feed()
    feed.update({"nodes": {"a": 1, "b": 2, "c": 0}, "status": {"s": ""}, "views": {"a": [1]}})
    first = feed.cursor
    feed.update({"nodes": {"a": 1, "b": 2, "c": 0}})
    assert feed.cursor == first and changes(feed, first) == (False, {})
    feed.update({"nodes": {"a": 5, "c": 0}})
    assert changes(feed, first) == (False, {"nodes": {"a": 5, "b": None}})
    for unknown in ("", Feed().cursor, first + "9", first + "x"):
        assert changes(feed, unknown) == (True, {"nodes": {"a": 5, "c": 0}, "status": {"s": ""}})


def test_viewers_start_afresh_when_deleted_rows_are_forgotten(monkeypatch):
    monkeypatch.setattr(feed_module, "_MOST_DELETED", 1)
    feed = Feed()
    feed.update({"nodes": {"a": 1, "b": 2}})
    cursor = feed.cursor
    feed.update({"nodes": {"c": 3}})
    assert changes(feed, cursor) == (True, {"nodes": {"c": 3}})
