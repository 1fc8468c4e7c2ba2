"""Planning and repair under the field rules, and with mixed stock."""

import math
from dataclasses import replace

import checker
import numpy as np
import pytest
from sites import three_rooms
from specs import ideal_spec

from netsynth_ros import (
    Grid,
    InputError,
    Mask,
    Node,
    Options,
    Plan,
    Spec,
    load_preset,
    repair,
    synthesize,
    verify,
)
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.model.spec import IDEAL_RULES

ROOMS = Grid(three_rooms()[::2, ::2], 0.1)
COARSE_ROOMS = Grid(three_rooms().reshape(50, 4, 85, 4).max(axis=(1, 3)), 0.2)
QUICK = Options(work=0.15)


def test_arguments_override_the_values_of_a_preset():
    field = Spec()
    assert load_preset("field") == field and load_preset("ideal") == Spec(**IDEAL_RULES)
    assert load_preset("field", k=1, tolerance=0) == replace(field, k=1, tolerance=0)
    with pytest.raises(InputError, match="did you mean 'field'"):
        load_preset("feild")


@pytest.mark.parametrize("radius", [12, 3])
def test_a_default_plan_passes_a_brute_force_check(radius):
    plan = synthesize(COARSE_ROOMS, Spec(k=2, comm_radius=radius), QUICK)
    covered, broken = checker.check(COARSE_ROOMS, [*map(vars, plan.nodes)], vars(plan.spec))
    assert plan.valid and not broken
    assert covered == pytest.approx(plan.report.covered, abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "x", "y"),
    [("placement", 1.3, 1.3), ("separation", 3.1, 5), ("connectivity", 14, 5), ("passage", 6.6, 5)],
)
def test_the_brute_force_check_and_the_verifier_find_the_same_faults(rule, x, y):
    nodes = Node(id="a", x=3, y=5), Node(id="b", x=x, y=y)
    plan = Plan(spec=Spec(k=1, coverage=0.1, comm_radius=6, tolerance=0), nodes=nodes)
    assert checker.check(COARSE_ROOMS, [*map(vars, nodes)], vars(plan.spec))[1] == [rule]
    assert [fault.code for fault in verify(COARSE_ROOMS, plan).faults] == [rule]


@pytest.mark.parametrize(
    "fields",
    [
        {"coverage": 1.0, "k": 1},
        {"radio": "line_of_sight", "base": (2, 2)},
        {"radio": "path_loss", "comm_radius": 5, "connectivity": 2},
        {"max_dop": 2.5, "coverage": 0.9},
        {"fov": 120, "k": 1},
        {"budget": 5, "comm_radius": 4},
        {"keepout": Mask(np.eye(3), 3.0), "area": Mask(np.ones((1, 2)), 6.0)},
        {"node_types": [{"name": "eye", "stock": 2}, {"name": "dim", "sensing_radius": 3}]},
    ],
    ids=lambda fields: "-".join(fields),
)
def test_the_field_rules_combine_with_the_others(fields):
    plan = synthesize(ROOMS, load_preset("field", **{"k": 2} | fields), QUICK)
    assert plan.valid, plan.report.summary()
    stored = verify(ROOMS, plan_from_json(plan_to_json(plan)))
    assert stored.valid and stored.holds >= 0.9 and stored.shut_off_area == 0


def test_the_search_saves_nodes_under_a_placement_error():
    plan = synthesize(ROOMS, load_preset("field", sensing_radius=3), Options(work=1))
    assert plan.valid and len(plan.nodes) < 0.9 * plan.report.stages[1].nodes


@pytest.mark.parametrize("seed", range(6))
def test_relays_get_more_margin_than_the_error_needs(seed):
    cells = np.full((20, 300), 100, np.int8)
    cells[1:-1, 1:-1] = 0
    area = Mask(np.ones((1, 1)), 2.0, (28, 0, 0))
    spec = load_preset("field", k=1, comm_radius=8, base=(1, 1), area=area, sensing_radius=3)
    plan = synthesize(Grid(cells, 0.1), spec, Options(work=2, seed=seed))
    hops = np.diff([1, *sorted(node.x for node in plan.nodes)])
    hops[0] -= spec.tolerance  # the base does not err, so its link may be longer by that
    # The placement error alone would allow 7.5 m. Below 7 m, the walls are the nearer bound.
    assert plan.valid and hops.max() < max(hops.mean(), 7.0) + 0.1


@pytest.mark.parametrize("method", ["milp", "paper"])
@pytest.mark.parametrize("field", ["node_radius", "tolerance"])
def test_the_papers_methods_say_what_they_cannot_express(method, field):
    with pytest.raises(InputError, match=field):
        synthesize(ROOMS, ideal_spec(**{field: 0.1}), Options(method=method))


def test_a_replacement_keeps_clear_of_the_lost_node():
    plan = synthesize(ROOMS, load_preset("field", k=2, tolerance=0), QUICK)
    plan = replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])
    for lost in plan.nodes[:4]:
        repaired = repair(ROOMS, plan, QUICK, lost=[lost.id])
        assert repaired.valid and repaired.goals
        assert all(math.dist((lost.x, lost.y), (n.x, n.y)) > 0.35 - 1e-6 for n in repaired.goals)


def cost_in_a_corridor(metres, *extra_types, dome=()):
    """Return the cost of covering a corridor. `dome` overrides fields of the first node type."""
    node_types = [{"name": "dome", "comm_radius": 8, **dict(dome)}, *extra_types]
    grid = Grid(np.zeros((4, 2 * metres), np.int8), 0.5)
    plan = synthesize(grid, ideal_spec(k=1, node_types=node_types), Options(work=0.4))
    assert plan.valid, plan.report.summary()
    return plan.report.cost


def test_a_repeater_or_an_expensive_mast_on_offer_does_no_harm():
    repeater = {"name": "repeater", "sensing_radius": 0, "comm_radius": 10, "stock": 1}
    mast = {"name": "mast", "sensing_radius": 0, "comm_radius": 9, "cost": 100}
    assert max(cost_in_a_corridor(60, *extra) for extra in ([], [repeater], [mast])) <= 8


@pytest.mark.parametrize("seed", range(10))
def test_more_choice_never_makes_a_plan_worse(seed):
    random = np.random.default_rng(seed)
    metres = int(random.integers(30, 70))
    dome = {"comm_radius": random.uniform(4, 9)}
    costs = [cost_in_a_corridor(metres, dome=dome)]
    extra_types = []
    for name in "ab":
        extra_types.append(
            {
                "name": name,
                "sensing_radius": random.choice([0, 3, 8]),
                "comm_radius": random.uniform(2, 14),
                "cost": random.choice([0.3, 1, 2.5, 100]),
                "stock": [None, 1, 3][random.integers(3)],
            }
        )
        costs.append(cost_in_a_corridor(metres, *extra_types, dome=dome))
    assert costs == sorted(costs, reverse=True), extra_types
