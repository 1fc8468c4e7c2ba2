"""The baseline that Ghosh et al. ("the paper") compare SMC with, and their rule for choosing.

The baseline places sensors on grid cells with a mixed-integer linear program (MILP), and then adds
relays along a Steiner tree. docs/paper.md compares the two methods.

    milp.py             The method `milp`: sub-areas, candidate cells and their visibility.
    integer_program.py  The set multicover program for one sub-area, solved by HiGHS.
    regime.py           The figures that describe a site, and which method suits which figures.
    method_choice.py    The method `paper`, which measures a site and runs the method that suits it.
"""
