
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
  if (layer.final && start !== null) return moment(value, start).slice(0, 10);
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

drawAll("player", async (place, data) => {
  for (const layer of [...data.layers, ...data.roads]) {
    layer.levels = await unpacked(layer.levels);
    const size = layer.levels.length / layer.frames; // each frame is stored as its change from the one before
    for (let at = size; at < layer.levels.length; at++) layer.levels[at] += layer.levels[at - size];
    layer.shades = shades(layer.colours);
  }
  const canvas = html("canvas", { role: "img", "aria-label": "Map" });
  const map = (place.map = new MapView(canvas, data, await unpacked(data.inside)));
  const last = data.times.length - 1;
  const choice = menu("Field", data.layers.map((layer) => layer.name), draw);
  const roadChoice = menu("On the roads", data.roads.map((layer) => layer.name), draw);
  const named = checkbox(true, draw);
  const slider = html("input", { type: "range", min: 0, max: last, value: data.opening, "aria-label": "Time" });
  const [button, clock, keys, readout] = [html("button", {}, "Play"), html("output"), html("div", { class: "keys" }), html("p", { class: "readout" })];
  roadChoice.hidden = data.roads.length < 2;
  const choices = html("div", { class: "controls" }, choice, roadChoice, data.names.length ? html("label", {}, named, "names") : "");
  place.append(choices, html("div", { class: "controls timeline" }, button, slider, clock), canvas, readout, keys);

  function draw() {
    const layer = data.layers[choice.selectedIndex];
    const road = layer.final ? undefined : data.roads[roadChoice.selectedIndex];
    const frame = layer.final ? last : Number(slider.value);
    slider.disabled = button.disabled = layer.final;
    clock.textContent = (data.start === null ? "t = " : "") + moment(data.times[frame], data.start);
    slider.setAttribute("aria-valuetext", clock.textContent);
    map.draw(layer, road, frame, named.checked);
    keys.replaceChildren(...[layer, road].filter(Boolean).map((shown) => colourKey(shown, data.start)));
    readout.textContent = "";
    canvas.onpointermove = canvas.onpointerdown = (event) => {
      const row = map.rowAt(event);
      readout.textContent = row === undefined ? "" : `${layer.name} here: ${valueText(layer, frameOf(layer, frame, map.count)[row], data.start)}`;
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
  atEveryWidth(place, (width) => {
    map.fit(width);
    draw();
  });
});
