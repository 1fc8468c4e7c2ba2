"""Greedy placement of sensors."""


def test_a_large_site_is_covered_across_the_seam_of_its_halves(greedy_start):
    problem, goals = greedy_start((90, 90), sensing_radius=3, coverage=0.99, comm_radius=6)
    assert len(goals) > 600 and problem.grade(goals).meets_spec
