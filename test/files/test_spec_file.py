import numpy as np
import pytest

from netsynth_ros import Grid, InputError, NodeType, Spec, save_map
from netsynth_ros.files.spec_file import read_parameters, read_spec

TYPES = "- name: camera\n  fov: 90\n- {name: repeater, sensing_radius: 0, cost: 5e-1}\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **details):
        (tmp_path / "params.yaml").write_text(text, encoding)
        return read_parameters(tmp_path / "params.yaml", **details)

    return read


def test_values_may_be_text():
    values = {"k": "2", "base": "-1e1, 3", "max_dop": "none", "area": "", "node_types": []}
    assert read_spec(values) == Spec(k=2, base=(-10, 3))


@pytest.mark.parametrize("form", ["text", "file", "file with a key"])
def test_node_types_come_as_text_or_from_a_file(tmp_path, form):
    (tmp_path / "types.yaml").write_text(("node_types:\n" if "key" in form else "") + TYPES)
    spec = read_spec({"node_types": TYPES if form == "text" else "types.yaml"}, tmp_path)
    assert spec.node_types == (
        NodeType(name="camera", fov=90),
        NodeType(name="repeater", sensing_radius=0, cost=0.5),
    )


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"area": "missing.yaml"}, r"area: cannot read missing\.yaml"),
        ({"node_types": "[{name: a, cots: 2}]"}, "did you mean 'cost'"),
        ({"sensingradius": 5}, "did you mean 'sensing_radius'"),
    ],
)
def test_bad_values_are_refused_with_their_cause(values, cause):
    with pytest.raises(InputError, match=cause):
        read_spec(values)


@pytest.mark.parametrize(
    "text",
    [
        "k: 2\ncomm_radius: 1e1",
        "/**:\n  ros__parameters:\n    k: '2'\n    comm_radius: 10",
        "team:\n  synthesis_node:\n    ros__parameters: {k: 2, comm_radius: 010}",
        "/synthesis_node: {ros__parameters: {k: 2}}\n"
        "/**: {ros__parameters: {k: 5, comm_radius: 10}}\n"
        "amcl: {ros__parameters: {k: 7, speed: 1}}",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_form_of_parameter_file_gives_the_same_values(read, text, encoding):
    assert read(text, encoding) == {"k": 2, "comm_radius": 10.0}


def test_paths_are_relative_to_the_parameter_file(read, tmp_path):
    save_map(Grid(np.array([[0, 100]]), 2.0), tmp_path / "mask.yaml")
    assert read_spec(read("keepout: mask.yaml")).keepout.cells.tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/**:\n  ros__parameters:\n    sensing-radius: 5", "did you mean 'sensing_radius'"),
        ("K: 2", "did you mean 'k'"),
        ("statefile: a", "did you mean 'state_file'"),
        ("/**:\n  ros_parameters:\n    k: 2", "did you mean 'ros__parameters'"),
        ("/**:\n  ros__parameters:\n  k: 2", "'k' must be indented under ros__parameters"),
        ("synthesis:\n  ros__parameters:\n    k: 2", "no parameters for synthesis_node"),
        ("k: 2\nk: 3", "given twice"),
        ("coverage: 98", "coverage must be from"),
        ("clearance: 0,3", "write decimals with a point"),
        ("# nothing", "must hold keys with values"),
    ],
)
def test_bad_parameter_files_are_refused_with_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, other_names=["state_file"])
