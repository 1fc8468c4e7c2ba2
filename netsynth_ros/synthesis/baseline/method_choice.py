"""The method `paper`: choose between SMC and the MILP as Table IV of the paper advises."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.configuration_space import bounding_window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.baseline import milp
from netsynth_ros.synthesis.baseline.regime import (
    MAX_MILP_ELEMENTS,
    Regime,
    count_in_blocks,
    dispersion_of,
    element_size,
)
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import hierarchy


def solve(problem: Problem, run: Run) -> Layout:
    """Plan goals with the method that suits the site, and note the choice in the report.

    Where the table names both methods, SMC is taken, because it does well in every regime.
    """
    regime = regime_of(problem.site)
    best_methods = regime.best_methods()
    choice = "smc" if "smc" in best_methods else "milp"
    run.note(
        f"paper chose {choice}: Table IV gives {' or '.join(best_methods)} for obstacle extent "
        f"{regime.extent:.0%}, dispersion {regime.dispersion:.1f}, beta {regime.beta:.2g} and "
        f"{regime.free_elements:,} free grid elements (chi is {MAX_MILP_ELEMENTS:,})"
    )
    method = hierarchy if choice == "smc" else milp
    return method.solve(problem, run)


def regime_of(site: Site) -> Regime:
    """Measure the site on the paper's coarse grid, where one blocking cell blocks its element.

    A map with unknown cells is cropped to the bounding box of the floor, so that the unknown margin
    of a SLAM map does not count as an obstacle. Any other map is taken whole.
    """
    blocked = ~site.free
    if site.grid.cells.min() < 0 and site.floor_cells:
        blocked = blocked[bounding_window(site.floor)]
    obstacles = count_in_blocks(blocked, element_size(site.types[0].sensing_radius)) > 0
    return Regime(
        extent=float(obstacles.mean()),
        dispersion=dispersion_of(obstacles),
        beta=site.spec.comm_radius / site.spec.sensing_radius,
        free_elements=int(np.count_nonzero(~obstacles)),
    )
