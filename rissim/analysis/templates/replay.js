"use strict";
const byId = (id) => document.getElementById(id);
const replay = JSON.parse(byId("replay").textContent);
const [map, slider, button] = ["map", "time", "play"].map(byId);
const scale = 235 / replay.reach_m;
const network = replay.network;
const at = (x_m, y_m) => `${scale * x_m} ${-scale * y_m}`;
// A network with many surfaces gets small marks, and no numbers or arrows on them.
const isCrowded = Boolean(network) && replay.surfaces_m.length > 24;

// Text goes in through textContent, so that a user's id is never read as markup.
function draw(parent, tag, attributes, text = "") {
  const node = document.createElementNS(map.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function drawGround() {
  if (network?.hexagons_m.length) {
    for (const corners_m of network.hexagons_m) {
      draw(map, "polygon", { class: "area", points: corners_m.map((one) => at(...one)).join(" ") });
    }
    draw(map, "text", { x: -250, y: 250, fill: "#666" }, `sites ${network.spacing_m} m apart`);
    return;
  }
  const half = (scale * replay.side_m) / 2;
  const square = { x: -half, y: -half, width: 2 * half, height: 2 * half };
  draw(map, "rect", { class: "area", ...square });
  const walls = replay.outlines_m.map(([x0, y0, x1, y1]) => `M${at(x0, y0)}L${at(x1, y1)}`);
  const clipped = draw(map, "svg", { ...square, viewBox: Object.values(square).join(" ") });
  draw(clipped, "path", { class: "walls", d: walls.join("") });
  draw(map, "text", { x: -half, y: half + 15, fill: "#666" }, `${replay.side_m} m square`);
}

function drawSite() {
  drawGround();
  for (const [x_m, y_m, radius_m] of replay.hot_spots) {
    draw(map, "circle", { class: "spot", cx: scale * x_m, cy: -scale * y_m, r: scale * radius_m });
  }
  if (!isCrowded) replay.surfaces_m.forEach(([x_m, y_m], ris) => {
    const transform = `translate(${at(x_m, y_m)}) rotate(${-replay.facing_deg[ris]})`;
    draw(map, "path", { class: "facing", d: "M0 0H22M17 -3L22 0L17 3", transform });
  });
  if (!network) draw(map, "path", { d: "M0 -9L8 7L-8 7Z" });
}

// Under wrap-around, a user is served from the nearest copy of its cell.
function drawLinks(frame) {
  for (const [, x_m, y_m, , , cell] of frame.users) {
    const [x0_m, y0_m] = network.stations_m[cell];
    const copies_m = network.shifts_m.map(([dx_m, dy_m]) => [x0_m + dx_m, y0_m + dy_m]);
    const distance_m = ([x1_m, y1_m]) => Math.hypot(x1_m - x_m, y1_m - y_m);
    const nearest_m = copies_m.reduce((a, b) => (distance_m(b) < distance_m(a) ? b : a));
    const d = `M${at(x_m, y_m)}L${at(...nearest_m)}`;
    draw(moving, "path", { class: nearest_m === copies_m[0] ? "link" : "link wrapped", d });
  }
}

function drawCells(frame) {
  frame.cells.forEach((state, cell) => {
    const bearing_deg = network.bearings_deg[cell];
    const isSector = Number.isFinite(bearing_deg);
    const look = { off: "off", waking: "waking", awake: "awake" }[state] ?? "asleep";
    const place = `translate(${at(...network.stations_m[cell])})`;
    const mark = draw(moving, "path", {
      class: `cell ${look}`,
      d: isSector ? "M0 0L11 -7A13 13 0 0 1 11 7Z" : "M0 -9L8 7L-8 7Z",
      transform: `${place} rotate(${-(bearing_deg ?? 0)})`,
    });
    draw(mark, "title", {}, `cell ${cell}: ${state}`);
    const transform = `translate(${at(...network.labels_m[cell])})`;
    if (frame.cells.length <= 57) draw(moving, "text", { class: "number", y: 4, transform }, cell);
  });
}

drawSite();
const moving = draw(map, "g", {});

function show() {
  const frame = replay.frames[slider.value];
  moving.replaceChildren();
  if (network) drawLinks(frame);
  replay.surfaces_m.forEach(([x_m, y_m], ris) => {
    const [x, y, state] = [scale * x_m, -scale * y_m, frame.ris[ris]];
    const [half, number] = [isCrowded ? 3 : 7, replay.surface_numbers[ris]];
    const box = { class: `surface ${state}`, x: x - half, y: y - half, width: 2 * half, height: 2 * half };
    draw(draw(moving, "rect", box), "title", {}, `surface ${number}: ${state}`);
    if (!isCrowded) draw(moving, "text", { x, y: y + 21, fill: "#0072B2", "text-anchor": "middle" }, number);
  });
  for (const [id, x_m, y_m, rate_mbps, outage, cell] of frame.users) {
    const [cx, cy, r] = [scale * x_m, -scale * y_m, network && frame.users.length > 30 ? 2.5 : 5];
    const dot = draw(moving, "circle", { class: outage ? "user outage" : "user", cx, cy, r });
    draw(dot, "title", {}, `${id}: ${rate_mbps} Mbit/s${network ? ` from cell ${cell}` : ""}`);
    if (frame.users.length <= 30) draw(moving, "text", { x: cx, y: cy - 9, "text-anchor": "middle" }, id);
  }
  if (network) drawCells(frame);
  const on = frame.cells.filter((state) => state !== "off").length;
  byId("now").textContent =
    `${+frame.time_s.toFixed(6)} s: ${frame.users.length} users, ` +
    `${frame.rate_mbps} Mbit/s, ${frame.power_w} W` +
    (frame.cells.length > 1 ? `, ${on} of ${frame.cells.length} cells on` : "");
}

let timer = null;
button.onclick = () => {
  timer = timer ? clearInterval(timer) : setInterval(() => {
    slider.value = (+slider.value + 1) % replay.frames.length;
    show();
  }, 40);
  button.textContent = timer ? "Pause" : "Play";
};
slider.oninput = show;
show();
