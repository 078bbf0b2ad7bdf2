// Elements, figures and numbers. Data reaches the page only as text nodes and attribute values, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);

/** Strings among the children become text. */
function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function svgElement(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const cell = (content, className = "") => element("td", { className }, content);
const badge = (state) => element("span", { className: `badge ${state}` }, state);
const tenantAddress = (name) => `#${new URLSearchParams({ tenant: name })}`;
const note = (...children) => element("p", { className: "note" }, ...children);
const trialLink = (id, text = String(id)) => element("a", { className: "link", href: `#trial=${id}` }, text);

function swatch(colour) {
  const node = element("span", { className: "swatch" });
  node.style.background = colour;
  return node;
}

const tenantLink = (name, colour) => element("a", { href: tenantAddress(name), title: name }, swatch(colour), name);

const lastShown = new WeakMap();

/** Whether a node last showed other data. Leaving it alone otherwise keeps focus, hover and selected text. */
function isStale(node, data) {
  const text = JSON.stringify(data);
  if (lastShown.get(node) === text) return false;
  lastShown.set(node, text);
  return true;
}

function plot(node, figure, { toolbar = false } = {}) {
  if (!isStale(node, [figure, node.clientWidth])) return;
  const { data, layout } = structuredClone(figure); // plotly writes into what it is given
  // Under a finger, a figure that zooms would keep the page from scrolling.
  const isTouch = matchMedia("(pointer: coarse)").matches;
  if (isTouch) layout.dragmode = false;
  const modeBarButtons = [["toImage", "autoScale2d"]];
  const config = { displayModeBar: toolbar && !isTouch && "hover", modeBarButtons, displaylogo: false, showTips: false };
  Plotly.react(node, data, { ...layout, width: node.clientWidth }, config);
}

/** Keeps one figure with a caption in the node for each key. */
function plotMultiples(node, multiples) {
  if (isStale(node, multiples.map(({ key }) => key))) {
    for (const figure of node.children) forgetPlot(figure.lastChild);
    node.replaceChildren(...multiples.map(() => element("figure", {}, element("figcaption"), element("div"))));
  }
  multiples.forEach(({ caption, figure }, index) => {
    node.children[index].firstChild.replaceChildren(...caption);
    plot(node.children[index].lastChild, figure);
  });
}

/** Plotly reads tags, entities and templates in any label. */
const asLabel = (text) => String(text).replace(/[&<>%$]/g, (sign) => `&#${sign.codePointAt(0)};`);
const shellWord = (text) => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

function forgetPlot(node) {
  Plotly.purge(node);
  lastShown.delete(node);
}

function formatNumber(value, digits = 4) {
  if (value === null) return "–";
  if (Number.isSafeInteger(value)) return String(value);
  const size = Math.abs(value);
  return size < 1e-3 || size >= 1e6 ? value.toExponential(digits - 2) : String(Number(value.toPrecision(digits)));
}

function formatSeconds(seconds) {
  if (seconds === null) return "–";
  if (seconds < 59.5) return `${Number(seconds.toPrecision(2))} s`;
  return seconds < 3600 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function formatClock(seconds) {
  if (seconds === null) return "–";
  const twoDigits = (number) => String(Math.floor(number % 60)).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${twoDigits(seconds / 60)}:${twoDigits(seconds)}`;
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
