from netsynth_ros import Options
from netsynth_ros.synthesis.runtime.run import Run


def test_one_step_can_be_stopped_early_while_the_run_goes_on():
    run = Run(Options(time_limit=100))
    assert run.overtime_after(-2).past_overtime
    assert not run.past_overtime and not run.overtime_after(50).past_overtime


def test_the_clock_stops_no_step_under_a_work_budget():
    assert not Run(Options(work=1)).overtime_after(-2).past_overtime
