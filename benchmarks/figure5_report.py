"""The figure, and the comparison with the paper's claims, from the rows that figure5.py wrote."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean, stdev
from typing import Any

from scipy import stats

from netsynth_ros.synthesis.baseline.regime import CHI, Regime
from netsynth_ros.views.figures import new_figure, save_figure

SIZES, EXTENTS, GAMMAS = (20, 50), (0.05, 0.15, 0.25, 0.5), tuple(range(8))
BETAS, METHODS = (2.0, 1.0, 0.5), ("smc", "milp", "auto")

Row = dict[str, Any]

_COLOURS = {
    "SMC clearly better": "#5b9bd5",
    "SMC slightly better": "#cfe2f5",
    "MILP slightly better": "#fde0c2",
    "MILP clearly better": "#f29a4a",
    "no such site": "#fff3a3",
    "no valid pair of results": "#eeeeee",
}
_SMC, _SMC_SLIGHTLY, _MILP_SLIGHTLY, _MILP, _IMPOSSIBLE, _MISSING = _COLOURS


@dataclass
class Cell:
    """One square of the figure: each method's runs on the placements where all are valid."""

    size: int
    extent: float
    gamma: int
    beta: float
    runs: dict[str, list[Row]]

    def mean(self, method: str, figure: str = "redundancy") -> float:
        """The mean over placements."""
        return fmean(run[figure] for run in self.runs[method])

    def verdict(self) -> str:
        """The paper's rule: comparable within 10%, or when the 95% intervals overlap."""
        smc, milp = self.mean("smc"), self.mean("milp")
        doubt = self._half_interval("smc") + self._half_interval("milp")
        if abs(smc - milp) <= max(0.1 * min(smc, milp), doubt):
            return _SMC_SLIGHTLY if smc < milp else _MILP_SLIGHTLY
        return _SMC if smc < milp else _MILP

    def _half_interval(self, method: str) -> float:
        values = [run["redundancy"] for run in self.runs[method]]
        n = len(values)
        return stats.t.ppf(0.975, n - 1) * stdev(values) / math.sqrt(n) if n > 1 else 0.0

    def regime(self) -> tuple[str, str]:
        """Its place in Table IV, and what the table says is best there."""
        free = round(self.size**2 * (1 - self.extent))
        gamma = "γ > 3" if self.gamma > 3 else "γ ≤ 3"
        if self.beta > 1:
            row = f"β > 1, {gamma}"
        elif 0.15 <= self.extent <= 0.25:
            row = f"β ≤ 1, extent 15 to 25%, {gamma}"
        else:
            row = f"β ≤ 1, extent {'< 15' if self.extent < 0.15 else '> 25'}%"
        best = Regime(self.extent, self.gamma, self.beta, free).best_methods()
        return f"{'≤' if free <= CHI else '>'} χ | {row}", "/".join(best).upper()


