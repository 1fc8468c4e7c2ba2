import pytest

from netsynth_ros import InputError
from netsynth_ros.model.magazine import Magazine


@pytest.mark.parametrize(
    "given", ["pir: 6, cam: 2", '{"pir": 6, "cam": 2}', {"pir": 6, "cam": 2.0}]
)
def test_each_type_has_its_own_count(given):
    magazine = Magazine.of(given, {"cam": 1}).without("cam")
    assert magazine.is_empty and magazine.missing == {"pir": 6, "cam": 2}
    assert not magazine.refilled().has("relay")


def test_one_number_serves_every_type():
    magazine = Magazine.of("2").without("pir")
    assert magazine.has("cam") and magazine.without("cam").is_empty


@pytest.mark.parametrize(
    ("capacity", "aboard", "words"),
    [
        (0, None, "at least 1"),
        (-3, None, "must be from 0"),
        (2.5, None, "whole number"),
        ("eight", None, "must be a number"),
        (4, 5, "exceeds capacity"),
        (4, {"pir": 1}, "exceeds capacity"),
        ({"*": 1, "pir": 1}, None, "not both"),
    ],
)
def test_senseless_counts_are_refused(capacity, aboard, words):
    with pytest.raises(InputError, match=words):
        Magazine.of(capacity, aboard)
