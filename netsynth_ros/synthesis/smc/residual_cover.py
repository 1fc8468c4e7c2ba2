"""Cover the floor that a nearly complete layout lacks, where the most of it is.

This is the SMC repair after a loss or a change of the map. It also completes the hierarchy's plan,
whose sub-areas know nothing of the placement error. Each query is about the residual need in one
window, and the verifier's trials say when enough is covered.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.sampled_coverage import SampledCoverage
from netsynth_ros.synthesis.smc.solver_pool import QueryBatch
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, result_layout


@dataclass(frozen=True)
class ResidualParameters:
    """Tuning of the queries about the residual need."""

    window_radius: float = 1.0  # Half the side of a query's window, in sensing radii.
    samples_per_radius: int = 20  # How finely the uncovered floor is sampled to choose a window.
    seconds_per_node: float = 0.06  # The time of a query, for each sensor that it may place.
    max_nodes: int = 4  # The most sensors in one query.
    max_failures: int = 12  # After so many useless queries in a row, the rest is left to others.


PARAMETERS = ResidualParameters()


def cover_residual_need(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Return the goals followed by sensors that SMC adds, until enough floor is covered."""
    deficit = problem.coverage_deficit(goals)
    if deficit <= 0:
        return goals
    with QueryBatch(run) as batch:
        if not batch.start():
            return goals
        search = _ResidualSearch(WorkingLayout(problem, goals), batch)
        while deficit > 0 and search.cover(deficit):
            deficit = problem.coverage_deficit(search.layout.goals())
    return search.layout.goals()


class _ResidualSearch:
    """Adds sensors to a layout, one window at a time on each worker."""

    def __init__(self, layout: WorkingLayout, batch: QueryBatch) -> None:
        self.layout = layout
        self._batch = batch
        self._coverage = SampledCoverage(layout)
        self._stride = max(int(layout.sensing_radius / PARAMETERS.samples_per_radius), 1)
        # The cells about which a query has been of no use.
        self._abandoned = np.zeros(layout.site.floor.shape, bool)

    def cover(self, deficit: float) -> bool:
        """Add sensors until the estimate has gained `deficit` cells. Return whether it has."""
        coverage, batch = self._coverage, self._batch
        coverage.calibrate(deficit)
        failures = 0
        while coverage.deficit > 0 and failures < PARAMETERS.max_failures:
            while batch.has_capacity and (window := self._neediest_window()) is not None:
                self._submit(window)
            if (finished := batch.next_result()) is None:
                return False
            (window, crop), result = finished
            batch.run.progress("smc on the residual need")
            if self._add(result_layout(result, crop)):
                failures = 0
            else:
                failures += 1
                if not len(result.xy):
                    self._abandoned[window] |= coverage.uncovered_layers[window] > 0
        return coverage.deficit <= 0

    def _neediest_window(self) -> Window | None:
        """Find the window with the most uncovered floor, away from those being solved."""
        site, stride, radius = self.layout.site, self._stride, self.layout.sensing_radius
        uncovered = self._coverage.uncovered_layers * ~self._abandoned
        for _, crop in self._batch.pending_tags:
            uncovered[crop] = 0
        samples = uncovered[::stride, ::stride].astype(np.float32)
        if not samples.any():  # The last few cells may lie between the samples.
            samples, stride = uncovered.astype(np.float32), 1
        density = ndimage.uniform_filter(samples, math.ceil(radius / stride), mode="constant")
        density *= samples > 0
        if not density.any():
            return None
        row, column = np.unravel_index(density.argmax(), density.shape)
        centre = np.array([column, row]) * stride + 0.5
        return site.window(centre, PARAMETERS.window_radius * radius)

    def _submit(self, window: Window) -> None:
        layout, coverage = self.layout, self._coverage
        rows, columns = window
        corners = [(columns.start, rows.start), (columns.stop, rows.stop)]
        crop = layout.site.window(corners, layout.sensing_radius)
        need = coverage.residual_need(window)
        if not need.any():  # All that is uncovered here is so in a few layers only.
            need = (coverage.uncovered_layers[window] > 0).astype(np.int16)
        need *= ~self._abandoned[window]
        padding = [(a.start - b.start, b.stop - a.stop) for a, b in zip(window, crop)]
        # Fewer sensors than most cells need would cover none of those.
        nodes = min(int(np.median(need[need > 0])) if need.any() else 1, PARAMETERS.max_nodes)
        query = layout.make_query(
            crop,
            need=np.pad(np.minimum(need, nodes), padding),
            max_nodes=nodes,
            allowed_uncovered=1,
            maximise_coverage=True,
        )
        self._batch.submit_query((window, crop), query, PARAMETERS.seconds_per_node * nodes)

    def _add(self, sensors: Layout) -> bool:
        """Add those of the sensors that break no rule. Return whether there were any."""
        added = self.layout.add_allowed(sensors)
        self._coverage.update()
        return bool(added)
