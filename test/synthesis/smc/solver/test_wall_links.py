import numpy as np
import pytest

from netsynth_ros.radio.attenuation import AttenuationMap
from netsynth_ros.synthesis.smc.solver.query import Query, QueryStatus
from netsynth_ros.synthesis.smc.solver.wall_links import WallLinks
from netsynth_ros.synthesis.smc.solver_pool import solve_query

WEST, EAST = (10.0, 5.0), (50.0, 5.0)


def query_round(walls, wall_factor, error, open_range):
    """Ask for the relays between two radios on either side of the walls."""
    radios = dict.fromkeys((WEST, EAST), (open_range, 0.0))
    attenuation_map = AttenuationMap(walls.astype(np.uint8), wall_factor, 0.0, 0.9)
    return Query(
        free=~walls,
        standing=~walls,
        need=np.zeros(walls.shape, np.int8),
        sensing_radius=1.0,
        comm_radius=open_range - 2 * error,
        max_nodes=4,
        connected=True,
        components=(np.array([WEST]), np.array([EAST])),
        walls=WallLinks(attenuation_map, open_range, error, radios),
    )


@pytest.mark.parametrize("error", [0.0, 1.0])
@pytest.mark.parametrize(
    ("columns", "wall_factor", "relays"),
    [
        pytest.param(slice(29, 31), 0.0, 1, id="round the end of a thin wall"),
        pytest.param(slice(16, 44), 0.0, 2, id="round both corners of a block"),
        pytest.param(slice(29, 31), 0.4, 1, id="through a weak wall"),
    ],
)
def test_the_fewest_relays_are_found_and_their_links_hold(columns, wall_factor, relays, error):
    walls = np.zeros((50, 60), bool)
    walls[: 50 if wall_factor else 30, columns] = True
    query = query_round(walls, wall_factor, error, 60.0)
    result = solve_query(query, 20, repeatable=True)
    assert result.status is QueryStatus.SAT and len(result.xy) == relays
    chain = sorted(map(tuple, result.xy.tolist()))
    holds = query.walls.holds
    assert holds(chain[0], WEST) and holds(chain[-1], EAST) and holds(chain[0], chain[-1])


def test_failing_to_pass_a_wall_is_no_proof():
    walls = np.zeros((20, 60), bool)
    walls[:, 29:31] = True
    result = solve_query(query_round(walls, 0.0, 0.0, 60.0), 2, repeatable=True)
    assert result.status is QueryStatus.UNKNOWN
