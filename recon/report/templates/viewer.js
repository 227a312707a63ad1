// Plays the layers that recon/report/viewer.py packs. Each is a stack (slice, frame, y, x) of levels.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [, frames, height, width] = data.shape;
const line = { x: width >> 1, y: height >> 1 };
let pointer = null;
let timer = null;

async function unpack(text) {
  const binary = atob(text);
  const packed = new Uint8Array(binary.length).map((_, i) => binary.charCodeAt(i));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const levels = new Uint16Array(bytes.length / 2);
  for (let i = 0, level = 0; i < levels.length; i++) {
    level = levels[i] = (level + bytes[i] + (bytes[levels.length + i] << 8)) & 0xffff;
  }
  return levels;
}

const setting = (id) => byId(id).valueAsNumber;
const valueOf = (layer, level) => layer.low + ((layer.high - layer.low) * level) / data.levels;
const indexOf = (frame, y, x, slice) => ((slice * frames + frame) * height + y) * width + x;
const percent = (index, count) => `${(100 * (index + 0.5)) / count}%`;

function short(value) {
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e5) ? value.toExponential(1) : `${Number(value.toPrecision(3))}`;
}

function windowOf(role) {
  const [low, high] = data.windows[role];
  if (role === "error") return [0, high * 2 ** setting("error")];
  if (role === "phase") return [-1, 1].map((sign) => sign * Math.min(Math.PI, high * 2 ** setting("phase")));
  const centre = (low + high) / 2 + (high - low) * setting("level");
  const half = ((high - low) / 2) * 2 ** setting("width");
  return [centre - half, centre + half];
}

// The RGBA pixel of every level, under the current window.
function paletteOf(layer) {
  const [low, high] = windowOf(layer.role);
  return new Uint32Array(data.levels + 1).map((_, level) => {
    const position = Math.floor((256 * (valueOf(layer, level) - low)) / (high - low));
    return layer.colours[Math.min(255, Math.max(0, position))];
  });
}

function paint(canvas, columns, rows, pixelAt) {
  Object.assign(canvas, { width: columns, height: rows });
  const image = new ImageData(columns, rows);
  const pixels = new Uint32Array(image.data.buffer);
  for (let row = 0, i = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) pixels[i++] = pixelAt(row, column);
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function drawLayer(layer) {
  const [frame, slice, direction] = [setting("frame"), setting("slice"), byId("line").value];
  const part = (selector) => layer.panel.querySelector(selector);
  const palette = paletteOf(layer);
  const pixel = (time, y, x) => palette[layer.levels[indexOf(time, y, x, slice)]];
  paint(part(".image"), width, height, (y, x) => pixel(frame, y, x));

  const vertical = direction === "vertical";
  const along = vertical ? (time, y) => pixel(time, y, line.x) : (time, x) => pixel(time, line.y, x);
  paint(part(".through-time"), frames, vertical ? height : width, (place, time) => along(time, place));
  part(".strip span").textContent =
    `${vertical ? `x = ${line.x * data.steps[3]}` : `y = ${line.y * data.steps[2]}`} through time →`;
  part(".strip .marker").style.setProperty("--x", percent(frame, frames));

  windowOf(layer.role).forEach((end, i) => (part(".scale").children[2 * i].textContent = short(end)));
  const level = pointer && layer.levels[indexOf(frame, pointer.y, pointer.x, slice)];
  part("output").textContent = pointer ? short(valueOf(layer, level)) : "";
}

function draw() {
  const [slice, frame] = [setting("slice") * data.steps[0], setting("frame") * data.steps[1]];
  const time = data.frameTime ? ` · ${(frame * data.frameTime).toFixed(2)} s` : "";
  byId("frame-number").textContent = `${frame + 1} / ${data.fullShape[1]}${time}`;
  byId("slice-number").textContent = `${slice + 1} / ${data.fullShape[0]}`;
  const viewer = byId("viewer");
  viewer.dataset.line = frames > 1 ? byId("line").value : "off";
  viewer.style.setProperty("--x", percent(line.x, width));
  viewer.style.setProperty("--y", percent(line.y, height));
  layers.forEach(drawLayer);
}

function step(by) {
  byId("frame").value = (setting("frame") + by + frames) % frames;
  draw();
}

function togglePlay() {
  const seconds = Math.min(0.25, Math.max(0.04, (data.frameTime ?? 2 / frames) * data.steps[1]));
  timer = timer ? clearInterval(timer) : setInterval(step, 1000 * seconds, 1);
  byId("play").textContent = timer ? "Pause" : "Play";
}

function follow(event) {
  const box = event.currentTarget.getBoundingClientRect();
  const index = (fraction, count) => Math.min(count - 1, Math.max(0, Math.floor(fraction * count)));
  pointer = {
    x: index((event.clientX - box.left) / box.width, width),
    y: index((event.clientY - box.top) / box.height, height),
  };
  if (event.buttons) Object.assign(line, pointer);
  draw();
}

function onKey(event) {
  if (frames === 1 || event.target.closest("input, select, button")) return;
  const action = { " ": togglePlay, ArrowLeft: () => step(-1), ArrowRight: () => step(1) }[event.key];
  if (action) event.preventDefault();
  action?.();
}

async function openLayer(layer, index) {
  const panel = document.querySelectorAll(".panel")[index];
  const colours = new Uint32Array(Uint8Array.from(data.colours[layer.role].flat()).buffer);
  paint(panel.querySelector(".scale canvas"), 256, 1, (_, position) => colours[position]);
  const image = panel.querySelector(".image");
  image.onpointerdown = image.onpointermove = follow;
  image.onpointerleave = () => {
    pointer = null;
    draw();
  };
  return { ...layer, panel, colours, levels: await unpack(layer.data) };
}

byId("viewer").style.setProperty("--aspect", width / (height * data.aspect));
const layers = await Promise.all(data.rows.flat().map(openLayer));
byId("viewer").oninput = draw;
byId("windows").onreset = () => setTimeout(draw);
byId("play").onclick = togglePlay;
document.onkeydown = onKey;
draw();
byId("viewer").ariaBusy = "false";
