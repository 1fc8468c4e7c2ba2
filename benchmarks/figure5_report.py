"""Draw Figure 5 and compare it with the paper's claims, from the rows that figure5.py wrote.

The figure has a square for each combination of size, obstacle extent, dispersion (gamma) and range
ratio (beta). The paper's Table IV names the better method for each regime, or group of squares.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean, stdev
from typing import Any

from scipy import stats

from netsynth_ros.synthesis.baseline.regime import MAX_MILP_ELEMENTS, Regime
from netsynth_ros.views.figures import new_figure, save_figure

SIZES = (20, 50)
EXTENTS = (0.05, 0.15, 0.25, 0.5)
GAMMAS = tuple(range(8))
BETAS = (2.0, 1.0, 0.5)
METHODS = ("smc", "milp", "search")
COMPARABLE = 0.1  # The paper calls two methods comparable if they differ by this share or less.

Row = dict[str, Any]  # one line of results.jsonl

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
class Square:
    """One square of the figure. Its first four fields are those of `figure5.Case`.

    Attributes:
        runs: Each method's rows, for the placements on which every method's plan is valid.
    """

    size: int
    extent: float
    gamma: int
    beta: float
    runs: dict[str, list[Row]]

    def mean(self, method: str, metric: str = "redundancy") -> float:
        """Return the mean of one of a method's metrics over the placements."""
        return fmean(run[metric] for run in self.runs[method])

    def verdict(self) -> str:
        """Return the label that says which method has the lower redundancy, and how clearly.

        As in the paper, the lead is slight if it is within 10%, or if the 95% intervals overlap.
        """
        smc = self.mean("smc")
        milp = self.mean("milp")
        uncertainty = self._half_interval("smc") + self._half_interval("milp")
        if abs(smc - milp) <= max(COMPARABLE * min(smc, milp), uncertainty):
            return _SMC_SLIGHTLY if smc < milp else _MILP_SLIGHTLY
        return _SMC if smc < milp else _MILP

    def _half_interval(self, method: str) -> float:
        """Return half the width of the 95% confidence interval of the mean redundancy."""
        values = [run["redundancy"] for run in self.runs[method]]
        n = len(values)
        return stats.t.ppf(0.975, n - 1) * stdev(values) / math.sqrt(n) if n > 1 else 0.0

    def regime(self) -> tuple[str, str]:
        """Return the square's regime in Table IV, and the method that the table names for it."""
        free = round(self.size**2 * (1 - self.extent))
        gamma = "γ > 3" if self.gamma > 3 else "γ ≤ 3"
        if self.beta > 1:
            row = f"β > 1, {gamma}"
        elif 0.15 <= self.extent <= 0.25:
            row = f"β ≤ 1, extent 15 to 25%, {gamma}"
        else:
            row = f"β ≤ 1, extent {'< 15' if self.extent < 0.15 else '> 25'}%"
        best = Regime(self.extent, self.gamma, self.beta, free).best_methods()
        return f"{'≤' if free <= MAX_MILP_ELEMENTS else '>'} χ | {row}", "/".join(best).upper()


def squares_of(rows: list[Row]) -> list[Square]:
    """Return the squares that have a valid plan from both of the paper's methods."""
    grouped: dict[Any, dict[str, dict[int, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        if row["possible"] and row["valid"]:
            grouped[_square_key(row)][row["method"]][row["placement"]] = row
    squares = []
    for key, methods in sorted(grouped.items()):
        shared = set.intersection(*map(set, methods.values()))
        if shared and {"smc", "milp"} <= methods.keys():
            runs = {name: [found[p] for p in sorted(shared)] for name, found in methods.items()}
            squares.append(Square(*key, runs))
    return squares


def _square_key(row: Row) -> tuple[int, float, int, float]:
    return row["size"], row["extent"], row["gamma"], row["beta"]


def comparison(rows: list[Row]) -> str:
    """Return three Markdown tables: the runs, Table IV against the results, and each beta."""
    squares = squares_of(rows)
    tables = (_runs_table(rows), _regime_table(squares), _beta_table(squares))
    return "\n\n".join("\n".join(lines) for lines in tables)


def _table(header: str, lines: list[str]) -> list[str]:
    return [f"| {header} |", "|---" * (header.count("|") + 1) + "|", *(f"| {s} |" for s in lines)]


def _runs_table(rows: list[Row]) -> list[str]:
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


def _ratio(squares: list[Square], a: str, b: str, metric: str) -> float:
    """Return the geometric mean over the squares of method a's metric divided by method b's."""
    both = [square for square in squares if a in square.runs]
    ratios = [square.mean(a, metric) / square.mean(b, metric) for square in both]
    return geometric_mean(ratios) if ratios else math.nan


def _regime_table(squares: list[Square]) -> list[str]:
    regimes = defaultdict(list)
    for square in squares:
        regimes[square.regime()].append(square)
    lines = []
    for (regime, claim), members in sorted(regimes.items()):
        ratio = _ratio(members, "smc", "milp", "redundancy")
        comparable = 1 / (1 + COMPARABLE) <= ratio <= 1 + COMPARABLE
        agrees = {"SMC": ratio < 1, "MILP": ratio > 1}.get(claim, comparable)
        verdicts = Counter(square.verdict() for square in members)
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


def _beta_table(squares: list[Square]) -> list[str]:
    lines = []
    for size, beta in itertools.product(SIZES, BETAS):
        if members := [square for square in squares if (square.size, square.beta) == (size, beta)]:
            claimed = 2 if beta >= 1 else 4  # the paper's usual limit on the best redundancy
            within = sum(min(s.mean("smc"), s.mean("milp")) <= claimed for s in members)
            means = [[s.mean(m) for s in members if m in s.runs] or [math.nan] for m in METHODS]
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
    """Draw a panel for each size and beta, with the three methods' redundancy in each square."""
    from matplotlib.patches import Patch, Rectangle

    squares = {(s.size, s.extent, s.gamma, s.beta): s for s in squares_of(rows)}
    impossible = {_square_key(row)[:3] for row in rows if not row["possible"]}
    limits = {row["size"]: f", {row['time_limit']:g} s a run" for row in rows}
    figure = new_figure(13, 6.8)
    figure.subplots_adjust(0.055, 0.14, 0.99, 0.88, 0.12, 0.4)
    panels = figure.subplots(len(SIZES), len(BETAS)).ravel()
    for axes, (size, beta) in zip(panels, itertools.product(SIZES, BETAS)):
        for (y, extent), gamma in itertools.product(enumerate(EXTENTS), GAMMAS):
            square = squares.get((size, extent, gamma, beta))
            empty = _IMPOSSIBLE if (size, extent, gamma) in impossible else _MISSING
            colour = _COLOURS[square.verdict() if square else empty]
            axes.add_patch(Rectangle((gamma - 0.5, y - 0.5), 1, 1, fc=colour, ec="white"))
            if square:
                axes.text(gamma, y, _square_text(square), ha="center", va="center", size=7.5)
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


def _square_text(square: Square) -> str:
    lines = []
    for method in METHODS:
        if method in square.runs:
            star = "*" if any(run["fell_back"] for run in square.runs[method]) else ""
            lines.append(f"{square.mean(method):.2f}{star}")
    return "\n".join(lines)
