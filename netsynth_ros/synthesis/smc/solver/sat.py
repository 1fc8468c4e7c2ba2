"""The Boolean side: Z3 over facts, with preferences that give way when they cannot hold."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import z3

from netsynth_ros.synthesis.smc.solver.question import Effort, Verdict

# Nominal seconds for one turn of the loop, and for one unit of Z3's resource count.
_TURN, _STEP = 2e-3, 1.5e-7
_FIRST_SLICE = 200_000


class Booleans:
    """Clauses over any hashable facts. Z3's C calls are used: its Python sugar is 50 times slower.

    A context of its own keeps the search the same whatever the process has solved before.
    """

    def __init__(self, effort: Effort, context: z3.Context) -> None:
        self._effort = effort
        self._context, self._ref = context, context.ref()
        self._solver = z3.SolverFor("QF_FD", ctx=context)
        self._sort = z3.BoolSort(context)
        self._true: dict[Hashable, Any] = {}
        self._false: dict[Hashable, Any] = {}
        self._slice = 0
        self._model: Any = None
        self._steps = self._steps_taken()

    def _literal(self, fact: Hashable) -> Any:
        if fact not in self._true:
            name = z3.Z3_mk_int_symbol(self._ref, len(self._true))
            ast = z3.Z3_mk_const(self._ref, name, self._sort.ast)
            self._true[fact] = z3.BoolRef(ast, self._context)
        return self._true[fact].ast

    def _negation(self, fact: Hashable) -> Any:
        if fact not in self._false:
            ast = z3.Z3_mk_not(self._ref, self._literal(fact))
            self._false[fact] = z3.BoolRef(ast, self._context)
        return self._false[fact].ast

    def implies(self, premises: Iterable[Hashable], options: Iterable[Hashable] = ()) -> None:
        """If all the premises hold, so does one of the options. With none, it is a conflict."""
        literals = [*map(self._negation, premises), *map(self._literal, options)]
        self._assert(z3.Z3_mk_or(self._ref, len(literals), _array(literals)))

    def rules_out(self, fact: Hashable, others: Sequence[Hashable]) -> None:
        """If the fact holds, none of the others does."""
        if others:
            literals = _array([self._literal(other) for other in others])
            some = z3.BoolRef(z3.Z3_mk_or(self._ref, len(others), literals), self._context)
            none = z3.BoolRef(z3.Z3_mk_not(self._ref, some.ast), self._context)
            clause = z3.Z3_mk_or(self._ref, 2, _array([self._negation(fact), none.ast]))
            self._assert(clause)

    def at_least(self, count: int, options: Sequence[Hashable]) -> None:
        if count == 1 or not options:
            return self.implies((), options)
        literals = _array([self._literal(option) for option in options])
        self._assert(z3.Z3_mk_atleast(self._ref, len(options), literals, count))

    def _assert(self, formula: Any) -> None:
        z3.Z3_solver_assert(self._ref, self._solver.solver, formula)

    def check(self, preferences: list[list[Any]], until: float) -> tuple[Verdict, set[Any]]:
        """Find a model, giving up when the effort left falls to `until`.

        `preferences` are ranks of facts, the weakest first. Returns those that hold for certain.
        """
        ranks = [{self._literal(fact).value: fact for fact in rank} for rank in preferences]
        allowance = _FIRST_SLICE
        while self._effort.left > until:
            assumed = [fact for rank in ranks for fact in rank.values()]
            result = self._check(assumed, allowance)
            if result == z3.Z3_L_TRUE:
                self._model = self._solver.model()
                return Verdict.SAT, set(assumed)
            if result == z3.Z3_L_UNDEF:
                allowance = min(2 * allowance, 4 * _FIRST_SLICE)
                ranks = []  # refuting a preference is not worth a long search
                continue
            core = self._core() if assumed else []
            if not core:
                return Verdict.UNSAT, set()
            weakest = next(rank for rank in ranks if any(literal in rank for literal in core))
            for literal in core:
                weakest.pop(literal, None)
        return Verdict.GAVE_UP, set()

    def _check(self, assumed: list[Any], allowance: int) -> int:
        if allowance != self._slice:
            self._solver.set("rlimit", allowance)
            self._slice = allowance
        literals = _array([self._true[fact].ast for fact in assumed])
        result = z3.Z3_solver_check_assumptions(
            self._ref, self._solver.solver, len(assumed), literals
        )
        before, self._steps = self._steps, self._steps_taken()
        self._effort.spend(_TURN + _STEP * ((self._steps - before) % 2**32))
        return int(result)

    def _steps_taken(self) -> int:
        statistics = self._solver.statistics()
        for index in reversed(range(len(statistics))):
            if z3.Z3_stats_get_key(self._ref, statistics.stats, index) == "rlimit count":
                return int(statistics[index][1])
        return 0

    def _core(self) -> list[int]:
        core = self._solver.unsat_core()
        return [z3.Z3_ast_vector_get(self._ref, core.vector, i).value for i in range(len(core))]

    def holds(self, fact: Hashable) -> bool:
        """Whether the last model makes the fact true."""
        declaration = z3.Z3_get_app_decl(self._ref, self._true[fact].ast)
        value = z3.Z3_model_get_const_interp(self._ref, self._model.model, declaration)
        return bool(value) and z3.Z3_get_bool_value(self._ref, value) == z3.Z3_L_TRUE


def _array(literals: list[Any]) -> Any:
    return (z3.Ast * len(literals))(*literals)
