import math
import os
import resource
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from std_srvs.srv import Trigger

from netsynth_ros import Grid, load_plan, msg, srv

Outcome = srv.ReportPlacement.Request


def states(plan):
    return {node.id: node.state for node in plan.nodes}


def test_claims_and_reports(stage, rooms):
    stage.start("synthesis_node", claim_timeout=1)
    assert stage.claim().code == srv.ClaimGoal.Response.WAIT
    stage.show(rooms)
    stage.settled()
    first, other = stage.claim("a"), stage.claim("b").node
    assert stage.claim("a").node.id == first.node.id != other.id
    before = stage.settled(lambda plan: states(plan)[other.id] == "claimed")
    for refused, code in (
        (stage.claim(" "), "BAD_REQUEST"),
        (stage.report(first.node, off=math.nan), "BAD_REQUEST"),
        (stage.report(first.node, frame="odom"), "BAD_REQUEST"),
        (stage.report(first.node, outcome=9), "BAD_REQUEST"),
        (stage.report(first.node, node_id="s999"), "UNKNOWN_ID"),
        (stage.report(first.node, mission="another"), "UNKNOWN_ID"),
        (stage.lose("s999"), "UNKNOWN_ID"),
        (stage.lose(first.node.id), "BAD_REQUEST"),
    ):
        assert not refused.success and refused.message and refused.code == getattr(refused, code)
    after = stage.settled(lambda plan: "claimed" not in states(plan).values())  # both expire
    assert states(after) == dict.fromkeys(states(before), "planned")

    assert stage.claim("c", renew=first.node.id).success
    assert stage.report(first.node, "a").node_id == first.node.id  # late, and still a fact
    assert stage.claim("c", renew=first.node.id).code == first.CLAIM_LOST

    blocked = stage.claim("b").node
    assert stage.report(blocked, "b", outcome=Outcome.UNREACHABLE).success
    plan = stage.settled(lambda plan: plan.unreachable)
    goals = [node for node in plan.nodes if node.state == "planned"]
    assert all(math.dist((n.x, n.y), (blocked.x, blocked.y)) > 1 for n in goals)
    assert stage.call(Trigger, "netsynth/forget_unreachable").success
    stage.settled(lambda plan: not plan.unreachable)


def test_a_mission_survives_a_full_disk_and_sigkill_but_stays_on_its_site(stage, rooms):
    state = stage.folder / "missions" / "state.json"
    node = stage.start("synthesis_node", state_file=state)
    stage.show(rooms)
    stage.settled()
    (link := stage.folder / "link.json").symlink_to(state)
    rival = stage.start("synthesis_node", state_file=link)
    assert rival.wait(timeout=60) == 2 and "another running node" in rival.log.read_text()

    goal = stage.claim().node
    unlimited = resource.prlimit(node.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (1000, unlimited[1]))
    assert stage.report(goal).code == srv.ReportPlacement.Response.NOT_SAVED
    stage.says("cannot write")
    assert states(load_plan(state))[goal.id] == "claimed"
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, unlimited)
    assert stage.report(goal).success
    held = stage.claim("b").node
    node.kill()
    node.wait()
    known = states(load_plan(state))
    assert (known[goal.id], known[held.id]) == ("deployed", "claimed")

    elsewhere = np.pad(np.zeros((60, 60), np.int8), 1, constant_values=100)
    stage.show(replace(rooms, cells=elsewhere))
    node = stage.start("synthesis_node", state_file=state)
    stage.says("another site")
    assert states(load_plan(state)) == known
    stage.show(rooms)
    stage.says("valid")
    assert states(stage.latest["plan"]) == known and stage.claim("b").node.id == held.id
    node.terminate()
    node.wait()

    damaged = state.read_text()[:-200]
    state.write_text(damaged)
    refusing = stage.start("synthesis_node", state_file=state)
    assert refusing.wait(timeout=60) == 2 and "mission:=new" in refusing.log.read_text()
    assert state.read_text() == damaged
    old = stage.latest["plan"].mission
    stage.start("synthesis_node", state_file=state, mission="new")
    fresh = stage.settled(lambda plan: plan.mission != old)
    assert set(states(fresh).values()) == {"planned"}
    assert state.with_name("state.1.json").read_text() == damaged


