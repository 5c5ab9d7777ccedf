// Moves the camera and the slider, and writes the labels. What a user named is only ever set as text.

const byId = (id) => document.getElementById(id);
const model = JSON.parse(byId("model").textContent);
const canvas = byId("view");
const ZOOMS = [0.2, 2000];
const MOST_PIXELS = 9e6;
let painter, axes, centre, zoom, frame, refinement;

// In halves of the window's height for each unit of the model, which fits the window at a zoom of 1.
const scale = () => 0.86 * zoom * Math.min(innerWidth / innerHeight / model.reach[0], 1 / model.reach[1]);

function draw(isFinal) {
  const finest = Math.max(Math.min(2, Math.sqrt(MOST_PIXELS / innerWidth / innerHeight)), devicePixelRatio);
  const [width, height] = [innerWidth, innerHeight].map((side) => Math.round(side * (isFinal ? finest : 1)));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  painter.draw({ axes, centre, scale: scale() }, {
    wipe: byId("wipe").value / 100,
    lamp: byId("shading").checked ? model.lamp : [0, 0, 0, 1],
    hideBacks: byId("backs").checked,
  });
  byId("divider").style.left = `${byId("wipe").value}%`;
  canvas.ariaBusy = String(!isFinal);
}

// A moving view is drawn quickly, and then more finely once it rests.
function redraw() {
  canvas.ariaBusy = "true";
  cancelAnimationFrame(frame);
  clearTimeout(refinement);
  frame = requestAnimationFrame(() => {
    draw(false);
    refinement = setTimeout(draw, 200, true);
  });
}

function reset() {
  [axes, centre, zoom] = [[[1, 0, 0], [0, 1, 0], [0, 0, 1]], [0, 0, 0], model.zoom];
  redraw();
}

function shift(axis, length) {
  centre = centre.map((x, i) => x + length * axes[axis][i]);
}

// The arguments of these three are in the window's pixels.
function turn(right, down) {
  for (const [axis, pixels] of [[0, right], [1, -down]]) {
    const angle = (Math.PI * pixels) / Math.min(innerWidth, innerHeight);
    const [side, eye, cos, sin] = [axes[axis], axes[2], Math.cos(angle), Math.sin(angle)];
    axes[axis] = side.map((x, i) => cos * x + sin * eye[i]);
    axes[2] = side.map((x, i) => cos * eye[i] - sin * x);
  }
  redraw();
}

function move(right, down) {
  shift(0, (-2 * right) / (innerHeight * scale()));
  shift(1, (2 * down) / (innerHeight * scale()));
  redraw();
}

function magnify(factor, x = innerWidth / 2, y = innerHeight / 2) {
  move(innerWidth / 2 - x, innerHeight / 2 - y);
  zoom = Math.min(Math.max(zoom * factor, ZOOMS[0]), ZOOMS[1]);
  move(x - innerWidth / 2, y - innerHeight / 2);
}

// A magnified view turns about the surface in its middle, which would otherwise swing out of sight.
function choosePivot() {
  if (zoom > 1.5) shift(2, painter.nearnessInMiddle({ axes, centre }, byId("backs").checked));
}

function listen() {
  const pointers = new Map();
  canvas.onpointerdown = (event) => {
    pointers.set(event.pointerId, event);
    canvas.setPointerCapture(event.pointerId);
    choosePivot();
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointermove = (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    pointers.set(event.pointerId, event);
    const [right, down] = [event.x - last.x, event.y - last.y];
    const other = [...pointers.values()].find((pointer) => pointer !== event);
    if (other) {
      const apart = (pointer) => Math.max(Math.hypot(pointer.x - other.x, pointer.y - other.y), 1);
      move(right / 2, down / 2);
      magnify(apart(event) / apart(last), (event.x + other.x) / 2, (event.y + other.y) / 2);
    } else {
      (event.shiftKey || event.buttons > 1 ? move : turn)(right, down);
    }
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    magnify(Math.exp(-pixels * (event.ctrlKey ? 0.01 : 0.002)), event.x, event.y);
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [-30, 0], ArrowRight: [30, 0], ArrowUp: [0, -30], ArrowDown: [0, 30] }[event.key];
    const factor = { "+": 1.25, "=": 1.25, "-": 0.8 }[event.key];
    if (factor) magnify(factor);
    if (!step) return;
    event.preventDefault();
    choosePivot();
    (event.shiftKey ? move : turn)(...step);
  };
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.ondblclick = reset;
  const divider = byId("divider");
  divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
  divider.onpointermove = (event) => {
    if (!divider.hasPointerCapture(event.pointerId)) return;
    byId("wipe").value = (100 * event.x) / innerWidth;
    redraw();
  };
  window.onresize = document.oninput = redraw;
  canvas.addEventListener("webglcontextlost", () => show("status", "The graphics were reset: load the page again."));
}

function show(id, text) {
  Object.assign(byId(id), { textContent: text ?? "", hidden: !text });
}

function label() {
  const [left, right] = model.sides.map((side) => side.title);
  document.title = model.title || right || left || "chunkcpm";
  show("left", left);
  show("right", right);
  byId("wipe").hidden = byId("divider").hidden = model.sides.length < 2;
  byId("backs").checked = model.hideBacks;
  byId("hint").prepend(`${model.note} `);
  if (!model.bar) return;
  byId("legend").hidden = false;
  byId("bar").style.background = `linear-gradient(to top, ${model.bar.stops})`;
  show("high", model.bar.ticks[0]);
  show("low", model.bar.ticks[1]);
  show("channel", model.bar.label);
}

async function start() {
  label();
  painter = new Painter(canvas);
  await painter.load(model.sides);
  show("status", "");
  listen();
  reset();
}

start().catch((error) => show("status", `The surface cannot be drawn: ${error.message}.`));
