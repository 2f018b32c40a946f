// What a setting is judged by: the interlocks, the bounds, and where the data ends.

// As in controller/campaign/expressions.py, truth is 1 or 0, and NaN where the arithmetic broke down.
const ROUNDING = 1e-12;
const areSame = (a, b) => Math.abs(a - b) <= ROUNDING * Math.max(Math.abs(a), Math.abs(b)) && Number.isFinite(a - b);
const comparing = (test) => (a, b) => (Number.isNaN(a) || Number.isNaN(b) ? NaN : Number(test(a, areSame(a, b) ? a : b)));
const OPERATORS = {
  Add: (a, b) => a + b,
  Sub: (a, b) => a - b,
  Mult: (a, b) => a * b,
  Div: (a, b) => a / b,
  Pow: (a, b) => a ** b,
  USub: (a) => -a,
  UAdd: (a) => a,
  abs: Math.abs,
  min: Math.min,
  max: Math.max,
  Lt: comparing((a, b) => a < b),
  LtE: comparing((a, b) => a <= b),
  Gt: comparing((a, b) => a > b),
  GtE: comparing((a, b) => a >= b),
  Eq: comparing((a, b) => a === b),
  NotEq: comparing((a, b) => a !== b),
  Not: (truth) => 1 - truth,
  And: (...truths) => (truths.includes(0) ? 0 : Math.min(...truths)),
  Or: (...truths) => (truths.includes(1) ? 1 : Math.max(...truths)),
};

function evaluate(tree, settings) {
  if (!Array.isArray(tree)) return typeof tree === "string" ? settings.get(tree) : tree;
  return OPERATORS[tree[0]](...tree.slice(1).map((it) => evaluate(it, settings)));
}

/** A base calibration's value, read as an ECU reads it. An input is a condition's name, or a number. */
function baseAt({ inputs, breakpoints, nodes }, settings) {
  if (!inputs.length) return nodes;
  const [input, points] = [evaluate(inputs[0], settings), breakpoints[0]];
  const inner = (at) => baseAt({ inputs: inputs.slice(1), breakpoints: breakpoints.slice(1), nodes: nodes[at] }, settings);
  const below = points.findLastIndex((it) => it <= input);
  if (below < 0 || below === points.length - 1) return inner(Math.max(below, 0));
  const share = (input - points[below]) / (points[below + 1] - points[below]);
  return (1 - share) * inner(below) + share * inner(below + 1);
}

/** The name of the first that these settings break, if any. */
function brokenInterlock(interlocks, settings) {
  return Object.keys(interlocks).find((name) => evaluate(interlocks[name], settings) !== 1);
}

/** The lowest and the highest value that a constraint or a limit allows, at these settings. */
function allowed(bound, settings) {
  const here = (side) => (side?.nodes === undefined ? side : baseAt(side, settings));
  if (bound.near === undefined) return [here(bound.min) ?? -Infinity, here(bound.max) ?? Infinity];
  return [settings.get(bound.near) - bound.within, settings.get(bound.near) + bound.within];
}

function marginTo(bound, settings, value) {
  const [lowest, highest] = allowed(bound, settings);
  return Math.min(value - lowest, highest - value);
}

/** As `DataRange.contains`. */
function isInData({ measured, low, high, reach }, point) {
  if (point.some((value, axis) => value < low[axis] || value > high[axis])) return false;
  for (let at = 0; at < measured.length; ) {
    let squared = 0;
    for (let axis = 0; axis < point.length; axis++) squared += (point[axis] - measured[at++]) ** 2;
    if (squared <= reach ** 2) return true;
  }
  return false;
}
