import pytest

from netsynth_ros import InputError, Node, Plan, Spec


def test_ids_are_unique_and_next_id_is_above_them_all():
    node = Node(id="r7", x=0, y=0)
    assert Plan(spec=Spec(), nodes=[node]).next_id == 8
    with pytest.raises(InputError, match="two nodes have the id 'r7'"):
        Plan(spec=Spec(), nodes=[node, node])
