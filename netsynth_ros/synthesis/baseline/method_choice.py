"""The paper's choice between SMC and the MILP, by its Table IV."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.configuration_space import bounding_window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.baseline import milp
from netsynth_ros.synthesis.baseline.regime import (
    CHI,
    Regime,
    count_in_blocks,
    dispersion_of,
    element_size,
)
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import hierarchy


def solve(problem: Problem, run: Run) -> Layout:
    """The goals from the method that Table IV names; SMC, its all-rounder, where it names both."""
    regime = regime_of(problem.site)
    named = regime.best_methods()
    choice = "smc" if "smc" in named else "milp"
    run.note(
        f"paper chose {choice}: Table IV gives {' or '.join(named)} for obstacle extent "
        f"{regime.extent:.0%}, dispersion {regime.dispersion:.1f}, beta {regime.beta:.2g} and "
        f"{regime.free:,} free grid elements (chi is {CHI:,})"
    )
    return (hierarchy if choice == "smc" else milp).solve(problem, run)


def regime_of(site: Site) -> Regime:
    """The site on the paper's grid, where an element that holds any obstacle is one.

    The deployment region is the bounding box of the floor, so the
    unknown margin of a SLAM map counts for nothing; a map with no unknown cell is taken whole.
    """
    pitch, blocked = element_size(site.types[0].sensing_radius), ~site.free
    if site.grid.cells.min() < 0 and site.floor_cells:
        blocked = blocked[bounding_window(site.floor)]
    obstacles = count_in_blocks(blocked, pitch) > 0
    return Regime(
        extent=float(obstacles.mean()),
        dispersion=dispersion_of(obstacles),
        beta=site.spec.comm_radius / site.spec.sensing_radius,
        free=int(np.count_nonzero(~obstacles)),
    )
