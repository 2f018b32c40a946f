// One small chart: a channel against one slider. Across, all is in shares of the slider's range.

const LEAST_FILL = 0.4; // A scale is kept until the curve leaves it, or fills less of it than this.

const TICKS = [0, 1, 2, 3, 4, 5];

const clamped = (value, low, high) => Math.min(Math.max(value, low), high);

function made(name, properties = {}, ...children) {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children);
  return element;
}

/** An SVG that stretches a square of 100 over its box, with a path for each class. */
function drawing(classes) {
  const create = (name) => document.createElementNS("http://www.w3.org/2000/svg", name);
  const svg = create("svg");
  svg.setAttribute("viewBox", "0 0 100 100");
  svg.setAttribute("preserveAspectRatio", "none");
  const paths = new Map(classes.map((it) => [it, svg.appendChild(create("path"))]));
  paths.forEach((path, name) => path.setAttribute("class", name));
  const drawn = new Map();
  const draw = (name, outline) => {
    if (drawn.get(name) !== outline) paths.get(name).setAttribute("d", outline);
    drawn.set(name, outline);
  };
  return { svg, draw };
}

/** Upright stripes wherever `flags`, which are evenly spaced from 0 to 1, are true. */
function stripes(flags) {
  const edge = (at) => ((100 * (at - 0.5)) / (flags.length - 1)).toFixed(1);
  const outline = (flag, at) => (flag && !flags[at - 1] ? `M${edge(at)} 0v100` : "") + (flag && !flags[at + 1] ? `H${edge(at + 1)}V0z` : "");
  return flags.map(outline).join("");
}

/** With as many decimals as show a change of `step`. */
function written(value, step) {
  const decimals = -Math.floor(Math.log10(step) + 1e-9);
  const isPlain = decimals <= 7 && Math.abs(value) < 1e7;
  const text = isPlain ? value.toFixed(Math.max(decimals, 0)) : value.toPrecision(4);
  return text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

/** Short enough for the gap between two charts. */
function tick(value, step) {
  const [size, suffix] = step >= 5e5 ? [1e6, "M"] : step >= 2e3 ? [1e3, "k"] : [1, ""];
  return step < 1e-4 && value ? Number(value.toPrecision(4)).toExponential() : written(value / size, step / size) + suffix;
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((it) => it * power).find((it) => it >= least);
}

/** What a scale has to show: the curve where there is data, and as much of its band as does not flatten it. */
function extentOf({ predictions, isKnown, now: exact, believable }) {
  const tamed = (prediction) => prediction.map((it) => clamped(it, ...believable));
  const now = tamed(exact);
  const known = [now, ...predictions.filter((_, at) => isKnown[at]).map(tamed)];
  const [low, high] = [Math.min(...known.map((it) => it[1])), Math.max(...known.map((it) => it[1]))];
  // A wave that is small beside the band is chance, and is not blown up.
  const widths = known.map((it) => it[2] - it[0]).sort((a, b) => a - b);
  const room = Math.max(0.2 * (high - low), 0.6 * widths[widths.length >> 1]);
  const width = Math.max(now[2] - now[0] || 0.05 * (believable[1] - believable[0]), 1e-9 * Math.abs(now[1]), 1e-300);
  return [
    Math.min(Math.max(Math.min(...known.map((it) => it[0])), low - room), now[1] - width),
    Math.max(Math.min(Math.max(...known.map((it) => it[2])), high + room), now[1] + width),
  ];
}

function scaleFor([low, high], before) {
  const fits = before && before[0] <= low && high <= before[1];
  if (fits && high - low > LEAST_FILL * (before[1] - before[0])) return before;
  return [low - 0.16 * (high - low), high + 0.16 * (high - low)];
}

class Curve {
  constructor(box) {
    const layers = ["beyond constraint", "beyond limit", "grid", "band", "median", "unknown"];
    this.drawing = drawing([...layers, "bound constraint", "bound limit", "forbidden", "cursor", "marker"]);
    this.labels = TICKS.map(() => made("span", {}, ""));
    this.box = box;
    box.append(this.drawing.svg, ...this.labels);
  }

  /** `bounds` has the lowest and highest value for each kind. */
  show({ places, predictions, now, place, unknown, forbidden }, bounds, scale) {
    const { draw } = this.drawing;
    const up = (value) => Math.round(clamped((1e4 * (scale[1] - value)) / (scale[1] - scale[0]), -1e6, 1e6)) / 100;
    const line = (part) => places.map((at, row) => `${Math.round(1e4 * at) / 100} ${up(predictions[row][part])}`);
    draw("band", `M${[...line(0), ...line(2).reverse()].join(" ")}z`);
    draw("median", `M${line(1).join(" ")}`);
    draw("unknown", unknown);
    draw("forbidden", forbidden);
    draw("cursor", `M${100 * place} 0v100`);
    draw("marker", `M${100 * place - 4} ${up(now[1])}h8`);
    for (const [kind, ends] of bounds) {
      const [lowest, highest] = ends.map((it) => clamped(up(it), -5, 105));
      draw(`bound ${kind}`, `M0 ${lowest}h100M0 ${highest}h100`);
      draw(`beyond ${kind}`, `M0 ${lowest}h100V105H0zM0 ${highest}h100V-5H0z`);
    }
    if (scale === this.scale) return;

    this.scale = scale;
    this.box.dataset.scale = scale.join(" ");
    const step = roundStep((scale[1] - scale[0]) / 5.5);
    const first = Math.ceil(scale[0] / step);
    const levels = TICKS.map((it) => (first + it) * step).filter((it) => up(it) > 2 && up(it) < 98);
    draw("grid", levels.map((it) => `M0 ${up(it)}h100`).join(""));
    this.labels.forEach((label, at) => {
      label.hidden = at >= levels.length;
      if (label.hidden) return;
      label.style.top = `${up(levels[at])}%`;
      label.firstChild.data = tick(levels[at], step);
    });
  }
}
