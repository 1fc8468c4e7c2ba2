"use strict";
// Draws the tables of page_tables.py, and lets the user pan, zoom, select nodes and switch storeys.
// Text from the plan is only ever set as textContent or drawn on the canvas, so it cannot inject
// markup. A link is [id, id, margin in dB, is in the backbone, is measured].
const byId = (id) => document.getElementById(id);
const canvas = byId("map"), pen = canvas.getContext("2d");
const layers = {
  coverage: true, nodes: true, backbone: true, "other links": false, "missing links": true, ids: false,
};
const view = { x: 0, y: 0, scale: 1 }; // the canvas's centre in metres, and pixels per metre
const tables = new Map(); // of Maps, since a key may be any text
const pointers = new Map(); // the latest event of each pointer that is down
const filled = new Map(); // what each list shows, as JSON
let plan = { nodes: [], links: [] };
let storey = null; // the one that is shown
let pictures = {}; // its tiles put together, by layer
let chosen = null; // the id of the selected node
let press = null; // the event that began a press, until that turns into a drag
let isFitted = true; // until the user moves the view, it follows the map and the window
let fetchView = () => {}; // the live page has to ask for what a sensor sees

const table = (name) => tables.get(name) ?? tables.set(name, new Map()).get(name);
const rows = (name) => [...table(name).values()];
const nodeOf = (id) => table("nodes").get(id);
const isHere = (item) => item?.storey === storey.name;
const linksOf = (id) => plan.links.filter(([a, b]) => a === id || b === id);
const nameOf = (node) => (isHere(node) ? node.id : `${node.id} on ${node.storey}`);

// Append a new element with this text to the parent, and return it.
function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

// Convert a point from metres in the map frame to pixels of the canvas.
function toScreen({ x, y }) {
  return [
    canvas.clientWidth / 2 + (x - view.x) * view.scale,
    canvas.clientHeight / 2 - (y - view.y) * view.scale,
  ];
}

// Return the position of a pointer event in metres in the map frame.
function toMap(event) {
  const box = canvas.getBoundingClientRect();
  return {
    x: view.x + (event.clientX - box.left - box.width / 2) / view.scale,
    y: view.y - (event.clientY - box.top - box.height / 2) / view.scale,
  };
}

// Fill an element with the items. It is left alone if they are the same, so that no tap is lost.
function refill(id, items, addItem) {
  const text = JSON.stringify(items);
  if (filled.get(id) === text) return;
  filled.set(id, text);
  byId(id).replaceChildren();
  for (const item of items) addItem(byId(id), item);
}

function pictureOf(layer) {
  if (!pictures[layer]) {
    const [width, height] = storey.size;
    pictures[layer] = Object.assign(document.createElement("canvas"), { width, height });
    for (const [name, own, x, y, image] of rows("tiles")) {
      if (name === storey.name && own === layer) pictures[layer].getContext("2d").drawImage(image, x, y);
    }
  }
  return pictures[layer];
}

// Draw the cells, and highlight those that the selected sensor sees.
function drawMap() {
  const [x, y, yaw] = storey.origin, picture = pictureOf(layers.coverage ? "coverage" : "walls");
  pen.save();
  pen.translate(...toScreen({ x, y }));
  pen.rotate(-yaw);
  pen.scale(view.scale * storey.resolution, -view.scale * storey.resolution);
  pen.imageSmoothingEnabled = view.scale * storey.resolution * storey.step < 1;
  pen.drawImage(picture, 0, 0, picture.width * storey.step, picture.height * storey.step);
  pen.beginPath();
  // Each run of visible cells is three numbers: its row, its first column and its stop column.
  const runs = (isHere(nodeOf(chosen)) && table("views").get(chosen)) || [];
  for (let i = 0; i < runs.length; i += 3) pen.rect(runs[i + 1], runs[i], runs[i + 2] - runs[i + 1], 1);
  pen.fillStyle = "#7a3fd060";
  pen.fill();
  pen.restore();
}