def test_a_crashed_or_hung_worker_is_replaced(stage, rooms, running):
    stage.start("synthesis_node")
    stage.show(rooms)
    plan = stage.deploy_all()
    (crashed := psutil.Process(int(stage.says("valid")["worker_pid"]))).kill()
    stage.says("died")
    assert stage.lose(plan.nodes[0].id).success
    stage.settled(lambda found: states(found)[plan.nodes[0].id] == "lost")

    stage.wait(lambda: stage.diagnostics["synthesis_node"]["message"].startswith("valid"))
    assert stage.set("worker_grace", 1).successful
    (hung := psutil.Process(int(stage.says("valid")["worker_pid"]))).suspend()
    assert stage.call(Trigger, "netsynth/replan").success
    stage.says("hung")
    assert stage.set("worker_grace", 20).successful
    assert stage.lose(plan.nodes[1].id).success
    stage.settled(lambda found: states(found)[plan.nodes[1].id] == "lost")
    assert not running([crashed, hung])


def test_a_search_outlives_sigkill(stage, rooms):
    settings = {"state_file": stage.folder / "state.json", "k": 3, "sensing_radius": 2.5}
    node = stage.start("synthesis_node", time_limit=600, **settings)
    stage.show(rooms)
    stage.watch(msg.Plan, "netsynth/plan")
    first = stage.wait(lambda: stage.latest.get("plan"))
    node.kill()
    node.wait()
    stage.start("synthesis_node", time_limit=2, **settings)
    last = stage.settled()
    assert last.mission == first.mission and len(last.nodes) < 0.9 * len(first.nodes)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_its_node(stage, running, number):
    nodes = [
        stage.start("synthesis_node", method="smc", time_limit=600),
        stage.start("repair_node"),
    ]
    stage.show(Grid(np.zeros((100, 100), np.int8), 0.5))
    stage.says("watching", "repair_node")
    solver = stage.wait(lambda: stage.says("planning")["worker_pid"].strip("None"))
    stage.wait(psutil.Process(int(solver)).children)  # it has started workers of its own
    family = psutil.Process(nodes[0].pid).children(recursive=True)
    for node in nodes:
        node.send_signal(number)
    expected = -number if number == signal.SIGKILL else 0
    assert [node.wait(timeout=10) for node in nodes] == [expected] * 2
    stage.wait(lambda: not running(family), seconds=5)


def test_memory_stays_flat(stage, rooms):
    """NETSYNTH_SOAK=1000 runs the full soak."""
    rounds = int(os.environ.get("NETSYNTH_SOAK", 30))
    nodes = [stage.start("synthesis_node"), stage.start("repair_node", settle_time=0)]
    cells = np.kron(rooms.cells, np.ones((5, 5), np.int8))  # 86 kB, so that kept maps would show
    stage.show(Grid(cells, 0.04, rooms.origin))
    plan = stage.deploy_all()
    stage.says("watch", "repair_node")
    workers = [child.pid for child in psutil.Process(nodes[0].pid).children()]
    pids, sizes = [node.pid for node in nodes] + workers, []
    random = np.random.default_rng(0)
    for number in range(rounds):
        cells[0] = random.integers(60, 101, cells.shape[1])
        stage.show(Grid(cells, 0.04, rooms.origin))
        victim = random.choice([node.id for node in plan.nodes if node.state == "deployed"])
        assert stage.lose(str(victim)).success
        plan = stage.deploy_all()
        if number in (rounds // 2, rounds - 1):
            pages = [int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids]
            sizes.append(np.array(pages) * resource.getpagesize() / 1e6)
    print("MB at half-time and at the end:", *np.round(sizes, 1))
    # Lost nodes stay in the plan, which accounts for a few kB each.
    assert (sizes[1] - sizes[0] < 6 + rounds * 0.005).all()


def test_a_worker_may_bring_news_after_its_node_has_ended():
    script = (
        "import rclpy; from netsynth_ros.ros.runtime import SteppedNode;"
        "rclpy.init(); node = SteppedNode('n'); node.destroy_node(); node.wake()"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
