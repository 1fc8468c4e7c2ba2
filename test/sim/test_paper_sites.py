import itertools

import numpy as np
import pytest
from scipy import ndimage

from netsynth_ros import InputError
from netsynth_ros.sim.paper_sites import generate_site


def gamma(obstacles):
    """Compute the dispersion by convolution, independently of the code under test."""
    around = ndimage.convolve(obstacles.astype(int), np.ones((3, 3), int), mode="constant") - 1
    return around[obstacles].mean()


@pytest.mark.parametrize(
    ("size", "extent", "dispersions"),
    [(20, 0.05, range(6)), (20, 0.25, range(7)), (50, 0.05, range(8)), (50, 0.5, range(2, 8))],
)
def test_sites_have_the_extent_and_dispersion_asked_for(size, extent, dispersions):
    for dispersion in dispersions:
        grid = generate_site(size, extent, dispersion, seed=1)
        assert grid.cells.shape == (size, size) and grid.resolution == 1
        assert (grid.cells == 100).sum() == round(extent * size**2) == np.count_nonzero(grid.cells)
        assert gamma(grid.cells == 100) == pytest.approx(dispersion, abs=0.05 if dispersion else 0)


@pytest.mark.parametrize("request_", [(20, 0.15, 3), (20, 0.15, 6), (20, 0.25, 0)])
def test_the_seed_chooses_the_placement(request_):
    assert generate_site(*request_, seed=0) == generate_site(*request_, seed=0)
    assert len({generate_site(*request_, seed=seed) for seed in range(5)}) == 5


@pytest.mark.parametrize("count", range(2, 13))
def test_the_feasible_range_of_dispersion_matches_brute_force(count):
    chosen = np.array(list(itertools.combinations(range(16), count)))
    cells = np.array(np.divmod(np.arange(16), 4)).T
    touching = abs(cells[:, None] - cells).max(axis=2) == 1
    possible = touching[chosen[:, :, None], chosen[:, None, :]].sum(axis=(1, 2))
    for total in (possible.min(), possible.max()):
        assert gamma(generate_site(4, count / 16, total / count, 0).cells > 0) == total / count
    for total, word in ((possible.min() - 2, "least"), (possible.max() + 2, "most")):
        if total >= 0:
            with pytest.raises(InputError, match=f"cannot have dispersion .* the {word}"):
                generate_site(4, count / 16, total / count, 0)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [((20, 0, 3), "no obstacles"), ((20, 15, 3), "extent must be"), ((10**6, 0.1, 1), "size must")],
)
def test_invalid_arguments_are_refused(request_, cause):
    with pytest.raises(InputError, match=cause):
        generate_site(*request_, seed=0)
