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
from netsynth_ros.model.grid import Array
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
    replacement_seconds: float = 0.25  # The time of one for all that a lost sensor did.
    # What one sensor usually gains, in squared sensing radii, and the seconds that it takes.
    usual_gain: float = 0.1
    usual_seconds: float = 0.01
    max_nodes: int = 4  # The most sensors in one query.
    max_failures: int = 12  # After so many useless queries in a row, the rest is left to others.


PARAMETERS = ResidualParameters()


def cover_residual_need(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Return the goals followed by sensors that SMC adds, until enough floor is covered."""
    if (deficit := problem.coverage_deficit(goals)) <= 0:
        return goals
    layout = WorkingLayout(problem, goals)
    sensors = deficit / (PARAMETERS.usual_gain * layout.sensing_radius**2)
    with QueryBatch(run, PARAMETERS.usual_seconds * sensors) as batch:
        search = _ResidualSearch(SampledCoverage(layout), batch)
        while deficit > 0 and search.cover(deficit):
            deficit = problem.coverage_deficit(layout.goals())
    return layout.goals()


def cover_damage(problem: Problem, places: Array, run: Run) -> Layout:
    """Return a sensor for the floor round each of these (n, 2) places, until enough is covered."""
    if not len(places) or (deficit := problem.coverage_deficit(Layout.at())) <= 0:
        return Layout.at()
    # If a sensor could stand at the very place again, all that it saw can be covered. Plans have
    # so little to spare that nothing less will do.
    is_exact = not (problem.site.placement_error or problem.site.inflation_radius)
    coverage = SampledCoverage(WorkingLayout(problem, Layout.at()), every_cell=is_exact)
    with QueryBatch(run) as batch:
        _ResidualSearch(coverage, batch).cover_around(places, deficit, is_exact)
    return coverage.layout.goals()


class _ResidualSearch:
    """Adds sensors to a layout, one window at a time on each worker."""

    def __init__(self, coverage: SampledCoverage, batch: QueryBatch) -> None:
        self.layout = layout = coverage.layout
        self._batch = batch
        self._coverage = coverage
        self._radius = layout.sensing_radius / self._coverage.stride  # in sample cells
        self._step = max(int(self._radius / PARAMETERS.samples_per_radius), 1)
        # The sample cells about which a query has been of no use.
        self._abandoned = np.zeros_like(self._coverage.floor)

    def cover(self, deficit: float) -> bool:
        """Add sensors until the estimate has gained `deficit` cells. Return whether it has."""
        coverage, batch = self._coverage, self._batch
        coverage.calibrate(deficit)
        failures = 0
        while coverage.deficit > 0 and failures < PARAMETERS.max_failures:
            while batch.has_capacity and (window := self._neediest_window()) is not None:
                self._submit(window, self._need_in(window))
            if (finished := batch.next_result()) is None:
                return False
            (window, crop), result = finished
            batch.run.progress("smc on the residual need")
            if self._add(result_layout(result, crop)):
                failures = 0
            else:
                failures += 1
                if not len(result.xy):
                    samples = coverage.samples(window)
                    self._abandoned[samples] |= coverage.uncovered_layers[samples] > 0
        return coverage.deficit <= 0

    def cover_around(self, places: Array, deficit: float, is_exact: bool) -> None:
        """Add a sensor for what each place could see, until the estimate has gained `deficit`."""
        coverage, layout = self._coverage, self.layout
        coverage.calibrate(deficit)
        is_split = layout.radio_components(layout.node_indices())[1].any()
        for xy in places:
            if coverage.deficit <= 0 or not self._batch.has_capacity:
                return
            window = layout.site.window(xy, layout.sensing_radius)
            need = (coverage.residual_need(window) > 0) & coverage.seen_from(window, xy)
            parts = layout.components_near(xy) if is_split else []
            spare = 0 if is_exact else max(need.sum() - coverage.deficit / coverage.stride**2, 1)
            is_replaced = (is_exact or len(parts) > 1) and self._replace(window, need, spare, parts)
            if not is_replaced and need.any():
                self._submit(window, need.astype(np.int8))
                if finished := self._batch.next_result():
                    self._add(result_layout(finished[1], finished[0][1]))

    def _replace(self, window: Window, need: Array, spare: float, parts: list[Array]) -> bool:
        """Try for one sensor that covers all but `spare` cells in need, and joins the parts."""
        crop, query = self._coverage.cover_query(
            window,
            need.astype(np.int8),
            components=parts if len(parts) > 1 else None,
            max_nodes=1,
            allowed_uncovered=int(spare),
        )
        result = self._batch.solve_one(query, PARAMETERS.replacement_seconds)
        return result is not None and self._add(result_layout(result, crop))

    def _neediest_window(self) -> Window | None:
        """Find the window with the most uncovered floor, away from those being solved."""
        coverage, step = self._coverage, self._step
        uncovered = coverage.uncovered_layers * ~self._abandoned
        for _, crop in self._batch.pending_tags:
            uncovered[coverage.samples(crop)] = 0
        samples = uncovered[::step, ::step].astype(np.float32)
        if not samples.any():  # The last few cells may lie between the samples.
            samples, step = uncovered.astype(np.float32), 1
        density = ndimage.uniform_filter(samples, math.ceil(self._radius / step), mode="constant")
        density *= samples > 0
        if not density.any():
            return None
        row, column = np.unravel_index(density.argmax(), density.shape)
        centre = np.array([column, row]) * step * coverage.stride + 0.5
        return self.layout.site.window(
            centre, PARAMETERS.window_radius * self.layout.sensing_radius
        )

    def _need_in(self, window: Window) -> Array:
        coverage = self._coverage
        need, samples = coverage.residual_need(window), coverage.samples(window)
        if not need.any():  # All that is uncovered here is so in a few layers only.
            need = (coverage.uncovered_layers[samples] > 0).astype(np.int8)
        return need * ~self._abandoned[samples]

    def _submit(self, window: Window, need: Array) -> None:
        # Fewer sensors than most cells need would cover none of those.
        nodes = min(int(np.median(need[need > 0])) if need.any() else 1, PARAMETERS.max_nodes)
        crop, query = self._coverage.cover_query(
            window,
            np.minimum(need, nodes),
            max_nodes=nodes,
            allowed_uncovered=1,
            maximise_coverage=True,
        )
        self._batch.submit_query((window, crop), query, PARAMETERS.seconds_per_node * nodes)

    def _add(self, sensors: Layout) -> bool:
        """Add those of the sensors that find a place. Return whether there were any."""
        self.layout.add(added := self.layout.settled(sensors.xy))
        self._coverage.update()
        return len(added) > 0
