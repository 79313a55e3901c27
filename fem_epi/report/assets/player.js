
// Each value is a byte: 0 for none, and 1 to 255 from the bottom of its scale to the top.
async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function shades(stops) {
  return Array.from({ length: 256 }, (_, level) => {
    if (level === 0) return [217, 217, 217, 255];
    const at = ((level - 1) / 254) * (stops.length - 1);
    const below = Math.min(Math.floor(at), stops.length - 2);
    return [...stops[below].map((part, channel) => Math.round(part + (at - below) * (stops[below + 1][channel] - part))), 255];
  });
}

function valueAt(layer, level) {
  const share = (level - 1) / 254;
  return layer.log ? layer.low * (layer.high / layer.low) ** share : layer.low + share * (layer.high - layer.low);
}

function valueText(layer, level, start) {
  if (level === 0) return "none";
  const value = valueAt(layer, level);
  if (layer.dated && start !== null) return moment(Math.round(value), start);
  return (layer.log && level === 1 ? "≤ " : "") + number(Number(value.toPrecision(layer.log ? 2 : 3)));
}

function colourKey(layer, start) {
  const bands = layer.shades.slice(1).map((shade, at) => svg("rect", { x: 42 + at, y: 22, width: 2, height: 12, fill: `rgb(${shade.slice(0, 3)})` }));
  const labels = [1, 128, 255].map((level) => svg("text", { x: 42 + level, y: 50, "text-anchor": "middle" }, valueText(layer, level, start)));
  return svg("svg", { viewBox: "0 0 340 56" }, svg("text", { x: 170, y: 15, "text-anchor": "middle" }, layer.label), ...bands, ...labels);
}

function frameOf(layer, frame, size) {
  const first = Math.min(frame * size, layer.levels.length - size); // a final map has one frame
  return layer.levels.subarray(first, first + size);
}

function paintLand(pen, data, layer, frame) {
  const [width, height] = data.counts;
  const image = new ImageData(width, height);
  frameOf(layer, frame, data.places.length).forEach((level, at) => image.data.set(layer.shades[level], 4 * data.places[at]));
  const small = html("canvas", { width, height });
  small.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingQuality = "high";
  pen.drawImage(small, 0, 0, 1, 1);
}

function paintRoads(pen, data, layer, frame) {
  const { width, height } = pen.canvas;
  const count = data.segments.length / 4;
  const thick = count < 5000 ? 1 : 0.4;
  const trace = (at) => {
    const [x0, y0, x1, y1] = data.segments.slice(4 * at, 4 * at + 4);
    pen.moveTo(MARGIN + x0 * (width - 2 * MARGIN), height - MARGIN - y0 * (height - 2 * MARGIN));
    pen.lineTo(MARGIN + x1 * (width - 2 * MARGIN), height - MARGIN - y1 * (height - 2 * MARGIN));
  };
  Object.assign(pen, { lineCap: "round", strokeStyle: "#1c2430", lineWidth: thick * (layer ? 6 : 2) });
  pen.beginPath();
  for (let at = 0; at < count; at++) trace(at);
  pen.stroke();
  if (!layer) return;
  pen.lineWidth = thick * 4;
  frameOf(layer, frame, count).forEach((level, at) => {
    pen.strokeStyle = `rgb(${layer.shades[level].slice(0, 3)})`;
    pen.beginPath();
    trace(at);
    pen.stroke();
  });
}

const MARGIN = 6; // canvas pixels, so that a road on the edge is whole

drawAll("player", async (place, data) => {
  for (const layer of [...data.layers, ...data.roads]) {
    layer.levels = await unpacked(layer.levels);
    layer.shades = shades(layer.colours);
  }
  const inside = await unpacked(data.inside);
  data.places = [...inside.keys()].filter((at) => inside[at]);
  const order = new Map(data.places.map((pixel, at) => [pixel, at]));
  const last = data.times.length - 1;
  const choice = menu("Field", data.layers.map((layer) => layer.name), draw);
  const roadChoice = menu("On the roads", data.roads.map((layer) => `${layer.name} on the roads`), draw);
  const slider = html("input", { type: "range", min: 0, max: last, value: data.opening, "aria-label": "Time" });
  const [button, clock, keys, readout] = [html("button", {}, "Play"), html("output"), html("div", { class: "keys" }), html("p", { class: "readout" })];
  const height = Math.round(Math.min(620, 860 / data.aspect));
  const width = Math.round(height * data.aspect);
  const canvas = html("canvas", { width: 2 * width, height: 2 * height, style: `width: ${width}px`, role: "img", "aria-label": "Map" });
  const pen = canvas.getContext("2d");
  roadChoice.hidden = data.roads.length < 2;
  place.append(html("div", { class: "controls" }, choice, roadChoice, button, slider, clock), canvas, keys, readout);

  function draw() {
    const layer = data.layers[choice.selectedIndex];
    const road = layer.final ? undefined : data.roads[roadChoice.selectedIndex];
    const frame = layer.final ? last : Number(slider.value);
    slider.disabled = button.disabled = layer.final;
    clock.textContent = (data.start === null ? "t = " : "") + moment(data.times[frame], data.start);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.setTransform(canvas.width - 2 * MARGIN, 0, 0, 2 * MARGIN - canvas.height, MARGIN, canvas.height - MARGIN);
    paintLand(pen, data, layer, frame);
    pen.resetTransform();
    paintRoads(pen, data, road, frame);
    keys.replaceChildren(...[layer, road].filter(Boolean).map((each) => colourKey(each, data.start)));
    canvas.onpointermove = (event) => {
      const box = canvas.getBoundingClientRect();
      const share = (offset, size, pixels) => ((offset / size) * pixels - MARGIN) / (pixels - 2 * MARGIN);
      const column = Math.floor(share(event.clientX - box.left, box.width, canvas.width) * data.counts[0]);
      const row = Math.floor(share(box.bottom - event.clientY, box.height, canvas.height) * data.counts[1]);
      const at = column >= 0 && column < data.counts[0] ? order.get(row * data.counts[0] + column) : undefined;
      readout.textContent = at === undefined ? "" : `${layer.name} here: ${valueText(layer, frameOf(layer, frame, order.size)[at], data.start)}`;
    };
  }

  let timer = null;
  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }
  function advance() {
    slider.stepUp();
    draw();
    if (Number(slider.value) === last || button.disabled) pause();
  }
  button.onclick = () => {
    if (timer !== null) return pause();
    if (Number(slider.value) === last) slider.value = 0;
    draw();
    button.textContent = "Pause";
    timer = setInterval(advance, Math.min(400, 8000 / data.times.length));
  };
  slider.oninput = draw;
  draw();
});
