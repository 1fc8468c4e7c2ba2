"""Planning by satisfiability modulo convex optimisation (SMC).

The method follows Ghosh et al., "Rapid Top-Down Synthesis of Large-Scale IoT Networks", which this
package calls "the paper". An SMC solver pairs a SAT solver, for which node covers or links to what,
with a convex solver for the positions. It is exact but only scales to small areas. So the site is
planned as many small queries, which may run side by side. docs/smc.md has the details.

The stages of the method `smc`, in the order in which they run:

    hierarchy.py        Covers the floor one sub-area at a time. Start reading here.
    completion.py       Runs the next three stages, and greedy steps if they fail. A repair is this.
    residual_cover.py   Covers the holes that remain, the largest first.
    relay_repair.py     Adds relays that join the components of the network.
    relay_reduction.py  Replaces small groups of relays by fewer.
    goal_reduction.py   Removes goals, and moves the others to cover what they saw.

What the stages share:

    working_layout.py   The layout being revised. It builds queries and checks their results.
    placeable_cells.py  Where a node would block no passage.
    sampled_coverage.py A quick estimate of the coverage, on sample cells.
    solver_pool.py      Runs queries, here or in worker processes.
    solver/             The SMC solver, which answers one query.

Lengths and positions are in cells of the grid throughout. "Nominal seconds" are the estimated
costs that a step charges to a work budget, which replaces the clock in a repeatable run.
"""
