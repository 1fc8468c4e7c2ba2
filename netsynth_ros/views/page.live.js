// Follows a mission: asks the server for the rows that have changed, and shows the status.
const PATIENCE = 7000; // ms without a byte until the server counts as lost; it answers every 3 s
let cursor = "", heardAt = null;
let trouble = ""; // why there is no contact with the server

const timeOf = (date) => date.toLocaleTimeString([], { hourCycle: "h23" });

// Return the server's answer as JSON. A large one may take long, as long as bytes keep coming.
async function ask(path, query) {
  const control = new AbortController(), parts = [];
  const token = new URLSearchParams(location.search).get("token");
  const url = `${path}?${new URLSearchParams(token ? { ...query, token } : query)}`;
  let timer = setTimeout(() => control.abort(), PATIENCE);
  const response = await fetch(url, { signal: control.signal });
  if (!response.ok) throw Object.assign(new Error(), { refusal: await response.text() });
  for (const reader = response.body.getReader(); ;) {
    const { done, value } = await reader.read();
    clearTimeout(timer);
    if (done) return JSON.parse(await new Blob(parts).text());
    parts.push(value);
    timer = setTimeout(() => control.abort(), PATIENCE);
  }
}

function showWarnings() {
  const since = heardAt ? ` What you see is from ${timeOf(heardAt)}.` : "";
  const lost = [["alarm", `No contact with the server.${since} ${trouble}`]];
  const warnings = trouble ? lost : table("status").get("warnings") ?? [];
  const isAlarm = warnings.some(([level]) => level === "alarm");
  refill("warnings", warnings, (list, [level, words]) => (add(list, "div", words).className = level));
  document.body.classList.toggle("stale", !!trouble);
  document.title = `${isAlarm ? "ALARM: " : ""}Sensor network, live`;
}

function showStatus() {
  const status = table("status"), now = table("now");
  const percent = (name) => (now.has(name) ? `${now.get(name)}%` : "–");
  const count = (state) => plan.nodes.filter((node) => node.state === state).length;
  byId("state").textContent = status.get("state") ?? "";
  const figures = [
    [percent("covered"), "covered now"], [percent("seen"), "seen now"], [percent("planned"), "as planned"],
    [status.get("time_left") || "–", "time left"],
    ...["deployed", "claimed", "planned", "lost"].map((state) => [count(state), state, plan.colours?.[state]]),
  ];
  refill("figures", figures, (list, [value, name, colour]) => {
    const figure = add(list, "div");
    add(figure, "b", value);
    if (colour) add(figure, "i").style.background = colour;
    figure.append(name);
  });
  refill("robots", rows("robots").sort((a, b) => a.name.localeCompare(b.name)), (list, robot) => {
    const item = add(list, "p");
    add(item, "i").style.background = robot.colour;
    add(item, "b", robot.name);
    add(item, "span", ` ${robot.words}`).className = robot.is_silent ? "alarm" : "";
    if (robot.goals?.length) add(item, "small", `Trip: ${robot.goals.join(", ")}`);
    else if (robot.next_trip?.length) add(item, "small", `Next trip: ${robot.next_trip.join(", ")}`);
  });
  const events = [...table("events")].sort(([a], [b]) => b - a).map(([, event]) => event);
  refill("events", events, (list, { date, level, words }) => {
    const item = Object.assign(add(list, "div"), { className: level });
    add(item, "time", timeOf(new Date(1000 * date)));
    item.append(words);
  });
}

async function follow() {
  for (;;) {
    try {
      const answer = await ask("changes", { since: cursor });
      await apply(answer.tables, answer.whole);
      [cursor, heardAt, trouble] = [answer.cursor, new Date(), ""];
      showStatus();
      if (answer.tables.nodes && chosen) fetchView(chosen);
    } catch (error) {
      trouble = error.refusal ?? "Trying again.";
    }
    showWarnings();
    if (trouble) await new Promise((resume) => setTimeout(resume, 1000));
  }
}

fetchView = (id) => ask("view", { id }).then((runs) => { table("views").set(id, runs); draw(); }, () => {});
document.body.classList.add("live");
ready.then(follow);
