"""Run the chains of one round of annealing, on local threads or on a remote executor.

`anneal_patch` depends on nothing but its task, which can be pickled. Under a work budget, it
therefore gives the same result wherever it runs.
"""

from __future__ import annotations

import functools
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.options import usable_cores
from netsynth_ros.synthesis.annealing.parameters import ROUND
from netsynth_ros.synthesis.runtime.batch import Batch
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch
from netsynth_ros.synthesis.search.sweeps import SWEEPS


@dataclass(frozen=True)
class PatchTask:
    """One chain's work in one round. Prices and areas are in cells, whatever the stride.

    Attributes:
        patch: What to anneal.
        goals: The movable nodes, in cells of the site.
        weights: The adaptive weights of the patch's cells, or None if all cells count alike.
        stride: The spacing of the sample cells, in cells.
        layers: Placement samples for each goal.
        connectivity: 1 to keep the network connected, 2 for biconnected, 0 to ignore links.
        price: The gain that a node of cost 1 must have, at the start.
        uncovered: The patch's uncovered floor at the start.
        allowed_uncovered: The patch's floor that may stay uncovered.
        extra_uncovered: How far above that the price aims; may be negative.
        schedule: Further fields of the search's schedule, such as the temperature.
        fill_budget: Whether to seek the most floor from `patch.max_goals`, not the lowest cost.
        keep_best: Whether to return the best layout that was seen, instead of the last.
        seed: The chain's seed.
        effort: How long to anneal: seconds, or nominal seconds if `repeatable`.
        repeatable: Whether the run has a work budget in place of a time limit.
        shares_price: Whether to stay near `price`, which other tiles have too, instead of letting
            the price drift until this tile alone meets its target.
    """

    patch: Patch
    goals: Layout
    weights: Array | None
    stride: int
    layers: int
    connectivity: int
    price: float
    uncovered: float
    allowed_uncovered: float
    extra_uncovered: float
    schedule: dict[str, Any]
    fill_budget: bool
    keep_best: bool
    seed: int
    effort: float
    repeatable: bool
    shares_price: bool


@dataclass(frozen=True)
class PatchResult:
    """Where a chain ended.

    Attributes:
        goals: The movable nodes, in cells of the site.
        weights: The new adaptive weights, scaled to go with the task's price; or None.
        price: The price that the chain proposes for the next round, in cells.
        uncovered: The patch's uncovered cells. This is an estimate, unless the stride was 1 and
            there is no placement error. It is infinite if the task was lost.
        cost: The chain's total cost, for comparing chains on the same patch.
    """

    goals: Layout
    weights: Array | None
    price: float
    uncovered: float
    cost: float


def run_tasks(tasks: list[PatchTask], run: Run) -> list[PatchResult]:
    """Run the tasks in parallel, and return their results in the same order.

    Without an executor they run on threads, as the compiled search releases the GIL. If an executor
    finishes none of them, the run gives it up for later rounds.
    """
    if run.executor is None:
        with ThreadPoolExecutor(run.workers) as threads:
            return list(threads.map(functools.partial(anneal_patch, cancel=run.cancel), tasks))
    # A task that is lost leaves its goals as they were.
    results = [PatchResult(task.goals, None, task.price, math.inf, math.inf) for task in tasks]
    time_out = ROUND.remote_patience + sum(task.effort for task in tasks)
    with Batch(run.share(1.0, time_out)) as batch:
        for index, task in enumerate(tasks):
            batch.submit(index, task.effort, anneal_patch, task)
        while (finished := batch.collect()) is not None:
            index, result = finished
            results[index] = result or results[index]
    if run.remaining and all(result.uncovered == math.inf for result in results):
        run.note("no remote worker finished a round, so annealing went on on this machine")
        run.executor = None
        run.workers = min(run.workers, usable_cores())
    return results


def anneal_patch(task: PatchTask, cancel: threading.Event | None = None) -> PatchResult:
    """Anneal one patch until the task's effort is spent, or until `cancel` is set."""
    deadline = time.monotonic() + task.effort
    chain = Chain(task.patch, task.goals, task.stride, task.connectivity, task.seed, task.layers)
    cells_per_sample = chain.cells_per_sample
    # Resampled placement errors bias the uncovered count, so subtract the first offset and trust
    # only differences.
    offset = chain.uncovered_cells - task.uncovered if task.patch.error else 0.0
    allowed = max(task.allowed_uncovered + offset, 0) if task.allowed_uncovered else 0
    chain.rules["allowed_uncovered"] = allowed / cells_per_sample
    chain.rules["fill_budget"] = task.fill_budget
    chain.tune(
        price=task.price / cells_per_sample,
        extra_uncovered=task.extra_uncovered / cells_per_sample,
        **task.schedule,
    )
    if task.weights is not None:
        chain.search.field.weight[:] = task.weights
    chain.anneal(0.0)  # records the start as the best layout so far
    price = _spend_effort(chain, task, deadline, cancel)

    weights = None
    if task.weights is not None:
        # Only the ratio of weight to price matters. Tiles can be merged once the price is the same.
        rescaled = chain.search.field.weight * np.float32(task.price / price)
        weights = np.maximum(rescaled, SWEEPS.min_weight)
        price = task.price
    totals = chain.totals
    if task.keep_best:
        uncovered = totals["best_uncovered"] * cells_per_sample - offset
        return PatchResult(chain.best_goals(), weights, price, uncovered, totals["best_cost"])
    uncovered = chain.uncovered_cells - offset
    return PatchResult(chain.goals(), weights, price, uncovered, totals["cost"])


def _spend_effort(
    chain: Chain, task: PatchTask, deadline: float, cancel: threading.Event | None
) -> float:
    """Anneal in short slices, and return the price at which the chain settled, in cells.

    A chain's own price update is integral control, which meets the target at whatever price that
    takes. With a shared price, proportional control around the task's price replaces it.
    """
    cells_per_sample = chain.cells_per_sample
    target = float(chain.rules["allowed_uncovered"]) * cells_per_sample + task.extra_uncovered
    log_factors = []
    if task.shares_price:
        chain.tune(price_rate=0)
    while chain.progress["work"] < task.effort if task.repeatable else time.monotonic() < deadline:
        if cancel is not None and cancel.is_set():
            break
        chain.anneal(min(ROUND.work_slice, task.effort / ROUND.min_slices))
        if task.shares_price:
            # Adding one node's worth of floor to both sides steadies the ratio near 0.
            ratio = (max(target, 0) + task.price) / (chain.uncovered_cells + task.price)
            log_factors.append(ROUND.price_stiffness * min(max(math.log(ratio), -1), 1))
            chain.tune(price=task.price / cells_per_sample * math.exp(log_factors[-1]))
    if log_factors:
        return task.price * math.exp(np.mean(log_factors[len(log_factors) // 2 :]))
    return float(chain.schedule["price"]) * cells_per_sample