function drawLinks(links, colour, width) {
  pen.beginPath();
  for (const [a, b] of links) {
    if (!isHere(nodeOf(a)) || !isHere(nodeOf(b))) continue;
    pen.moveTo(...toScreen(nodeOf(a)));
    pen.lineTo(...toScreen(nodeOf(b)));
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
}

function drawLabel(text, x, y, colour) {
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" }).strokeText(text, x, y);
  Object.assign(pen, { fillStyle: colour }).fillText(text, x, y);
}

function drawNode(node) {
  const [x, y] = toScreen(node), highlighted = node.id === chosen || node.role === "base";
  if (x < -50 || y < -20 || x > canvas.clientWidth + 20 || y > canvas.clientHeight + 20) return;
  const size = highlighted ? 7 : Math.min(Math.max(storey.spacing * view.scale / 7, 1.5), 5);
  pen.beginPath();
  if (node.role === "sensor") pen.arc(x, y, size, 0, 2 * Math.PI);
  else pen.rect(x - size, y - size, 2 * size, 2 * size);
  pen.fillStyle = plan.colours[node.state];
  pen.fill();
  const edge = node.critical ? plan.colours.lost : "#fff";
  Object.assign(pen, { strokeStyle: edge, lineWidth: size / (node.critical ? 2 : 5) }).stroke();
  if (layers.ids || highlighted) drawLabel(node.id, x + size + 3, y + 4, "#16202c");
}

// Mark the stops, and this storey's end of each link that carries it or another storey.
function drawConnections() {
  for (const [name, x, y] of storey.stops) {
    const [left, top] = toScreen({ x, y }).map((value) => value - 9);
    Object.assign(pen, { strokeStyle: plan.colours.stop, lineWidth: 2 }).strokeRect(left, top, 18, 18);
    drawLabel(name, left, top - 4, plan.colours.stop);
  }
  const far = new Map();
  for (const ends of layers.backbone ? rows("storeys").flatMap((other) => other.uplinks) : []) {
    const [a, b] = ends.map(nodeOf), [here, there] = isHere(a) ? [a, b] : [b, a];
    if (isHere(here)) far.set(here, new Set(far.get(here)).add(there.storey));
  }
  for (const [node, names] of far) {
    const [x, y] = toScreen(node);
    pen.beginPath();
    for (const [dx, dy] of [[10, 0], [0, 10], [-10, 0], [0, -10]]) pen.lineTo(x + dx, y + dy);
    pen.closePath();
    Object.assign(pen, { strokeStyle: plan.colours.uplink, lineWidth: 2 }).stroke();
    drawLabel(`to ${[...names].join(", ")}`, x + 8, y + 18, plan.colours.uplink);
  }
}

// Draw a robot where it last said that it was, with a line through the goals of its trip.
function drawRobot({ name, colour, position, goals }) {
  const at = { x: position[0], y: position[1] }, [x, y] = toScreen(at);
  pen.beginPath();
  for (const place of [at, ...goals.map(nodeOf).filter(isHere)]) pen.lineTo(...toScreen(place));
  pen.setLineDash([5, 4]);
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5 }).stroke();
  pen.setLineDash([]);
  pen.beginPath();
  for (const [dx, dy] of [[0, -10], [9, 7], [-9, 7]]) pen.lineTo(x + dx, y + dy);
  Object.assign(pen, { fillStyle: colour }).fill();
  drawLabel(name, x + 11, y - 2, colour);
}

