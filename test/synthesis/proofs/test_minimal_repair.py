"""Tests of the proofs that a repair adds the fewest nodes."""

import pytest

from netsynth_ros import Building, Node, Options, Plan, repair
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import minimal_repair
from netsynth_ros.synthesis.runtime.run import Run

OPTIONS = Options(work=2)


def deployed(spec, *xs):
    nodes = (Node(id=f"s{n}", x=x, y=0.5, state="deployed") for n, x in enumerate(xs, 1))
    return Plan(spec=spec, nodes=tuple(nodes))


@pytest.mark.parametrize(
    ("changes", "xs", "added"),
    [
        ({"sensing_radius": 8.1}, (7, 22, 37), 1),
        ({"sensing_radius": 8.1}, (7,), 3),  # by the floor
        ({"sensing_radius": 40, "comm_radius": 14}, (1, 59), 4),  # by the gap
    ],
)
def test_a_repair_proves_that_it_adds_the_fewest(corridor, proofs_and_guess, changes, xs, added):
    grid, spec = corridor(60, **{"comm_radius": 20, **changes})
    after = repair(grid, deployed(spec, *xs), OPTIONS)
    assert after.valid and len(after.goals) == added
    proofs, guessed = proofs_and_guess(after.report)
    assert f"takes {added} node" in proofs and not guessed


def reduced(grid, spec):
    """The problem of an empty corridor, and what becomes of a repair that wastes two sensors."""
    whole = BuildingSite(Building.of(grid), Plan(spec=spec))
    problem = Problem(whole.sites[0], Layout.at())
    wasteful = Layout.at([(x, 0.5) for x in (2, 7, 12, 17)])
    return problem, *minimal_repair.prove_or_reduce(whole, [problem], [wasteful], Run(OPTIONS))


def test_smc_finds_the_fewest_for_a_repair_and_proves_it(corridor):
    problem, (goals,), claims = reduced(*corridor(20, sensing_radius=5.1))
    assert len(goals) == 2 and problem.grade(goals).meets_spec
    assert "2 nodes at least" in claims.proofs[0]


def test_a_count_with_no_proof_is_called_a_guess(corridor):
    *_, claims = reduced(*corridor(20, sensing_radius=5.1, coverage=0.9))
    assert not claims.proofs and "no proof" in claims.guesses[0]
