"""The SAT solver: Z3 over hashable literals, with preferences that yield when they conflict.

Preferences are passed to Z3 as assumptions. When they cannot all hold, the unsat core tells which
of them to drop.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import z3

from netsynth_ros.synthesis.smc.solver.query import QueryStatus, SolverBudget


@dataclass(frozen=True)
class SatParameters:
    """Tuning of the calls to Z3, whose work is measured in its own resource units (rlimit)."""

    first_rlimit: int = 200_000  # The units that one check may use. It doubles if they run out.
    max_rlimit: int = 800_000  # It stops doubling here, so that the budget is still looked at.
    work_per_check: float = 8e-4  # Nominal seconds for one turn of the SMC loop.
    work_per_unit: float = 1.5e-7  # Nominal seconds for one resource unit.


PARAMETERS = SatParameters()


class SatSolver:
    """An incremental SAT solver in which any hashable value can be a literal.

    It calls Z3's C API directly, because the Python operators are 50 times slower.

    Args:
        budget: The budget that each check is charged to.
        context: A Z3 context that only this query uses. In a shared one, the search would depend
            on what the process has solved before.
    """

    def __init__(self, budget: SolverBudget, context: z3.Context) -> None:
        self._budget = budget
        self._context = context
        self._ref = context.ref()
        self._solver = z3.SolverFor("QF_FD", ctx=context)
        self._sort = z3.BoolSort(context)
        # Z3 counts references, so these wrappers also keep the expressions alive.
        self._variables: dict[Hashable, Any] = {}
        self._negations: dict[Hashable, Any] = {}
        self._rlimit = 0
        self._model: Any = None
        self._units_used = self._read_units_used() if budget.repeatable else 0

    def _variable(self, literal: Hashable) -> Any:
        if literal not in self._variables:
            name = z3.Z3_mk_int_symbol(self._ref, len(self._variables))
            ast = z3.Z3_mk_const(self._ref, name, self._sort.ast)
            self._variables[literal] = z3.BoolRef(ast, self._context)
        return self._variables[literal].ast

    def _negation(self, literal: Hashable) -> Any:
        if literal not in self._negations:
            ast = z3.Z3_mk_not(self._ref, self._variable(literal))
            self._negations[literal] = z3.BoolRef(ast, self._context)
        return self._negations[literal].ast

    def add_implication(
        self, premises: Iterable[Hashable], options: Iterable[Hashable] = ()
    ) -> None:
        """Require one of the options whenever all the premises hold.

        With no options, this forbids the premises from holding together.
        """
        terms = [*map(self._negation, premises), *map(self._variable, options)]
        self._assert(z3.Z3_mk_or(self._ref, len(terms), _ast_array(terms)))

    def add_exclusion(self, literal: Hashable, others: Sequence[Hashable]) -> None:
        """Require that none of the others holds whenever the literal does."""
        if others:
            terms = _ast_array([self._variable(other) for other in others])
            some = z3.BoolRef(z3.Z3_mk_or(self._ref, len(others), terms), self._context)
            none = z3.BoolRef(z3.Z3_mk_not(self._ref, some.ast), self._context)
            clause = z3.Z3_mk_or(self._ref, 2, _ast_array([self._negation(literal), none.ast]))
            self._assert(clause)

    def add_at_least(self, count: int, options: Sequence[Hashable]) -> None:
        """Require that at least `count` of the options hold."""
        if count == 1 or not options:
            return self.add_implication((), options)
        terms = _ast_array([self._variable(option) for option in options])
        self._assert(z3.Z3_mk_atleast(self._ref, len(options), terms, count))

    def _assert(self, formula: Any) -> None:
        z3.Z3_solver_assert(self._ref, self._solver.solver, formula)

    def check(self, preferences: list[list[Any]], reserve: float) -> tuple[QueryStatus, set[Any]]:
        """Find a model that keeps as many of the preferred literals true as is easily done.

        Args:
            preferences: Lists of literals, in rising order of priority.
            reserve: The search gives up when only this many seconds of the budget are left.

        Returns:
            The status, and the preferred literals that the model was made to satisfy.
        """
        # The unsat core names Z3 expressions, so each level is keyed by their addresses.
        levels = [
            {self._variable(literal).value: literal for literal in level} for level in preferences
        ]
        rlimit = PARAMETERS.first_rlimit
        while self._budget.left > reserve:
            assumptions = [literal for level in levels for literal in level.values()]
            result = self._check_assuming(assumptions, rlimit)
            if result == z3.Z3_L_TRUE:
                self._model = self._solver.model()
                return QueryStatus.SAT, set(assumptions)
            if result == z3.Z3_L_UNDEF:
                rlimit = min(2 * rlimit, PARAMETERS.max_rlimit)
                levels = []  # Refuting a mere preference is not worth a long search.
                continue
            core = self._unsat_core() if assumptions else []
            if not core:
                return QueryStatus.UNSAT, set()
            lowest = next(level for level in levels if any(address in level for address in core))
            for address in core:
                lowest.pop(address, None)
        return QueryStatus.UNKNOWN, set()

    def _check_assuming(self, assumptions: list[Any], rlimit: int) -> int:
        if rlimit != self._rlimit:
            self._solver.set("rlimit", rlimit)
            self._rlimit = rlimit
        terms = _ast_array([self._variables[literal].ast for literal in assumptions])
        result = z3.Z3_solver_check_assumptions(
            self._ref, self._solver.solver, len(assumptions), terms
        )
        if self._budget.repeatable:
            before = self._units_used
            self._units_used = self._read_units_used()
            units = (self._units_used - before) % 2**32  # Z3's counter wraps around.
            self._budget.spend(PARAMETERS.work_per_check + PARAMETERS.work_per_unit * units)
        return int(result)

    def _read_units_used(self) -> int:
        statistics = self._solver.statistics()
        for index in reversed(range(len(statistics))):
            if z3.Z3_stats_get_key(self._ref, statistics.stats, index) == "rlimit count":
                return int(statistics[index][1])
        return 0

    def _unsat_core(self) -> list[int]:
        """Return the addresses of the assumptions that the last check found to conflict."""
        core = self._solver.unsat_core()
        return [z3.Z3_ast_vector_get(self._ref, core.vector, i).value for i in range(len(core))]

    def is_true(self, literal: Hashable) -> bool:
        """Return whether the last model makes the literal true."""
        declaration = z3.Z3_get_app_decl(self._ref, self._variables[literal].ast)
        value = z3.Z3_model_get_const_interp(self._ref, self._model.model, declaration)
        return bool(value) and z3.Z3_get_bool_value(self._ref, value) == z3.Z3_L_TRUE


def _ast_array(terms: list[Any]) -> Any:
    return (z3.Ast * len(terms))(*terms)
