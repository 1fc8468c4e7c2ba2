"""The compiled local search that adds, moves and removes nodes.

This package is one chain of simulated annealing on one crop of the map. `annealing` runs many
chains under a cooling schedule, and `greedy` uses the same moves to build and prune a first plan.

Objective. The coverage requirement is handled by Lagrangian relaxation. A sensor's *gain* is the
floor that it helps to cover, given all other nodes. The *price* is the Lagrange multiplier: the
gain that a node of cost 1 must have to be worth keeping. The search maximises the *profit*,
gain - price * cost. After each sweep over the nodes, the price rises if more floor is covered than
the spec asks for, which drives nodes out, and falls if less is. Links, separation, stock and the
robots' passage are hard constraints, which every move respects.

Moves. The main move removes one node, lets it take a short Metropolis walk, and puts it back where
the walk ends, or leaves it out if it makes no profit there. Birth and death moves add or remove a
few sensors together, because a cell that needs k sensors is not covered by one.

Sampling. Coverage is counted on *sample cells*: every `stride`-th cell in each direction. Line of
sight always uses the full grid. Under a placement error there are several *layers* of sample
cells. Each goal has a different placement sample in each layer, so its gain is an average.

Lengths are in cells of the crop, and angles in radians. Work is in *nominal seconds*: a count of
operations that is scaled to resemble time, but is the same on every machine.

The Python side, which is where to start reading:
    patch: Crops the site and the fixed nodes to a self-contained `Patch`.
    chain: `Chain` allocates the state for a patch, runs the kernels and returns layouts.

The numba kernels, from the top down:
    sweeps: The outer loops (annealing, greedy growth, pruning) and the price update.
    moves: The shift, birth and death moves.
    proposals: The random poses that a walk tries.
    objective: The coverage counts, and a sensor's gain.
    viewshed_cache: The sample cells that are visible from a pose.
    connectivity: Whether the network stays connected or biconnected after a move.
    network: The table of nodes, its spatial index, and the test for a link.
    random_numbers: The chain's own generator, and the Metropolis criterion.
    state: The arrays and records that all of these share.
"""
