
// The player's map. Its shapes are given as shares of its width and height, with y upwards.
const MARGIN = 8; // CSS pixels, so that a road on the edge is whole
const INK = "#1a1a1a";

// For each pixel of the film, the value that colours it. They reach past the coast, along which the map is cut.
function overhanging(inside, [width]) {
  let count = 0;
  let rows = Int32Array.from(inside, (flag) => (flag ? count++ : -1));
  for (let turn = 0; turn < 3; turn++) {
    rows = rows.map((row, at, before) => {
      if (row >= 0) return row;
      const beside = [at % width ? before[at - 1] : -1, (at + 1) % width ? before[at + 1] : -1, before[at - width], before[at + width]];
      return beside.find((other) => other >= 0) ?? -1;
    });
  }
  return { rows, count };
}

class MapView {
  constructor(canvas, data, inside) {
    Object.assign(this, { canvas, data, inside, pen: canvas.getContext("2d") }, overhanging(inside, data.counts));
  }

  // The map fills the width that it is given, unless it would then be taller than most of the window.
  fit(room) {
    const tallest = Math.max(300, Math.min(680, 0.75 * window.innerHeight));
    this.height = Math.min(tallest, (room - 2 * MARGIN) / this.data.aspect);
    this.width = this.height * this.data.aspect;
    this.left = (room - this.width) / 2;
    this.sharpness = Math.max(2, window.devicePixelRatio);
    Object.assign(this.canvas, { width: room * this.sharpness, height: (this.height + 2 * MARGIN) * this.sharpness });
    this.canvas.style.width = `${room}px`;
    this.room = room;
    this.coast = this.path(this.data.coast);
  }

  place(x, y) {
    return [this.left + x * this.width, MARGIN + (1 - y) * this.height];
  }

  // Which of a frame's values lies under the pointer, if any does.
  rowAt(event) {
    const box = this.canvas.getBoundingClientRect();
    const [columns, lines] = this.data.counts;
    const column = Math.floor(((event.clientX - box.left - this.left) / this.width) * columns);
    const pixel = Math.floor((1 - (event.clientY - box.top - MARGIN) / this.height) * lines) * columns + column;
    return column >= 0 && column < columns && this.inside[pixel] ? this.rows[pixel] : undefined;
  }

  path(lines) {
    const path = new Path2D();
    for (const line of lines) {
      for (let at = 0; at < line.length; at += 2) path[at ? "lineTo" : "moveTo"](...this.place(line[at], line[at + 1]));
    }
    return path;
  }

  stroke(path, strokeStyle, lineWidth) {
    Object.assign(this.pen, { strokeStyle, lineWidth, lineCap: "round", lineJoin: "round" }).stroke(path);
  }

  draw(layer, road, frame, named) {
    this.pen.setTransform(this.sharpness, 0, 0, this.sharpness, 0, 0);
    this.pen.clearRect(0, 0, this.canvas.width, this.canvas.height);
    this.paintLand(layer, frame);
    this.stroke(this.coast, "#59626e", 0.6);
    this.paintRoads(road, frame);
    for (const { lines } of layer.isochrones) {
      this.stroke(this.path(lines), "#1a1a1a50", 2.6);
      this.stroke(this.path(lines), "#fff", 1.4);
    }
    this.letter(layer.isochrones, named ? this.data.names : []);
  }

  paintLand(layer, frame) {
    const [width, height] = this.data.counts;
    const image = new ImageData(width, height);
    const levels = frameOf(layer, frame, this.count);
    this.rows.forEach((row, at) => row >= 0 && image.data.set(layer.shades[levels[row]], 4 * at));
    const small = html("canvas", { width, height });
    small.getContext("2d").putImageData(image, 0, 0);
    this.pen.save();
    this.pen.clip(this.coast, "evenodd");
    this.pen.transform(this.width, 0, 0, -this.height, ...this.place(0, 0));
    Object.assign(this.pen, { imageSmoothingQuality: "high" }).drawImage(small, 0, 0, 1, 1);
    this.pen.restore();
  }

  paintRoads(layer, frame) {
    const segments = Array.from({ length: this.data.segments.length / 4 }, (_, at) => this.data.segments.slice(4 * at, 4 * at + 4));
    const thick = (segments.length < 5000 ? 1 : 0.4) * Math.min(1, 0.35 + Math.max(this.width, this.height) / 900);
    if (!layer) this.stroke(this.path(segments), "#ffffffb0", 2.4 * thick);
    this.stroke(this.path(segments), INK, (layer ? 3.2 : 1.1) * thick);
    if (!layer) return;
    frameOf(layer, frame, segments.length).forEach((level, at) => {
      this.stroke(this.path([segments[at]]), `rgb(${layer.shades[level].slice(0, 3)})`, 2 * thick);
    });
  }

  // The scale bar, the isochrones' labels and the names. One that would cover another is left out.
  letter(isochrones, names) {
    const pen = Object.assign(this.pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: INK });
    this.labels = [];
    const write = (text, [across, y], room) => {
      const half = pen.measureText(text).width / 2;
      const x = Math.max(half + 2, Math.min(this.room - half - 2, across));
      if (this.labels.some((other) => Math.abs(other.x - x) < other.half + half + room && Math.abs(other.y - y) < 13 + room)) return false;
      Object.assign(pen, { strokeStyle: "#ffffffe0", lineWidth: 3.5 }).strokeText(text, x, y);
      pen.fillText(text, x, y);
      return this.labels.push({ text, x, y, half });
    };
    if (this.data.kilometres !== null) {
      const length = ticks(0, this.data.kilometres, 8)[1];
      const [[x, y], span] = [this.place(0, 0), (length / this.data.kilometres) * this.width];
      const bar = new Path2D(`M${x} ${y - 4}v4h${span}v-4`);
      this.stroke(bar, "#fff", 3.5);
      this.stroke(bar, INK, 1.2);
      write(`${number(length)} km`, [x + span / 2, y - 12], 0);
    }
    for (const { label, lines } of isochrones) {
      const line = lines.reduce((longest, other) => (other.length > longest.length ? other : longest));
      [0.5, 0.3, 0.7, 0.1, 0.9].some((share) => write(label, this.place(...line.slice(2 * Math.floor((share * line.length) / 2))), 4));
    }
    for (const [name, x, y] of names) write(name, this.place(x, y), names.length < 30 ? 3 : 14);
  }
}
