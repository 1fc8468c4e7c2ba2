import importlib.util
import re
import runpy
from pathlib import Path

import pytest
import yaml

import netsynth_ros
from netsynth_ros import InputError, Options, Spec
from netsynth_ros.deployment import ros_parameters
from netsynth_ros.deployment.ros_parameters import WEB_NODE
from netsynth_ros.files.presets import preset_values
from netsynth_ros.files.spec_file import read_spec
from netsynth_ros.model.spec import parameters_of
from netsynth_ros.ros import launch_processes

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


def started(**arguments):
    found = launch_processes.processes(
        dict.fromkeys(launch_processes.ARGUMENTS, "") | arguments, Path("x.rviz")
    )
    return {process.executable: process for process in found}


def test_every_parameter_is_an_argument_that_reaches_its_node():
    assert {*parameters_of(Spec()), *vars(Options())} <= {
        s.name for s in ros_parameters.SYNTHESIS_NODE
    }
    special = {"base": "1 2.5", "datum": "48 -11 0.5", "driven": "t.csv", "state_file": "s.json"}
    special["building"] = "b.yaml"
    for node, takes in (
        ("synthesis_node", ros_parameters.SYNTHESIS_NODE),
        ("repair_node", ros_parameters.REPAIR_NODE),
    ):
        for setting in takes:
            text = special.get(setting.name, str(setting.default))
            assert setting.help in launch_processes.ARGUMENTS[setting.name]
            passed = started(**{setting.name: text})[node].parameters[setting.name]
            assert setting.parse(passed) == setting.parse(text)


def test_the_web_node_starts_on_request_and_its_end_spares_the_mission():
    assert "web_node" not in started(web_port="9000")
    process = started(web="true", web_port="9000")["web_node"]
    assert process.parameters == {"web_port": 9000} and not process.ends_launch


def test_the_launch_file_declares_those_arguments():
    path = ROOT / "launch/deploy.launch.py"
    if importlib.util.find_spec("launch_ros"):
        description = runpy.run_path(str(path))["generate_launch_description"]()
        assert [item.name for item in description.get_launch_arguments()] == [
            *launch_processes.ARGUMENTS
        ]
    else:  # launch has no wheel, so only the file's text can be held to them
        code = compile(text := path.read_text(), path, "exec")
        assert {"ARGUMENTS", "processes", "generate_launch_description"} <= set(code.co_names)
        assert text.count("DeclareLaunchArgument(") == text.count(" in ARGUMENTS.items()") == 1