function draw() {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  if (!storey) return;
  if (isFitted) {
    const [left, bottom, right, top] = storey.box;
    const scale = Math.min(canvas.clientWidth / (right - left), canvas.clientHeight / (top - bottom));
    Object.assign(view, { x: (left + right) / 2, y: (bottom + top) / 2, scale: 0.95 * scale });
  }
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  drawMap();
  if (layers["other links"]) drawLinks(plan.links.filter((link) => !link[3]), "#3f6fb048", 0.5);
  if (layers.backbone) drawLinks(plan.links.filter((link) => link[3] && !link[4]), "#3f6fb0", 1);
  if (layers.backbone) drawLinks(plan.links.filter((link) => link[3] && link[4]), plan.colours.deployed, 1.5);
  if (layers["missing links"]) drawLinks(plan.missing, plan.colours.lost, 0.5);
  drawLinks(linksOf(chosen), "#e8710a", 1.5);
  if (layers.nodes) plan.nodes.filter(isHere).forEach(drawNode);
  drawConnections();
  rows("robots").filter((robot) => robot.position && isHere(robot)).forEach(drawRobot);
}

function describeChosen() {
  const node = nodeOf(chosen), links = linksOf(chosen).sort((p, q) => q[2] - p[2]);
  byId("node").textContent = !node ? "Click a node to see its view and its links. Drag to pan, and scroll or pinch to zoom." : [
    `${nameOf(node)}: ${node.type} ${node.role}, ${node.state}, at (${node.x.toFixed(2)}, ${node.y.toFixed(2)})`,
    `Links: ${links.map(([a, b, margin, , measured]) =>
      `${nameOf(nodeOf(a === chosen ? b : a))} (${margin} dB${measured ? ", measured" : ""})`).join(", ") || "none"}`,
    node.critical ? "Its loss would split the network." : "",
  ].join("\n");
}

// Select a node by its id, or none for null.
function choose(id) {
  chosen = id;
  if (id) fetchView(id);
  describeChosen();
  draw();
}

function showStorey(name) {
  // Each storey has a frame of its own, so a view of one means nothing on another.
  if (name !== storey?.name) [isFitted, pictures] = [true, {}];
  storey = table("storeys").get(name);
  const storeys = name ? rows("storeys").sort((a, b) => a.level - b.level) : [];
  refill("storeys", storeys.map((s) => [s.name, s.now, s === storey]), (list, [own, now, isShown]) => {
    const button = add(list, "button", own);
    if (typeof now === "number") add(button, "small", `${Math.floor(now)}%`);
    button.setAttribute("aria-pressed", isShown);
    button.onclick = () => showStorey(own);
  });
  byId("storey").textContent = storey.words;
  describeChosen();
  draw();
}

// Scale the view by a factor about a pointer's position.
function zoom(event, factor) {
  const at = toMap(event);
  view.x = at.x + (view.x - at.x) / factor;
  view.y = at.y + (view.y - at.y) / factor;
  view.scale *= factor;
  isFitted = false;
  draw();
}

// Install the event handlers: drag to pan, click to select, and scroll or pinch to zoom.
function listen() {
  const gap = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  canvas.onpointerdown = (event) => {
    press = pointers.size ? null : event;
    pointers.set(event.pointerId, event);
  };
  canvas.onpointermove = (event) => {
    if (!storey) return;
    const at = toMap(event), last = pointers.get(event.pointerId);
    byId("pointer").textContent =
      `x ${at.x.toFixed(2)}, y ${at.y.toFixed(2)} m ${storey.name ? `on ${storey.name}` : `in ${plan.frame}`}`;
    if (!last || (press && gap(event, press) <= 4)) return;
    const other = [...pointers.values()].find((pointer) => pointer !== last), held = toMap(last);
    pointers.set(event.pointerId, event);
    press = null;
    if (other) return zoom(other, Math.max(gap(event, other), 1) / Math.max(gap(last, other), 1));
    Object.assign(view, { x: view.x + held.x - at.x, y: view.y + held.y - at.y });
    isFitted = false;
    draw();
  };
  canvas.onpointerleave = canvas.onpointercancel = (event) => { pointers.delete(event.pointerId); press = null; };
  canvas.onpointerup = (event) => {
    if (press && storey) {
      const at = toMap(event), nodes = plan.nodes.filter(isHere);
      const distances = nodes.map((n) => Math.hypot(n.x - at.x, n.y - at.y));
      const nearest = distances.reduce((a, b) => Math.min(a, b), Infinity);
      const reach = event.pointerType === "touch" ? 24 : 12;
      choose(nearest * view.scale < reach ? nodes[distances.indexOf(nearest)].id : null);
    }
    canvas.onpointerleave(event);
  };
  canvas.onwheel = (event) => { event.preventDefault(); zoom(event, 1.25 ** -Math.sign(event.deltaY)); };
  byId("fit").onclick = () => { isFitted = true; draw(); };
  byId("print").onclick = () => print();
  byId("report").firstChild.onclick = () => (byId("report").dataset.isTouched = true);
  new ResizeObserver(draw).observe(canvas);
}

