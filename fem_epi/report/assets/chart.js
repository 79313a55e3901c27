
// Charts are drawn at the page's own width, so that their text stays readable on a phone.
const PLOT = { height: 340, top: 22, bottom: 292 };

function shortNumber(value) {
  const size = Math.abs(value);
  return size >= 1e4 && size < 1e12 ? value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 }) : number(value);
}

function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  if (!values.length) return [0, 1];
  return high - low > 1e-9 * Math.abs(high) ? [low, high] : [low, low + (Math.abs(low) || 1)];
}

function verticalScale(values, log) {
  let [low, high] = extent(log ? values.filter((y) => y > 0).map(Math.log10) : [0, ...values]);
  if (log) low = Math.floor(Math.max(low, high - 9));
  high += 0.04 * (high - low);
  const marks = ticks(low, high, 6, log ? 1 : 0).map((tick) => (log ? 10 ** tick : tick));
  const place = (y) => PLOT.bottom - (((log ? Math.log10(y) : y) - low) / (high - low)) * (PLOT.bottom - PLOT.top);
  return { marks, place };
}

function chartAxes(data, [low, high], across, up) {
  const parts = [];
  const upright = (x, style) => svg("line", { x1: across(x), x2: across(x), y1: PLOT.top, y2: PLOT.bottom, ...style });
  for (const y of up.marks) {
    const at = up.place(y);
    parts.push(svg("line", { x1: PLOT.left, x2: PLOT.right, y1: at, y2: at, stroke: "#e3e7ec" }));
    parts.push(svg("text", { x: PLOT.left - 8, y: at + 4, "text-anchor": "end" }, shortNumber(y)));
  }
  for (const x of ticks(low, high, (PLOT.right - PLOT.left) / 86, data.start === null ? 0 : 1)) {
    parts.push(upright(x, { stroke: "#f0f2f5" }));
    parts.push(svg("text", { x: across(x), y: PLOT.bottom + 18, "text-anchor": "middle" }, moment(x, data.start)));
  }
  data.marks.filter(([x]) => low <= x && x <= high).forEach(([x, label], at) => {
    parts.push(upright(x, { stroke: "#566070", "stroke-dasharray": "4 4" }));
    const side = across(x) > PLOT.right - 100 ? { x: across(x) - 5, "text-anchor": "end" } : { x: across(x) + 5 };
    parts.push(svg("text", { ...side, y: PLOT.top - 4 + 15 * (at % 4) }, label));
  });
  const middle = { "text-anchor": "middle" };
  parts.push(svg("text", { ...middle, x: (PLOT.left + PLOT.right) / 2, y: PLOT.height - 8 }, data.axes[0]));
  parts.push(svg("text", { ...middle, transform: "translate(14 154) rotate(-90)" }, data.axes[1]));
  return parts;
}

function curveShapes(curve, across, up) {
  const points = curve.y.map((y, at) => [across(curve.x[at]), up.place(y), at]);
  const drawn = ([, y, at]) => curve.y[at] !== null && curve.x[at] !== null && y <= PLOT.bottom + 0.01;
  if (curve.dots) {
    return points.filter(drawn).map(([cx, cy, at]) =>
      svg("circle", { cx, cy, r: 3.2, fill: curve.colour, opacity: 0.8 }, svg("title", {}, curve.labels[at] ?? number(curve.y[at]))));
  }
  const moves = points.filter(drawn).map(([x, y, at]) => `${at && drawn(points[at - 1]) ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`);
  return [svg("path", { d: moves.join(""), fill: "none", stroke: curve.colour, "stroke-width": 2.2, "stroke-linejoin": "round" })];
}

drawAll("chart", (place, data) => {
  const choice = menu("Curves of", data.groups.map((group) => group.name), draw);
  const log = checkbox(false, draw);
  const legend = html("span");
  const boxes = new Map();
  for (const curve of data.groups.flatMap((group) => group.curves)) {
    curve.x ??= data.x;
    if (boxes.has(curve.name)) continue;
    boxes.set(curve.name, checkbox(!curve.hidden, draw));
    boxes.get(curve.name).style.accentColor = curve.colour;
    legend.append(html("label", {}, boxes.get(curve.name), curve.name));
  }
  const plot = svg("svg", { role: "img", "aria-label": data.axes.join(" against ") });
  const readout = html("p", { class: "readout" });
  choice.hidden = data.groups.length === 1 && !data.groups[0].name;
  place.append(html("div", { class: "controls" }, choice, legend, html("label", {}, log, "log scale")), plot, readout);

  function draw() {
    const curves = data.groups[choice.selectedIndex].curves.filter((curve) => boxes.get(curve.name).checked);
    const known = (key) => curves.flatMap((curve) => curve[key]).filter((value) => value !== null);
    const [low, high] = extent(known("x"));
    const across = (x) => PLOT.left + ((x - low) / (high - low)) * (PLOT.right - PLOT.left);
    const up = verticalScale(known("y"), log.checked);
    plot.replaceChildren(...chartAxes(data, [low, high], across, up), ...curves.flatMap((curve) => curveShapes(curve, across, up)));
    plot.onpointermove = plot.onpointerdown = (event) => {
      const box = plot.getBoundingClientRect();
      const gaps = data.x.map((x) => Math.abs(across(x) - ((event.clientX - box.left) / box.width) * PLOT.width));
      const at = gaps.indexOf(Math.min(...gaps));
      const values = curves.filter((curve) => curve.x === data.x && curve.y[at] !== null).map((curve) => `${curve.name} ${number(curve.y[at])}`);
      readout.textContent = values.length ? `${moment(data.x[at], data.start)}: ${values.join(" · ")}` : "";
    };
  }
  atEveryWidth(place, (width) => {
    Object.assign(PLOT, { width, left: 72, right: width - 36 });
    plot.setAttribute("viewBox", `0 0 ${width} ${PLOT.height}`);
    draw();
  });
});
