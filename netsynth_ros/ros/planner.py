"""The synthesis node's work with the solver: search for goals, and keep the plan verified."""

from __future__ import annotations

import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from netsynth_ros.deployment import jobs
from netsynth_ros.deployment.change import Change, build
from netsynth_ros.deployment.jobs import Assessment, Offer
from netsynth_ros.deployment.ledger import Ledger
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.ros.repair_loop import seconds_allowed
from netsynth_ros.ros.worker import Job, Worker

_SALVAGES = 5  # tries at fitting a late offer in, while the facts keep changing


@dataclass(frozen=True, eq=False)
class Checked:
    """An assessment, and what it is of."""

    assessment: Assessment
    grid: Grid
    revision: int
    geometry: Hashable


@dataclass
class _Search:
    job: Job
    grid: Grid
    facts: Hashable
    insists: bool  # its result is wanted even if it is no better than the plan
    best: Offer | None = None
    adopted: bool = False


class Planner:
    """A search publishes its first plan early, and then better ones.

    A claim, a placement, or a new map or spec in the first half of its time restarts it round the
    new facts. In the second half its result is fitted to them. After that, they are for repair.
    """

    def __init__(
        self, ledger: Ledger, worker: Worker, options: Options, settings: Mapping[str, Any]
    ) -> None:
        self.ledger, self.options = ledger, options
        self.grid: Grid | None = None
        self.checked: Checked | None = None
        self.problem = ""  # why this map and spec cannot be planned
        self.split_since: float | None = None  # when the plan's network fell into parts
        self._worker, self._settings = worker, settings
        self._made: tuple[Report, Hashable] = (Report(), None)  # how, and for which map and spec
        self._check: tuple[Job, Grid, int, Hashable] | None = None
        self._search: _Search | None = None
        self._wanted = not ledger.plan.nodes
        self._began: float | None = None
        self._salvage: Offer | None = None  # an offer to fit to facts that came too late for it
        self._salvages_left = _SALVAGES
        self._refused: Hashable = None
        self._keys: tuple[Plan | None, Hashable, Hashable] = (None, None, None)

    @property
    def searching(self) -> bool:
        """Whether a search is running or about to."""
        return self._wanted or self._search is not None

    @property
    def verified(self) -> bool:
        """Whether the assessment is of these very nodes on the newest map."""
        checked = self.checked
        return bool(checked and (checked.grid, checked.geometry) == (self.grid, self._geometry()))

    @property
    def status(self) -> str:
        """One of the statuses of the Plan message, in lower case."""
        if self.grid is None:
            return "waiting"
        if self.searching and not self.problem:
            return "planning"
        if not self.verified:
            return "checking"
        return "valid" if self.report().valid else "short"

    def report(self) -> Report:
        """The verifier's latest report, with the story of how the goals were found."""
        found = self.checked.assessment.report if self.checked else Report()
        made, made_for = self._made
        bound = made.lower_bound if made_for == (self.grid, self.ledger.plan.spec) else None
        notes = tuple(dict.fromkeys(found.notes + made.notes))
        return replace(
            found,
            method=made.method,
            seconds=made.seconds,
            stages=made.stages,
            lower_bound=bound,
            notes=notes,
        )

    def replan(self) -> None:
        """Search again round what is deployed or claimed."""
        if self._search:
            self._worker.cancel(self._search.job)
        self._search = self._began = self._salvage = self._refused = None
        self._wanted, self._salvages_left = True, _SALVAGES

    def adopt(self, change: Change, revision: int) -> None:
        """Apply a repair."""
        self.ledger.adopt(change, revision)
        self._made = (change.report, None)

    def step(self) -> None:
        """Collect what the worker has finished, and give it what is due."""
        if self.grid is None:
            return
        self._collect_check()
        if self.problem and self._refused != (self.grid, self._facts(), self.options):
            self.problem = ""
        if self._search:
            self._follow(self._search)
        if not self._worker.ready:
            return
        if self._wanted and not self.problem:
            self._start_search(self.grid)
        has_news = self.ledger.plan.nodes or not self.searching or self.problem
        if self._check is None and has_news and not self.verified:
            seconds = seconds_allowed(self.grid, None, self._settings["worker_grace"])
            job = self._worker.submit(jobs.assess, self.grid, self.ledger.plan, seconds=seconds)
            self._check = (job, self.grid, self.ledger.record.revision, self._geometry())

    def _collect_check(self) -> None:
        if self._check is None or not self._check[0].done:
            return
        (job, grid, revision, geometry), self._check = self._check, None
        if job.error:
            return
        self.checked = Checked(job.value, grid, revision, geometry)
        report = job.value.report
        self.split_since = (self.split_since or time.monotonic()) if report.parts > 1 else None
        if report.floor_area:
            self.ledger.amend(self.ledger.plan.frame_id, landmarks=job.value.landmarks)

    def _start_search(self, grid: Grid) -> None:
        now, options, plan = time.monotonic(), self.options, self.ledger.plan
        seconds = seconds_allowed(grid, options, self._settings["worker_grace"])
        first = self._began is None
        if self._began is None:
            self._began = now
        if self._salvage:
            job = self._worker.submit(
                jobs.rebase, grid, plan, options, self._salvage, seconds=seconds
            )
        else:
            left = max(options.time_limit - (now - self._began), options.time_limit / 2, 0.01)
            options = replace(options, time_limit=left)
            job = self._worker.submit(jobs.search, grid, plan, options, seconds=seconds)
        self._search = _Search(job, grid, self._facts(), insists=first)
        self._wanted = False

    def _follow(self, search: _Search) -> None:
        job, plan = search.job, self.ledger.plan
        same_facts = search.facts == self._facts()
        current = same_facts and search.grid == self.grid
        if job.value is not None:
            if current or (same_facts and not plan.nodes):
                if plan.nodes and not search.adopted and not self.verified:
                    return  # the offer cannot be compared with the plan yet
                self._consider(search, job.value)
            search.best, job.value = job.value, None
        assert self._began is not None
        early = time.monotonic() < self._began + (self.options.work or self.options.time_limit) / 2
        if not job.done:
            # Waiting for the first plan means that fast maps cannot starve the robots.
            if (
                search.best
                and not current
                and (early or (self.verified and not self.report().valid))
            ):
                self._worker.cancel(job)
            return
        self._search = self._salvage = None
        if job.refused:
            self.problem, self._refused = job.error, (search.grid, search.facts, self.options)
            self._wanted, self._began = not plan.nodes, None
        elif not self.ledger.plan.nodes or early:
            self._wanted = bool(job.error) or not current
        elif not job.error and not current and self._salvages_left:
            self._salvage, self._wanted = search.best, True
            self._salvages_left -= 1

    def _consider(self, search: _Search, offer: Offer) -> None:
        now, new = self.report(), offer.report
        better = new.valid and (
            (new.covered, -new.cost) > (now.covered, -now.cost)
            if self.ledger.plan.spec.budget
            else new.cost < now.cost
        )
        wanted = better or (search.insists and search.job.done and new.valid)
        if wanted or search.adopted or not self.ledger.plan.nodes or not now.valid:
            self.ledger.replan(offer.goals)
            search.adopted = True
            self._made = (new, (search.grid, self.ledger.plan.spec))

    def _geometry(self) -> Hashable:
        """All of the plan that an assessment depends on."""
        return self._current_keys()[1]

    def _facts(self) -> Hashable:
        """All of the plan that a search depends on."""
        return self._current_keys()[2]

    def _current_keys(self) -> tuple[Plan | None, Hashable, Hashable]:
        plan = self.ledger.plan
        if self._keys[0] is not plan:
            rules = (plan.spec, plan.unreachable)
            nodes = tuple((n.id, build(n), n.state == "deployed") for n in plan.live)
            fixed = tuple(node for node in plan.live if node.state != "planned")
            # A key that is unchanged stays the same object, which is far quicker to compare.
            new = ((rules, nodes), (rules, fixed))
            geometry, facts = (was if was == key else key for was, key in zip(self._keys[1:], new))
            self._keys = (plan, geometry, facts)
        return self._keys
