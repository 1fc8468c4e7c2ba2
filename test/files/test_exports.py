import csv
from dataclasses import replace

import networkx
import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Node, Plan, verify
from netsynth_ros.files.exports import save_csv, save_graphml


def chain(first="s1"):
    """Return a verified plan whose links run base - `first` - r2, with one lost node."""
    nodes = (
        Node(id=first, x=-3, y=0.5),
        Node(id="r2", role="relay", x=1, y=0.5),
        Node(id="s3", x=1, y=1, state="lost"),
    )
    plan = Plan(spec=ideal_spec(comm_radius=4.5, base=(-6, 0.5)), nodes=nodes)
    return replace(plan, report=verify(Grid(np.zeros((3, 9), np.int8), 1.0, (-6, 0, 0)), plan))


def rows_of(plan, path):
    save_csv(plan, path)
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_csv_has_a_row_for_each_node(tmp_path):
    rows = rows_of(chain(), tmp_path / "plan.csv")
    assert [[row[key] for key in ("id", "x", "links", "hops", "critical")] for row in rows] == [
        ["s1", "-3.0", "2", "1", "true"],
        ["r2", "1.0", "1", "2", "false"],
        ["s3", "1.0", "0", "", "false"],
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1", "a;'=1"),
        ('hall, "west"\n-é', 'hall, "west"\n-é'),
    ],
)
def test_csv_escapes_text_that_would_run_as_a_formula(tmp_path, name, cell):
    assert rows_of(chain(name), tmp_path / "plan.csv")[0]["id"] == cell


@pytest.mark.parametrize(("name", "stored"), [("<a & é>", "<a & é>"), ("a\x07", r"a\x07")])
def test_graphml_holds_the_live_network(tmp_path, name, stored):
    plan = chain(name)
    save_graphml(plan, tmp_path / "plan.graphml")
    graph = networkx.read_graphml(tmp_path / "plan.graphml")
    assert set(graph) == {stored, "r2", "base"} and set(graph[stored]) == {"r2", "base"}
    assert graph.number_of_edges() == 2 and graph.nodes["r2"]["hops"] == 2
    margin = pytest.approx(25 * np.log10(4.5 / 4))
    assert graph.edges[stored, "r2"] == {"length": 4.0, "margin": margin}
