import pytest

from netsynth_ros import InputError, Spec
from netsynth_ros.model.settings import from_mapping


def test_spec_values_may_be_given_as_text():
    typed = Spec(k="2", sensing_radius=5, coverage="9e-1", base="[1, -2]", reach=" Anywhere")
    assert typed == Spec(k=2, sensing_radius=5.0, coverage=0.9, base=(1.0, -2.0), reach="anywhere")
    assert Spec(base="", budget="none", node_types=[]) == Spec()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k": 0}, "k must be from 1 to 32"),
        ({"k": 2.5}, "whole number"),
        ({"k": True}, "must be a number"),
        ({"coverage": 98}, "coverage must be from"),
        ({"sensing_radius": float("nan")}, "finite"),
        ({"sensing_radius": "6,5"}, "with a point"),
        ({"base": [1]}, "two numbers"),
        ({"radio": "pathloss"}, "did you mean 'path_loss'"),
        ({"sensing_raduis": 1}, "did you mean 'sensing_radius'"),
        ({"area": "mask.yaml"}, "load_mask"),
        ({"max_dop": 0.2}, "needs 100 sensors"),
        ({"node_types": [{"cost": 1}]}, "has no 'name'"),
        ({"node_types": [{"name": "a"}, {"name": "a"}]}, "two node types"),
        ({"node_types": [{"name": "a", "cost": -1}]}, "node type 'a': cost"),
        ({"node_types": [{"name": "a", "sensing_radius": 0}]}, "no type that senses"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(values, message):
    with pytest.raises(InputError, match=message):
        from_mapping(Spec, values, "spec")
