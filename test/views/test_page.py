"""Test the web page in a real browser, driven by a script that is appended to the page."""

import html
import json
import os
import re
import shutil
import subprocess
import time

import pytest
from browser import Browser
from sites import small_building, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, load_map, save_picture, synthesize

MARKUP = '</script><img src=x onerror="window.hacked=1"><!-- $plan'
DRIVER = """<script>
const errors = [];
addEventListener("error", (event) => errors.push(event.message));
ready.then(() => {
  const fire = (type, [clientX, clientY], more) => canvas.dispatchEvent(
    new (type === "wheel" ? WheelEvent : PointerEvent)(type, { clientX, clientY, ...more }));
  const colour = (x, y) => [...pen.getImageData(...toScreen({ x, y }), 1, 1).data].slice(0, 3);
  const colours = () => PLACES.map((place) => colour(...place));
  const seen = { before: colours() }, start = toScreen(plan.nodes[0]), scale = view.scale;
  fire("wheel", start, { deltaY: -100 });
  fire("pointerdown", [300, 300]); fire("pointermove", [280, 290]); fire("pointerup", [280, 290]);
  const at = toScreen(plan.nodes[0]);
  Object.assign(seen, { zoom: view.scale / scale, pan: [at[0] - start[0], at[1] - start[1]] });
  for (const type of ["pointermove", "pointerdown", "pointerup"]) fire(type, at);
  byId("fit").click();
  seen.chosen = colours();
  for (const id of ["pointer", "node"]) seen[id] = byId(id).textContent;
  choose(null);
  for (const box of document.querySelectorAll("input")) box.click();
  seen.toggled = colours();
  seen.goals = [...byId("goals").rows].map((row) => row.cells[0].textContent);
  Object.assign(seen, { errors, hacked: !!window.hacked || document.images.length > 0 });
  add(document.body, "output", JSON.stringify(seen));
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser and not os.environ.get("CI"):
        pytest.skip("no Chromium")

    def browse(grid, plan, places=()):
        save_picture(grid, plan, path := tmp_path / "plan.html")
        with path.open("a", encoding="utf-8") as page:
            page.write(DRIVER.replace("PLACES", json.dumps(places)))
        flags = "--headless --no-sandbox --window-size=1300,800 --virtual-time-budget=5000"
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        command = [browser, *flags.split(), *offline, f"--user-data-dir={tmp_path / 'profile'}"]
        done = subprocess.run(
            [*command, "--dump-dom", path.as_uri()], capture_output=True, timeout=90
        )
        seen = json.loads(
            html.unescape(re.findall("<output>(.*)</output>", done.stdout.decode())[0])
        )
        assert not seen["errors"] and not seen["hacked"]
        return seen

    return browse


def test_the_page_pans_zooms_and_shows_a_node_whose_id_is_markup(browse):
    grid = Grid(three_rooms(), 0.05, (-4, 2, 0.5))
    (x, y), (x2, y2), *places = grid.to_world([(60, 60), (180, 100), (40, 120), (300, 30)]).tolist()
    nodes = [Node(id=MARKUP, x=x, y=y), Node(id="s2", x=x2, y=y2, state="deployed")]
    seen = browse(grid, Plan(spec=ideal_spec(k=1, sensing_radius=4), nodes=nodes), places)
    assert seen["before"] == [[0xD9, 0xEF, 0xE6], [0xF2, 0x68, 0x5C]]
    assert seen["chosen"][0] != seen["before"][0] and seen["chosen"][1] == seen["before"][1]
    assert seen["toggled"] == [[255, 255, 255]] * 2
    assert seen["zoom"] == pytest.approx(1.25) and seen["pan"] == pytest.approx([-20, -10], abs=1)
    assert [*map(float, re.findall(r"-?[\d.]+", seen["pointer"]))] == pytest.approx(
        [x, y], abs=0.03
    )
    assert seen["node"].startswith(MARKUP) and "Links: s2 (7 dB)" in seen["node"]
    assert seen["goals"] == [MARKUP]


def test_the_page_loads_a_plan_of_thousands_of_nodes(browse, shared):
    grid = load_map(next(shared.glob("maps/*oston*/*.yaml")))
    spec = ideal_spec(sensing_radius=25, comm_radius=50, min_separation=1)
    plan = synthesize(grid, spec, Options(work=0.01))
    assert len(browse(grid, plan)["goals"]) == len(plan.nodes) > 3000


def test_the_page_of_a_building_switches_storeys_and_pinches(tmp_path):
    building, path = small_building(), tmp_path / "plan.html"
    spec = ideal_spec(k=1, sensing_radius=4, comm_radius=8, base=(1, 1), base_storey="01")
    plan = synthesize(building, spec, Options(work=0.02))
    save_picture(building, plan, path)
    labels = """(() => {
      const texts = [];
      pen.fillText = (text) => texts.push(text);
      layers.ids = true;
      draw();
      return texts;
    })()"""
    with Browser(tmp_path) as browser:
        browser.open(path.as_uri())
        deadline = time.monotonic() + 30
        while not browser.text("storey") and time.monotonic() < deadline:
            time.sleep(0.05)
        assert browser.text("storeys").split() == ["1", "01", "top"]
        assert browser.text("storey").startswith("storey 01:")
        cells = "[...byId('goals').rows].map((row) => [0, 2].map((n) => row.cells[n].textContent))"
        assert dict(browser.run(cells)) == {node.id: node.storey for node in plan.nodes}

        browser.run("byId('storeys').lastChild.click()")
        assert browser.text("storey") == str(plan.report.storeys[2])
        on_top = {node.id for node in plan.nodes if node.storey == "top"}
        assert set(browser.run(labels)) == {*on_top, "lift", "to 01"}
        browser.run("byId('goals').rows[0].click()")
        assert browser.text("storey").startswith("storey 1:")

        scale = browser.run("view.scale")
        for kind, finger, x in (("down", 1, 100), ("down", 2, 200), ("move", 2, 300)):
            event = f"new PointerEvent('pointer{kind}', {{pointerId: {finger}, clientX: {x}}})"
            browser.run(f"canvas.dispatchEvent({event})")
        assert browser.run("view.scale") == pytest.approx(2 * scale) and not browser.errors
