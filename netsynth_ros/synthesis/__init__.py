"""The methods that choose where nodes go.

Start at `pipeline`, which has the entry points. Every method takes a `Problem` (a site and the
nodes that stay) and a `Run` (the time or work to spend), and returns a `Layout` of goals.

Modules:
    pipeline: `synthesize` and `repair`, and the order of their stages.
    request_check: Refuses requests that cannot be solved.
    problem: What the methods solve, and how their results are graded.
    method: Which solver a run uses, and for what.
    stages: The steps that each method takes on one storey.
    storey_builder: The nodes that stay on one storey.
    lanes: Divides the time, the workers and the supply among the storeys.
    plan_builder: Joins the storeys' goals into one network, and makes a verified plan.
    thrift: Gives up the floor that cannot be seen.
    local_repair: Withdraws and replaces nodes, and keeps changes close to the damage.
    local_search: Completes a layout greedily, and anneals it.
    nearest_place: Where one more node keeps the rules of placement.

Packages:
    greedy: Adds sensors greedily, and prunes goals.
    network: Adds and removes relays, on one storey or on many.
    annealing: Simulated annealing: the cooling schedule, and its parallel rounds.
    search: The compiled moves that `greedy` and `annealing` run.
    smc: The paper's method, satisfiability modulo convex optimisation.
    baseline: The paper's mixed-integer baseline.
    bound: The lower bound on a plan's cost.
    proofs: Proofs that a spec cannot be met, or that a repair is minimal.
    runtime: Budgets, worker pools, clusters and compilation.
"""
