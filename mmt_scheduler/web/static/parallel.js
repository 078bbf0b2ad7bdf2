// Parallel coordinates with brushing: lines on a 2D canvas under SVG axes, so there is no need for WebGL.
"use strict";

const SCALES = {
  linear: { stretch: (value) => value, shrink: (value) => value },
  category: { stretch: (value) => value, shrink: (value) => value },
  log: { stretch: Math.log, shrink: Math.exp },
  reverse_log: { stretch: (value) => -Math.log1p(-value), shrink: (value) => -Math.expm1(-value) },
};
// In pixels. A trial with no value on an axis crosses it at `none`, below its foot.
const FRAME = { top: 36, foot: 266, none: 298, height: 316, left: 64, right: 56, leastGap: 104, leastDrag: 4 };

function heightOf(axis, value) {
  if (value === null) return FRAME.none;
  const [low, high, at] = [axis.low, axis.high, value].map(SCALES[axis.scale].stretch);
  const fraction = high > low ? (at - low) / (high - low) : 0.5;
  return FRAME.foot - fraction * (FRAME.foot - FRAME.top);
}

/** Past either end it is infinite, so a brush drawn to the end takes in better results yet to come. */
function valueAt(axis, height) {
  const fraction = (FRAME.foot - height) / (FRAME.foot - FRAME.top);
  if (fraction < 0 || fraction > 1) return fraction * Infinity;
  if (axis.high === axis.low) return (fraction - 0.5) * Infinity;
  const { stretch, shrink } = SCALES[axis.scale];
  return shrink(stretch(axis.low) + fraction * (stretch(axis.high) - stretch(axis.low)));
}

class ParallelCoordinates {
  // By axis, in values rather than pixels, so a brush holds when its axis grows.
  brushes = new Map();

  constructor(node, onBrush) {
    this.node = node;
    this.onBrush = onBrush;
    this.canvas = element("canvas");
    this.svg = svgElement("svg", { role: "img", "aria-label": "Parallel coordinates of the trials" });
    node.replaceChildren(this.canvas, this.svg);
  }

  show({ axes, trials, card }) {
    const sign = card.mode === "min" ? 1 : -1;
    const lossOf = ({ values }) => (values[0] === null ? Number.MAX_VALUE : sign * values[0]);
    this.axes = axes;
    this.colour = card.colour;
    this.worstFirst = trials.toSorted((a, b) => lossOf(b) - lossOf(a));
    const margins = FRAME.left + FRAME.right;
    this.width = Math.max(this.node.parentNode.clientWidth, margins + FRAME.leastGap * (axes.length - 1));
    this.gap = (this.width - margins) / Math.max(axes.length - 1, 1);
    this.svg.setAttribute("width", this.width);
    this.svg.setAttribute("height", FRAME.height);
    this.svg.replaceChildren(...axes.map((axis, index) => this.drawAxis(axis, index)));
    this.drawLines();
  }

  admits({ values }) {
    return [...this.brushes].every(([index, { low, high, takesNone }]) =>
      values[index] === null ? takesNone : low <= values[index] && values[index] <= high,
    );
  }

  drawLines() {
    const { canvas, width, worstFirst } = this;
    Object.assign(canvas, { width: width * devicePixelRatio, height: FRAME.height * devicePixelRatio });
    Object.assign(canvas.style, { width: `${width}px`, height: `${FRAME.height}px` });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const stroke = ({ values }, strokeStyle, globalAlpha, lineWidth) => {
      Object.assign(pen, { strokeStyle, globalAlpha, lineWidth });
      pen.beginPath();
      this.axes.forEach((axis, index) => pen.lineTo(FRAME.left + index * this.gap, heightOf(axis, values[index])));
      pen.stroke();
    };
    for (const trial of worstFirst) if (!this.admits(trial)) stroke(trial, "#eef0f4", 1, 1);
    const admitted = worstFirst.filter((trial) => this.admits(trial));
    admitted.forEach((trial, place) => {
      const merit = (place + 1) / admitted.length;
      if (trial.values[0] === null) stroke(trial, "#8792a3", 0.3, 1);
      else stroke(trial, this.colour, 0.22 + 0.78 * merit ** 8, merit === 1 ? 3 : 1.1);
    });
  }

  drawAxis(axis, index) {
    const hasNone = this.worstFirst.some(({ values }) => values[index] === null);
    const ticks = hasNone ? [...axis.ticks, [null, index ? "inactive" : "no result"]] : axis.ticks;
    const brush = svgElement("rect", { class: "brush", x: -6, width: 12, rx: 2 });
    const handle = svgElement("rect", { class: "handle", x: -16, width: 32, y: 20, height: FRAME.height - 20 });
    this.placeBrush(brush, index);
    handle.onpointerdown = (press) => this.dragBrush(press, brush, index);
    return svgElement(
      "g",
      { transform: `translate(${FRAME.left + index * this.gap})` },
      svgElement("title", {}, axis.name),
      svgElement("text", { class: "name", y: 16 }, shortened(axis.name, 16)),
      svgElement("line", { y1: FRAME.top, y2: FRAME.foot }),
      ...ticks.flatMap(([value, label]) => {
        const y = heightOf(axis, value);
        const text = svgElement("text", { x: -9, y: y + 4 }, shortened(label, 14));
        return [svgElement("line", { x1: -4, y1: y, y2: y }), text];
      }),
      brush,
      handle,
    );
  }

  placeBrush(rectangle, index) {
    const [axis, brush] = [this.axes[index], this.brushes.get(index)];
    rectangle.style.display = brush ? "" : "none";
    if (!brush) return;
    const edge = (value) => {
      if (value > axis.high) return FRAME.top - 6;
      return value < axis.low ? FRAME.foot + 6 : heightOf(axis, value);
    };
    const top = brush.takesNone && brush.high === -Infinity ? FRAME.none - 8 : edge(brush.high);
    rectangle.setAttribute("y", top);
    rectangle.setAttribute("height", (brush.takesNone ? FRAME.none + 8 : edge(brush.low)) - top);
  }

  dragBrush(press, rectangle, index) {
    const [handle, axis] = [press.target, this.axes[index]];
    const heightAt = (event) => event.clientY - this.svg.getBoundingClientRect().top;
    const start = heightAt(press);
    const follow = (event) => {
      const [top, bottom] = [Math.min(start, heightAt(event)), Math.max(start, heightAt(event))];
      const brush = { low: valueAt(axis, bottom), high: valueAt(axis, top), takesNone: bottom >= FRAME.none };
      if (bottom - top < FRAME.leastDrag) this.brushes.delete(index);
      else this.brushes.set(index, brush);
      this.placeBrush(rectangle, index);
      this.drawLines();
    };
    handle.setPointerCapture(press.pointerId);
    handle.onpointermove = follow;
    handle.onpointerup = follow;
    handle.onlostpointercapture = () => {
      handle.onpointermove = handle.onpointerup = null;
      this.onBrush();
    };
  }
}
