import itertools
from dataclasses import replace

import numpy as np

from netsynth_ros import Grid, load_map
from netsynth_ros.deployment.map_tracking.fingerprint import fingerprint_mismatch, fingerprint_of
from netsynth_ros.sim.demo_site import built_in_site


def test_a_site_is_recognised_when_redrawn_or_extended():
    site = built_in_site()
    half_mapped = site.cells.copy()
    half_mapped[:, 150:] = -1
    fingerprint = fingerprint_of(replace(site, cells=half_mapped), 50)
    coarse = site.cells.reshape(110, 2, 190, 2).max(axis=(1, 3))
    for again in (site, replace(site, origin=(-1.15, -0.9, 0.003)), Grid(coarse, 0.2, site.origin)):
        assert fingerprint_mismatch(fingerprint, again, 50) == ""
    for other in (site.cells[:, ::-1], np.zeros_like(site.cells), site.cells[:20]):
        assert fingerprint_mismatch(fingerprint, replace(site, cells=other), 50)


def test_no_public_map_matches_the_fingerprint_of_another(shared):
    names = ("aws_hospital", "nav2_depot", "willow", "nav2_tb3_sandbox", "mit_stata_basement")
    paths = [next((shared / "maps" / name).glob("*.yaml")) for name in names]
    grids = [load_map(path) for path in (*paths, *sorted(shared.glob("bench/grid50_e[12]*.yaml")))]
    fingerprints = {grid: fingerprint_of(grid, 50) for grid in grids}
    for ours, theirs in itertools.product(grids, grids):
        assert bool(fingerprint_mismatch(fingerprints[ours], theirs, 50)) == (ours is not theirs)
