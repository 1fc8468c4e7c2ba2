"""One round of annealing on one patch: a pure function, so that any executor can run it."""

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
from netsynth_ros.synthesis.runtime.batch import Batch
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch

_SLICE = 0.004  # nominal seconds between looks at the clock
_STIFFNESS = 1.5  # the power of aim over shortfall by which a tile may depart from the price
_PATIENCE = 5.0  # seconds beyond what one remote worker alone would need


@dataclass(frozen=True)
class Round:
    """What to anneal, and how. Prices and counts are in cells, whatever the stride."""

    patch: Patch
    goals: Layout
    weights: Array | None  # of the patch's cells, when they adapt
    stride: int
    layers: int
    connectivity: int
    price: float
    short: float  # at the start
    allowed: float
    surplus: float
    schedule: dict[str, Any]
    fill_budget: bool
    keep_best: bool  # end with the best layout seen, not the last
    seed: int
    effort: float  # seconds, or units of work if `repeatable`
    repeatable: bool
    shares_price: bool  # with other tiles, so that the allowance goes to where floor is dearest


@dataclass(frozen=True)
class Outcome:
    """Where a round ended. `short` is an estimate unless the stride was 1 and there is no error."""

    goals: Layout
    weights: Array | None  # relative to the price that the round began with
    price: float
    short: float
    cost: float


def run_rounds(tasks: list[Round], run: Run) -> list[Outcome]:
    """On the run's executor, or else on threads: the compiled search holds no GIL."""
    if run.executor is None:
        with ThreadPoolExecutor(run.workers) as threads:
            return list(threads.map(functools.partial(anneal_round, cancel=run.cancel), tasks))
    # A round that is lost leaves its goals as they were.
    outcomes = [Outcome(task.goals, None, task.price, math.inf, math.inf) for task in tasks]
    with Batch(run.share(1.0, _PATIENCE + sum(task.effort for task in tasks))) as batch:
        for index, task in enumerate(tasks):
            batch.submit(index, task.effort, anneal_round, task)
        while (finished := batch.collect()) is not None:
            index, outcome = finished
            outcomes[index] = outcome or outcomes[index]
    if run.left and all(outcome.short == math.inf for outcome in outcomes):
        run.note("no remote worker finished a round, so annealing went on on this machine")
        run.executor, run.workers = None, min(run.workers, usable_cores())
    return outcomes


def anneal_round(task: Round, cancel: threading.Event | None = None) -> Outcome:
    """Anneal until the effort is spent."""
    end = time.monotonic() + task.effort
    chain = Chain(task.patch, task.goals, task.stride, task.connectivity, task.seed, task.layers)
    # Landings that are new to the goals tell of changes far better than of the level.
    area, excess = chain.area, chain.short - task.short if task.patch.error else 0.0
    chain.rules["allowed"] = max(task.allowed + excess, 0) / area if task.allowed else 0
    chain.rules["fill_budget"] = task.fill_budget
    chain.tune(price=task.price / area, surplus=task.surplus / area, **task.schedule)
    totals, progress, weight = chain.totals, chain.progress, chain.search.field.weight
    if task.weights is not None:
        weight[:] = task.weights
    chain.anneal(0.0)  # which takes the start as the best so far
    aim, leanings = float(chain.rules["allowed"]) * area + task.surplus, []
    if task.shares_price:
        chain.tune(price_rate=0)
    while progress["work"] < task.effort if task.repeatable else time.monotonic() < end:
        if cancel is not None and cancel.is_set():
            break
        chain.anneal(min(_SLICE, task.effort / 8))
        if task.shares_price:
            ratio = (max(aim, 0) + task.price) / (chain.short + task.price)
            leanings.append(_STIFFNESS * min(max(math.log(ratio), -1), 1))
            chain.tune(price=task.price / area * math.exp(leanings[-1]))

    price, weights = float(chain.schedule["price"]) * area, None
    if leanings:
        price = task.price * math.exp(np.mean(leanings[len(leanings) // 2 :]))
    if task.weights is not None:
        price, weights = task.price, np.maximum(weight * np.float32(task.price / price), 1e-6)
    if task.keep_best:
        return Outcome(
            chain.best_goals(),
            weights,
            price,
            totals["best_short"] * area - excess,
            totals["best_cost"],
        )
    return Outcome(chain.goals(), weights, price, chain.short - excess, totals["cost"])