// Fill the side panel with the report, the layer switches, the legend and the table of goals.
function fillPanel() {
  const [verdict, ...rest] = plan.summary.split("\n"), isBuilding = !table("storeys").has("");
  Object.assign(byId("verdict"), { textContent: verdict, className: plan.alarm ? "alarm" : "" });
  byId("summary").textContent = rest.join("\n");
  if (!byId("report").dataset.isTouched) byId("report").open = plan.alarm;
  const names = Object.keys(layers).filter((name) => name !== "missing links" || plan.missing.length);
  refill("layers", names, (list, name) => {
    const label = add(list, "label"), box = add(label, "input");
    Object.assign(box, { type: "checkbox", name, checked: layers[name] });
    box.onchange = () => { layers[name] = box.checked; draw(); };
    label.append(name);
  });
  refill("legend", plan.legend, (list, [colour, words]) => {
    const key = add(list, "div");
    add(key, "i").style.background = colour;
    key.append(words);
  });
  const level = (node) => table("storeys").get(node.storey).level;
  const goals = plan.nodes.filter((node) => node.state === "planned" || node.state === "claimed");
  goals.sort((a, b) => level(a) - level(b) || a.hops - b.hops);
  byId("count").textContent = `Goals to place: ${goals.length}`;
  byId("storey-column").hidden = !isBuilding;
  refill("goals", goals, (list, node) => {
    const row = add(list, "tr"), place = [...(isBuilding ? [node.storey] : []), node.x.toFixed(2), node.y.toFixed(2)];
    for (const cell of [node.id, node.type || node.role, ...place, node.heading, node.hops]) add(row, "td", cell ?? "");
    row.onclick = () => {
      showStorey(node.storey);
      isFitted = false;
      Object.assign(view, { x: node.x, y: node.y });
      choose(node.id);
    };
  });
}

// Take in rows as [key, value] by table, where null deletes one. If `isWhole`, they are all rows.
async function apply(changes, isWhole) {
  await Promise.all((changes.tiles ?? []).map(([, tile]) => tile && new Promise((onload) =>
    (tile[4] = Object.assign(new Image(), { onload, onerror: onload, src: tile[4] })))));
  if (isWhole) tables.clear();
  for (const [name, changed] of Object.entries(changes)) {
    for (const [key, value] of changed) value === null ? table(name).delete(key) : table(name).set(key, value);
  }
  if (changes.tiles) pictures = {};
  if (isWhole || changes.plan || changes.nodes || changes.links) {
    const links = [...table("links")].map(([ends, link]) => [...JSON.parse(ends), ...link]);
    plan = { ...Object.fromEntries(table("plan")), nodes: rows("nodes"), links };
    if (plan.summary) fillPanel();
  }
  if (!plan.summary) {
    storey = null;
    return draw();
  }
  canvas.style.background = plan.background;
  showStorey(table("storeys").has(storey?.name) ? storey.name : nodeOf("base")?.storey ?? "");
}

listen();
const ready = apply(JSON.parse(byId("tables").textContent), true);