def cells_of(rows: list[Row]) -> list[Cell]:
    """The squares that have a valid plan from both of the paper's methods."""
    grouped: dict[Any, dict[str, dict[int, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        if row["possible"] and row["valid"]:
            grouped[_square(row)][row["method"]][row["placement"]] = row
    cells = []
    for square, methods in sorted(grouped.items()):
        shared = set.intersection(*map(set, methods.values()))
        if shared and {"smc", "milp"} <= methods.keys():
            runs = {name: [found[p] for p in sorted(shared)] for name, found in methods.items()}
            cells.append(Cell(*square, runs))
    return cells


def _square(row: Row) -> tuple[int, float, int, float]:
    return row["size"], row["extent"], row["gamma"], row["beta"]


def comparison(rows: list[Row]) -> str:
    """Markdown tables: the runs, Table IV against our results, and redundancy by beta."""
    cells = cells_of(rows)
    return "\n\n".join(map("\n".join, (_runs(rows), _table_iv(cells), _by_beta(cells))))


def _table(header: str, lines: list[str]) -> list[str]:
    return [f"| {header} |", "|---" * (header.count("|") + 1) + "|", *(f"| {s} |" for s in lines)]


def _runs(rows: list[Row]) -> list[str]:
    lines = []
    for size, method in itertools.product(SIZES, METHODS):
        runs = [r for r in rows if r["possible"] and (r["size"], r["method"]) == (size, method)]
        if runs:
            lines.append(
                f"{size} | {method} | {runs[0]['time_limit']:g} | "
                f"{fmean(r['seconds'] for r in runs):.1f} | {len(runs)} | "
                f"{sum(r['valid'] for r in runs)} | {sum(r['fell_back'] for r in runs)}"
            )
    return _table("size | method | limit, s | mean, s | runs | valid | fell back on greedy", lines)


def _ratio(cells: list[Cell], a: str, b: str, figure: str) -> float:
    both = [cell for cell in cells if a in cell.runs]
    ratios = [cell.mean(a, figure) / cell.mean(b, figure) for cell in both]
    return geometric_mean(ratios) if ratios else math.nan


def _table_iv(cells: list[Cell]) -> list[str]:
    regimes = defaultdict(list)
    for cell in cells:
        regimes[cell.regime()].append(cell)
    lines = []
    for (regime, claim), members in sorted(regimes.items()):
        ratio = _ratio(members, "smc", "milp", "redundancy")
        comparable = 1 / 1.1 <= ratio <= 1.1
        agrees = {"SMC": ratio < 1, "MILP": ratio > 1}.get(claim, comparable)
        verdicts = Counter(cell.verdict() for cell in members)
        ties = verdicts[_SMC_SLIGHTLY] + verdicts[_MILP_SLIGHTLY]
        lines.append(
            f"{regime} | {claim} | {ratio:.2f} | {_ratio(members, 'smc', 'milp', 'nodes'):.2f} | "
            f"{verdicts[_SMC]} / {ties} / {verdicts[_MILP]} | "
            f"{'yes' if agrees else 'no, but within 10%' if comparable else 'no'}"
        )
    return _table(
        "free cells | regime | paper's best | redundancy, smc ÷ milp | nodes, smc ÷ milp | "
        "squares: SMC better / comparable / MILP better | agrees",
        lines,
    )


def _by_beta(cells: list[Cell]) -> list[str]:
    lines = []
    for size, beta in itertools.product(SIZES, BETAS):
        if members := [cell for cell in cells if (cell.size, cell.beta) == (size, beta)]:
            claimed = 2 if beta >= 1 else 4
            within = sum(min(c.mean("smc"), c.mean("milp")) <= claimed for c in members)
            means = [[c.mean(m) for c in members if m in c.runs] or [math.nan] for m in METHODS]
            lines.append(
                f"{size} | {beta:g} | {' / '.join(f'{fmean(values):.2f}' for values in means)} | "
                f"{claimed} | {within} of {len(members)} | "
                f"{_ratio(members, 'auto', 'smc', 'nodes'):.2f} | "
                f"{_ratio(members, 'auto', 'milp', 'nodes'):.2f}"
            )
    return _table(
        "size | β | redundancy: smc / milp / auto | paper's best is mostly under | "
        "squares where smc or milp is | nodes, auto ÷ smc | nodes, auto ÷ milp",
        lines,
    )


def save_figure5(rows: list[Row], path: Path) -> None:
    """A panel for each size and beta; each square shows the redundancy of the three methods."""
    from matplotlib.patches import Patch, Rectangle

    cells = {(c.size, c.extent, c.gamma, c.beta): c for c in cells_of(rows)}
    impossible = {_square(row)[:3] for row in rows if not row["possible"]}
    limits = {row["size"]: f", {row['time_limit']:g} s a run" for row in rows}
    figure = new_figure(13, 6.8)
    figure.subplots_adjust(0.055, 0.14, 0.99, 0.88, 0.12, 0.4)
    panels = figure.subplots(len(SIZES), len(BETAS)).ravel()
    for axes, (size, beta) in zip(panels, itertools.product(SIZES, BETAS)):
        for (y, extent), gamma in itertools.product(enumerate(EXTENTS), GAMMAS):
            cell = cells.get((size, extent, gamma, beta))
            empty = _IMPOSSIBLE if (size, extent, gamma) in impossible else _MISSING
            colour = _COLOURS[cell.verdict() if cell else empty]
            axes.add_patch(Rectangle((gamma - 0.5, y - 0.5), 1, 1, fc=colour, ec="white"))
            if cell:
                axes.text(gamma, y, _square_text(cell), ha="center", va="center", size=7.5)
        axes.set(xlim=(-0.5, len(GAMMAS) - 0.5), ylim=(-0.5, len(EXTENTS) - 0.5), xticks=GAMMAS)
        axes.set_yticks(range(len(EXTENTS)), [f"{extent:.0%}" for extent in EXTENTS])
        axes.set(xlabel="dispersion γ", ylabel="obstacle extent" if beta == BETAS[0] else "")
        axes.set_title(f"{size} × {size}, β = {beta:g}{limits.get(size, '')}", size=10)
        axes.spines[:].set_visible(False)
    figure.suptitle(
        "Redundancy, relays included. Top to bottom: smc, milp, auto (* a run fell back on greedy)"
    )
    keys = [Patch(color=colour, label=label) for label, colour in _COLOURS.items()]
    figure.legend(handles=keys, loc="lower center", ncol=len(keys), frameon=False)
    save_figure(figure, path)


def _square_text(cell: Cell) -> str:
    return "\n".join(
        f"{cell.mean(method):.2f}" + "*" * any(run["fell_back"] for run in cell.runs[method])
        for method in METHODS
        if method in cell.runs
    )
