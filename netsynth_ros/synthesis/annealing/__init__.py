"""Reduce the cost of a layout by simulated annealing.

The moves and the objective are in the package `search`; read its overview first. In short, a chain
adds, moves and removes sensors to maximise the floor that they cover minus a *price* for each, and
adjusts that price until just enough floor is covered. This package decides which chains to run.

Annealing proceeds in *rounds* of at most about a second, each at one temperature:

1. The site is cut into *tiles*, one for each worker, with bands between them that are too wide for
   sight or links to span. Goals in a band stay fixed for the round. With few goals there is only
   one tile.
2. Each tile becomes a `Patch`, and gets its part of the floor that may stay uncovered.
3. Chains anneal the patches in parallel. Where a tile has several workers, each runs a chain with
   its own seed, and the best result is taken.
4. The tiles' goals are merged, and their coverage is measured on every cell of the real map.

From round to round the temperature falls geometrically, and the sample cells on which coverage is
counted become denser. The samples and the bands lie elsewhere in every round, so that the layout
cannot overfit them. After cooling, greedy steps close the remaining gaps, and a few cold rounds on
every cell try for a cheaper layout. The result is kept only if it is no worse than the input.

Modules, in the order in which to read them:
    schedule: The entry points, and the cooling schedule.
    annealer: The state that lasts from round to round, and steps 1, 2 and 4.
    rounds: Step 3, on local threads or on a remote executor.
    tiles: The recursive bisection of step 1.
    parameters: The tuning values, with a profile for each class of problem.

The convex steps that follow annealing, which use no SMC:
    centring: Moves each goal to where it tolerates the largest placement error.
    contribution: The cells and links that depend on one node, for `centring`.
    tight_fit: Saves a sensor on a small site by moving all the others at once.
"""
