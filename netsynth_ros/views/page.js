"use strict";
// Draws the plan that page.py embeds as JSON, and lets the user pan, zoom and select nodes.
// Text from the plan is only ever set as textContent or drawn on the canvas, so it cannot inject
// markup. A link is [node index, node index, margin in dB, is in the backbone, is measured].
const byId = (id) => document.getElementById(id);
const plan = JSON.parse(byId("plan").textContent);
const canvas = byId("map"), pen = canvas.getContext("2d");
const layers = { coverage: true, nodes: true, backbone: true, "other links": false, ids: false };
if (plan.missing.length) layers["missing links"] = true;
const view = { x: 0, y: 0, scale: 1 }; // the canvas's centre in metres, and pixels per metre
const pictures = {};
let chosen = -1; // the index of the selected node
let drag = null; // while the pointer is down: the point that it grabbed, and whether it has moved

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

// Draw the cells, and highlight those that the selected sensor sees.
function drawMap() {
  const [x, y, yaw] = plan.origin, picture = pictures[layers.coverage ? "coverage" : "walls"];
  pen.save();
  pen.translate(...toScreen({ x, y }));
  pen.rotate(-yaw);
  pen.scale(view.scale * plan.resolution, -view.scale * plan.resolution);
  pen.imageSmoothingEnabled = view.scale * plan.resolution * plan.step < 1;
  pen.drawImage(picture, 0, 0, picture.width * plan.step, picture.height * plan.step);
  pen.beginPath();
  // Each run of visible cells is three numbers: its row, its first column and its stop column.
  const runs = plan.nodes[chosen]?.view ?? [];
  for (let i = 0; i < runs.length; i += 3) pen.rect(runs[i + 1], runs[i], runs[i + 2] - runs[i + 1], 1);
  pen.fillStyle = "#7a3fd060";
  pen.fill();
  pen.restore();
}

