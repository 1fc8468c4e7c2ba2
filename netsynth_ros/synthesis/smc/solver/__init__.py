"""An SMC solver that places nodes on one small crop of the map.

Satisfiability modulo convex optimisation (SMC) works like lazy SMT. Each Boolean literal stands for
convex constraints on node positions, such as "node 2 covers this cell". Z3 proposes a model. A
convex solver then finds positions at which the model's literals hold, or returns an infeasibility
certificate: a few literals that cannot hold together, which Z3 learns as a clause.

The full formula would be far too large, so it is built by counterexample-guided abstraction
refinement (CEGAR). It starts with a few witness cells and no obstacles. Whenever the positions
break a rule that the formula does not yet state, the clause for that case is added.

All lengths are in cells, and positions are (x, y) from the crop's lower left corner.

The files, from the interface down:

    query.py         What the solver is asked, what it returns, and its budget of time.
    min_nodes.py     The search for the smallest number of nodes that satisfies a query.
    max_coverage.py  The search for the most floor that a given number of nodes can cover.
    loop.py          The refinement loop for one number of nodes. Start reading here.
    literals.py      The literals, and the convex constraints that each stands for.
    witnesses.py     The choice of witness cells, and the lower bound that they give.
    formula.py       The clauses, and the reduction of a model to the literals that matter.
    sat.py           A thin wrapper around Z3.
    theory.py        The theory solver: every geometric check of literals, with its caches.
    wall_links.py    The test of a link under walls, and the clauses for one that fails.
    link_screen.py   The quick screen for such links.
    convex.py        The cone program for the positions, and its infeasibility certificates.
    shadows.py       Kernels for the half-planes that avoid an obstacle, and the quick screen.
    polygons.py      Kernels for clipping convex polygons.
    viewsheds.py     Kernels for the cells that a sensor sees.
"""
