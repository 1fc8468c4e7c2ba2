import importlib
import json
from pathlib import Path

import pytest


@pytest.fixture
def figure5(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("figure5")


def row(method, placement, redundancy, **changes):
    """Return a row of results.jsonl for a valid run on one fixed class of site."""
    site = {"size": 20, "extent": 0.25, "gamma": 5, "beta": 2.0, "time_limit": 2.0}
    result = {"possible": True, "valid": True, "fell_back": False, "nodes": 50, "seconds": 1}
    run = {"method": method, "placement": placement, "redundancy": redundancy}
    return site | result | run | changes


def test_relays_count_towards_the_redundancy_of_a_case(figure5):
    result = figure5.run_case(figure5.Case(0, 20, 0.25, 5, 0.5, "milp"), 5)
    assert result["valid"] and result["relays"] > 0
    assert result["redundancy"] > result["sensor_redundancy"] >= 1
    assert not figure5.run_case(figure5.Case(0, 20, 0.5, 0, 1.0, "milp"), 5)["possible"]


def test_the_comparison_can_disagree_and_leaves_out_invalid_runs(figure5):
    rows = [row(m, p, value) for m, value in (("smc", 1.5), ("milp", 2.0)) for p in range(3)]
    rows += [row("smc", 3, 9.0), row("milp", 3, 0.1, valid=False)]
    expected = "| ≤ χ | β > 1, γ > 3 | MILP | 0.75 | 1.00 | 1 / 0 / 0 | no |"
    assert expected in figure5.comparison(rows)


def test_a_run_resumes_after_a_truncated_line_with_the_same_time_limit(
    figure5, tmp_path, monkeypatch
):
    (tmp_path / "results.jsonl").write_text(json.dumps(row("smc", 0, 1.5, time_limit=7)) + '\n{"si')
    asked = []
    monkeypatch.setattr(figure5, "run_cases", lambda *given: asked.extend(given[:2]))
    flags = "--sizes 20 --extents 0.25 --gammas 5 --betas 2 --placements 2 --methods smc milp"
    monkeypatch.setattr("sys.argv", ["figure5", "-o", str(tmp_path), *flags.split()])
    figure5.main()
    cases, limits = asked
    assert [(c.placement, c.method) for c in cases] == [(0, "milp"), (1, "smc"), (1, "milp")]
    assert limits[20] == 7 and (tmp_path / "figure5.png").exists()
    assert (tmp_path / "results.jsonl").read_text().endswith("}\n")
