"use strict";
// Text reaches the page only as text nodes and attribute values, never as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function menu(label, names, changed) {
  const options = names.map((name) => html("option", {}, name));
  return Object.assign(html("select", { "aria-label": label }, ...options), { onchange: changed });
}

function checkbox(checked, changed) {
  return Object.assign(html("input", { type: "checkbox" }), { checked, onchange: changed });
}

function number(value) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e10)) return Number(value.toPrecision(3)).toExponential();
  return value.toLocaleString("en", { maximumSignificantDigits: 5 });
}

// A time as a date if `start`, in milliseconds, says when time 0 is.
function moment(time, start) {
  if (start === null) return number(time);
  return new Date(start.origin + Math.round(time * start.unit)).toISOString().slice(0, 16).replace("T00:00", "").replace("T", " ");
}

// About `count` round numbers from low to high.
function ticks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, at) => (first + at) * step + 0);
}

// Call `draw` with an element's width, now and whenever that changes.
function atEveryWidth(place, draw) {
  let drawn = null;
  const redraw = () => place.clientWidth !== drawn && draw(Math.max((drawn = place.clientWidth), 200));
  window.addEventListener("resize", redraw);
  redraw();
}

function drawAll(kind, draw) {
  for (const place of document.querySelectorAll(`.${kind}`)) draw(place, JSON.parse(place.firstChild.textContent));
}
