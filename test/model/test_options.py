import pytest

from netsynth_ros import InputError, Options


def test_an_option_out_of_range_is_refused():
    with pytest.raises(InputError, match="time_limit"):
        Options(time_limit=0)