function drawLinks(links, colour, width) {
  pen.beginPath();
  for (const [a, b] of links) {
    pen.moveTo(...toScreen(plan.nodes[a]));
    pen.lineTo(...toScreen(plan.nodes[b]));
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
}

function drawNode(node, index) {
  const [x, y] = toScreen(node), highlighted = index === chosen || node.role === "base";
  if (x < -50 || y < -20 || x > canvas.clientWidth + 20 || y > canvas.clientHeight + 20) return;
  const size = highlighted ? 7 : Math.min(Math.max(plan.spacing * view.scale / 7, 1.5), 5);
  pen.beginPath();
  if (node.role === "sensor") pen.arc(x, y, size, 0, 2 * Math.PI);
  else pen.rect(x - size, y - size, 2 * size, 2 * size);
  pen.fillStyle = plan.colours[node.state];
  pen.fill();
  const edge = node.critical ? plan.colours.lost : "#fff";
  Object.assign(pen, { strokeStyle: edge, lineWidth: size / (node.critical ? 2 : 5) }).stroke();
  if (layers.ids || highlighted) Object.assign(pen, { fillStyle: "#16202c" }).fillText(node.id, x + size + 3, y + 4);
}

const linksOf = (index) => plan.links.filter(([a, b]) => a === index || b === index);

function draw() {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  drawMap();
  if (layers["other links"]) drawLinks(plan.links.filter((link) => !link[3]), "#3f6fb048", 0.5);
  if (layers.backbone) drawLinks(plan.links.filter((link) => link[3] && !link[4]), "#3f6fb0", 1);
  if (layers.backbone) drawLinks(plan.links.filter((link) => link[3] && link[4]), plan.colours.deployed, 1.5);
  if (layers["missing links"]) drawLinks(plan.missing, plan.colours.lost, 0.5);
  drawLinks(linksOf(chosen), "#e8710a", 1.5);
  if (layers.nodes) plan.nodes.forEach(drawNode);
}

// Select a node, or none for -1, and describe it in the side panel.
function choose(index) {
  const node = plan.nodes[(chosen = index)];
  const links = linksOf(index).sort((p, q) => q[2] - p[2]);
  byId("node").textContent = !node ? "None is chosen." : [
    `${node.id}: ${node.type} ${node.role}, ${node.state}, at (${node.x.toFixed(2)}, ${node.y.toFixed(2)})`,
    `Links: ${links.map(([a, b, margin, , measured]) =>
      `${plan.nodes[a + b - index].id} (${margin} dB${measured ? ", measured" : ""})`).join(", ") || "none"}`,
    node.critical ? "Its loss would split the network." : "",
  ].join("\n");
  draw();
}

// Zoom to show the whole map.
function fit() {
  const [left, bottom, right, top] = plan.box;
  const scale = Math.min(canvas.clientWidth / (right - left), canvas.clientHeight / (top - bottom));
  Object.assign(view, { x: (left + right) / 2, y: (bottom + top) / 2, scale: 0.95 * scale });
  draw();
}

// Install the event handlers: drag to pan, click to select and scroll to zoom.
function listen() {
  canvas.onpointerdown = (event) => (drag = { held: toMap(event), from: event, moved: false });
  canvas.onpointermove = (event) => {
    const at = toMap(event);
    byId("pointer").textContent = `x ${at.x.toFixed(2)}, y ${at.y.toFixed(2)} m in ${plan.frame}`;
    if (!drag) return;
    drag.moved ||= Math.hypot(event.clientX - drag.from.clientX, event.clientY - drag.from.clientY) > 4;
    view.x += drag.held.x - at.x;
    view.y += drag.held.y - at.y;
    draw();
  };
  canvas.onpointerleave = () => (drag = null);
  canvas.onpointerup = (event) => {
    if (drag && !drag.moved) {
      const at = toMap(event), distances = plan.nodes.map((n) => Math.hypot(n.x - at.x, n.y - at.y));
      const nearest = distances.reduce((a, b) => Math.min(a, b), Infinity);
      choose(nearest * view.scale < 12 ? distances.indexOf(nearest) : -1);
    }
    drag = null;
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const at = toMap(event), factor = 1.25 ** -Math.sign(event.deltaY);
    view.x = at.x + (view.x - at.x) / factor;
    view.y = at.y + (view.y - at.y) / factor;
    view.scale *= factor;
    draw();
  };
  byId("fit").onclick = fit;
  byId("print").onclick = () => print();
  addEventListener("resize", draw);
}

// Fill the side panel with the report, the layer switches, the legend and the table of goals.
function fillPanel() {
  const [verdict, ...rest] = plan.summary.split("\n");
  Object.assign(byId("verdict"), { textContent: verdict, className: plan.alarm ? "alarm" : "" });
  byId("summary").textContent = rest.join("\n");
  byId("report").open = plan.alarm;
  for (const name in layers) {
    const label = add(byId("layers"), "label"), box = add(label, "input");
    Object.assign(box, { type: "checkbox", name, checked: layers[name] });
    box.onchange = () => { layers[name] = box.checked; draw(); };
    label.append(name);
  }
  for (const [colour, words] of plan.legend) {
    const key = add(byId("legend"), "div");
    add(key, "i").style.background = colour;
    key.append(words);
  }
  byId("count").textContent = `Goals to place: ${plan.goals.length}`;
  for (const index of plan.goals) {
    const node = plan.nodes[index], row = add(byId("goals"), "tr");
    const cells = [node.id, node.type || node.role, node.x.toFixed(2), node.y.toFixed(2), node.heading, node.hops];
    for (const cell of cells) add(row, "td", cell ?? "");
    row.onclick = () => { Object.assign(view, { x: node.x, y: node.y }); choose(index); };
  }
}

fillPanel();
canvas.style.background = plan.background;
const loaded = Object.entries(plan.pictures).map(([name, src]) =>
  new Promise((onload) => (pictures[name] = Object.assign(new Image(), { onload, src }))));
const ready = Promise.all(loaded).then(() => { listen(); fit(); });
