"""The live page in Chromium, against the real nodes. Every server is on 127.0.0.1."""

import http.client
import math
import re
import socket
from urllib.parse import urlsplit

from browser import Browser
from rcl_interfaces.msg import Log

from netsynth_ros import msg

MARKUP = '<img src=x onerror="window.hacked=1">'


def start_web(stage, **parameters):
    process = stage.start("web_node", **{"web_port": 0} | parameters)
    return process, stage.wait(lambda: re.search(r"page is at (\S+)\n", process.log.read_text()))[1]


def test_the_page_follows_a_mission_and_raises_its_alarms(stage, rooms, tmp_path):
    synthesis = stage.start("synthesis_node", claim_timeout=2)
    web, url = start_web(stage)
    port = urlsplit(url).port
    stage.show(rooms)
    with Browser(tmp_path) as browser, socket.create_connection(("127.0.0.1", port)) as idle:

        def shows(name, words):
            stage.wait(lambda: words in browser.text(name))

        def alarm():
            return browser.run("document.querySelector('#warnings .alarm')?.textContent") or ""

        idle.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 30)  # it never reads
        browser.open(url)
        stage.settled()
        stage.wait(lambda: browser.run("table('now').get('planned') >= 98"))
        shows("figures", "0%\ncovered now\n0%\nseen now")
        shows("warnings", "No repair node is heard")
        assert stage.diagnostics["synthesis_node"]["heartbeats"] == "no repair node watches them"
        repair = stage.start("repair_node", heartbeat_timeout=1)

        node = stage.claim(MARKUP).node
        assert stage.report(node, MARKUP).success
        shows("events", f"{MARKUP} placed {node.id}")
        shows("robots", MARKUP)
        stage.wait(lambda: browser.run("table('now').get('seen') > 0"))
        browser.run(f"choose('{node.id}')")
        stage.wait(lambda: browser.run("table('views').get(chosen).length"))
        stage.wait(lambda: alarm().startswith("Stalled with"))
        browser.resize(360, 700)
        assert browser.run("document.documentElement.scrollWidth") == 360
        assert browser.run("canvas.clientHeight") > 150

        while web.poll() is None:  # a second signal must not spoil its exit
            web.terminate()
            stage.spin(0.01)
        stage.wait(lambda: "No contact with the server" in alarm())
        plan = stage.deploy_all()
        assert web.wait(timeout=10) == 0
        start_web(stage, web_port=port)
        shows("figures", f"{math.floor(1000 * plan.report.covered + 1e-9) / 10:g}%\ncovered now")
        shows("state", "Complete")
        assert browser.run("plan.nodes.length") == len(plan.nodes) and not alarm()

        beat = msg.Heartbeat(node_ids=[node.id for node in plan.nodes])
        shows("warnings", "Nothing is watched")
        stage.spin(0.5, each=lambda: stage.publish("netsynth/heartbeat", beat))
        stage.wait(lambda: "the gateway may be down" in alarm())
        for process in (synthesis, repair):
            process.terminate()
        stage.wait(lambda: "synthesis node is silent" in alarm())
        assert not browser.errors and browser.run("!window.hacked && !document.images.length")


def test_the_server_is_read_only_and_keeps_its_token_off_the_domain(stage, tmp_path):
    logged = []
    stage.node.create_subscription(Log, "/rosout", lambda log: logged.append(log.msg), 100)
    _, url = start_web(stage, web_token_file=tmp_path / "token")
    token, port = (tmp_path / "token").read_text().strip(), urlsplit(url).port
    assert url == f"http://127.0.0.1:{port}/?token={token}"

    def status(path, method="GET", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            connection.close()
            return response.status

    for path in ("/", "/changes", "/view"):
        assert status(path) == status(f"{path}?token=wrong") == 401
        assert status(f"{path}?token={token}") == 200
        assert status(f"{path}?token={token}", Host="foreign.example") == 403
        assert status(f"{path}?token={token}", "POST") == 405
    assert token not in str([stage.says("serving", "web_node"), logged])

    second = stage.start("web_node", web_port=port)
    assert second.wait(timeout=60) == 2 and "give another web_port" in second.log.read_text()
