"""A lower bound on the cost of every valid plan, from the dual of a covering LP.

The LP has a row for each block of floor cells and a column for each small box of standing cells. A
box is credited with all that any point of it can see, so the bound holds for continuous positions.
Any dual weights on the rows give a bound, so the LP need not be solved exactly. docs/bound.md has
the argument in full.

    weighted_bound.py  The entry point. It sizes the LP to the time. Start reading here.
    dual_weights.py    The multiplicative updates that search for good dual weights.
    cover_matrix.py    The LP's sparse matrix, and the splitting of its boxes.
    box_sight.py       Kernels for the cells that may be visible from a box.

All lengths are in cells.
"""