def test_the_state_file_is_on_by_default_and_one_for_each_namespace(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    assert list(started()) == ["synthesis_node", "repair_node"]
    assert not started()["synthesis_node"].parameters
    assert ros_parameters.state_file_of("", "/") == str(tmp_path / "netsynth/state.json")
    assert ros_parameters.state_file_of("", "/a/b") == str(tmp_path / "netsynth/a/b/state.json")
    assert ros_parameters.state_file_of("None", "/") == ""


def test_a_simulation_shares_no_topic_file_or_port_with_a_real_mission(tmp_path):
    (path := tmp_path / "real.yaml").write_text("state_file: real.json\nmap_topic: /slam/map")
    for given, namespace in (("", "netsynth_sim"), ("/east", "/east/netsynth_sim")):
        nodes = started(sim="true", params_file=str(path), namespace=given, web="true", rviz="true")
        assert {(node.namespace, *node.remappings) for node in nodes.values()} == {(namespace,)}
        assert nodes["synthesis_node"].parameters["state_file"] == "none"
        assert nodes["web_node"].parameters["web_port"] == 0


def test_rviz_opens_where_it_can(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DISPLAY", ":1")
    assert "rviz_node" not in started()
    (tmp_path / "rviz2").touch(0o755)
    assert "rviz_node" in started() and "rviz_node" not in started(rviz="false")
    monkeypatch.delenv("DISPLAY")
    assert "rviz_node" not in started()


def test_a_parents_arguments_are_not_taken_for_ours():
    known = {"map": "nav.yaml", "params_file": "nav2.yaml", "robots": "a,b", "k": "2", "slam": "1"}
    ours, notes = launch_processes.own_arguments(known | {"base": ""}, ["slam"])
    assert ours == {"k": "2"} and len(notes) == 4
    assert launch_processes.own_arguments(known, ["map"])[0] == {"k": "2", "map": "nav.yaml"}
    with pytest.raises(InputError, match="did you mean 'sensing_radius'"):
        launch_processes.own_arguments({}, ["sensing_raduis"])
    assert "use_sim_time" not in started()["synthesis_node"].parameters


@pytest.mark.parametrize(
    ("given", "namespace"), [("", ""), ("east", ""), ("st", "st"), ("/west", "/west")]
)
def test_a_pushed_namespace_counts_once(given, namespace):
    node, _ = launch_processes.processes({"namespace": given}, Path(), "/east")
    assert node.namespace == namespace


def test_the_optional_processes():
    saved = started(map="site.yaml", rviz="True", map_topic="/slam", use_sim_time="true")
    assert list(saved)[2:] == ["map_node", "rviz_node"]
    for process in saved.values():
        assert ("map", "/slam") in process.remappings and process.parameters["use_sim_time"]
    assert saved["synthesis_node"].parameters["hold_back"] is False
    simulated = started(sim="true", map="site.yaml", failures="7")
    assert "hold_back" not in simulated["synthesis_node"].parameters
    assert list(simulated)[2:] == ["sim_node"] and simulated["sim_node"].parameters["failures"] == 7


def test_a_hand_edited_file_works_and_arguments_override_it(tmp_path):
    text = """synthesis_node:
      ros__parameters:
        k: 2
        sensing_radius: "5"
        base: [1, 2.5]
        node_types: [{name: a, cost: 2}]
        heartbeat_timeout: 4
    """
    (path := tmp_path / "my.yaml").write_text(text.replace("\n", "\r\n"), encoding="utf-16")
    nodes = started(params_file=str(path), k="4")
    given = nodes["synthesis_node"].parameters
    spec = read_spec({name: given[name] for name in vars(Spec()) if name in given})
    assert spec == Spec(k=4, sensing_radius=5, base=(1, 2.5), node_types=[{"name": "a", "cost": 2}])
    assert nodes["repair_node"].parameters["heartbeat_timeout"] == 4


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("claim_timout: 3", "did you mean 'claim_timeout'"),
        ("com_radius: 3", "did you mean 'comm_radius'"),
        ("require_heartbeats: perhaps", "true or false"),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, line, words):
    (path := tmp_path / "my.yaml").write_text(f"/**:\n  ros__parameters:\n    {line}\n")
    with pytest.raises(InputError, match=words):
        started(params_file=str(path))


def test_the_sample_files_hold_every_parameter():
    samples = started(params_file=str(sample := ROOT / "config/netsynth.yaml"))
    deployer = yaml.safe_load((ROOT / "config/nav2_deployer.yaml").read_text())
    # A sample that set these would override every preset.
    unset = yaml.safe_load(
        "\n".join(re.findall(r"(?m)^ +# (\w+: (?:[\d.]+|path_loss))", sample.read_text()))
    )
    assert unset.keys() == preset_values("field").keys() | preset_values("ideal").keys()
    for values, takes in (
        (
            samples["synthesis_node"].parameters
            | {"state_file": "", "building": "", "driven": "", "datum": None, "reach": None}
            | unset,
            ros_parameters.SYNTHESIS_NODE,
        ),
        (samples["repair_node"].parameters, ros_parameters.REPAIR_NODE),
        (started(params_file=str(sample), web="true")["web_node"].parameters, WEB_NODE),
        (deployer["/**/nav2_deployer"]["ros__parameters"], ros_parameters.DEPLOYER),
    ):
        for setting in takes:
            assert setting.parse(values[setting.name]) == setting.default


def test_lock_paths_reaches_the_nodes_and_covers_every_file():
    assert started(lock_paths="false")["synthesis_node"].parameters["lock_paths"] is False
    assert "lock_paths" not in started()["synthesis_node"].parameters
    assert launch_processes.lock_paths({"lock_paths": "true"}) == {"lock_paths": True}
    assert launch_processes.lock_paths({}) == {}
    every = (*ros_parameters.SYNTHESIS_NODE, *ros_parameters.SIM_NODE, *ros_parameters.DEPLOYER)
    assert {setting.name for setting in every if ros_parameters.is_lockable(setting)} == {
        *("area", "keepout", "node_types", "state_file", "driven", "building"),
        *("behavior_tree", "journal_file", "map", "output"),
    }


def test_the_manuals_commands_need_no_option_to_be_safe():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("config/*.yaml")]
    text = "".join(page.read_text() for page in pages).replace("\\\n", "")
    commands = re.findall(r"(?m)^[ #]+(?:ros2 (?:launch|run) netsynth_ros|.*--ros-args).*", text)
    assert len(commands) > 10
    assert [command for command in commands if re.search("lock_paths|:=field", command)] == []


def test_the_package_has_one_version_and_every_field_a_comment():
    assert f"<version>{netsynth_ros.__version__}<" in (ROOT / "package.xml").read_text()
    for path in (*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")):
        bare = re.findall(r"(?m)^[a-zA-Z][^#=\n]*$", path.read_text())
        assert set(bare) <= {"diagnostic_msgs/KeyValue[] extra"}, path


def test_every_link_in_the_docs_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], page


def test_a_dds_profile_reaches_every_process(tmp_path):
    config = Path(__file__).parents[2] / "config"
    for process in launch_processes.processes({"dds_profile": "lossy"}, config / "netsynth.rviz"):
        files = process.environment.values()
        assert len(files) == 2 and all(">1400<" in Path(name).read_text() for name in files)
    assert not started()["synthesis_node"].environment
    with pytest.raises(InputError, match="there is no file"):
        started(dds_profile=str(tmp_path / "missing.xml"))
