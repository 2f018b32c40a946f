// The head of each column, and the start of each row.

const short = (value) => String(Number(value.toPrecision(7)));

/** With a base calibration, `value` and its range are offsets from that, and the field shows the sum.
 * With choices, they count those. */
class Slider {
  /** `onMove` is called after the reader has changed `value`. */
  constructor(given, onMove) {
    Object.assign(this, given, given.choices && { min: 0, max: given.choices.length - 1, resolution: 1 });
    Object.assign(this, { onMove, value: this.min, baseValue: 0, span: this.max - this.min });
    this.step = this.resolution ?? roundStep(this.span / 1000 || 1);
    const { min, max, label } = this;
    this.field = made("input", { inputMode: "decimal", ariaLabel: label });
    this.handle = made("input", { type: "range", min, max, step: "any", ariaLabel: `${label}, slider` });
    this.strip = drawing(["feasible", "rug"]);
    this.strip.draw("rug", (this.rug ?? []).map((it) => `M${100 * it} 55v45`).join(""));
    const ends = made("div", { className: "ends" }, ...[min, max].map((it) => made("span", {}, (this.base && it > 0 ? "base +" : "") + short(this.shown(it)))));
    this.box = made("div", { className: "slider" }, made("b", {}, label), this.field, this.handle, this.strip.svg, ends);

    this.handle.addEventListener("input", () => this.move(this.handle.valueAsNumber));
    this.handle.addEventListener("keydown", (event) => {
      const sign = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
      if (!sign) return;
      event.preventDefault();
      this.move(this.value + sign * (this.resolution ?? 5 * this.step));
    });
    this.field.addEventListener("change", () => {
      const typed = parseFloat(this.field.value.replace(",", ".").replace("−", "-"));
      this.move(Number.isNaN(typed) ? this.value : this.valueFor(typed), this.resolution ?? 0);
    });
  }

  get place() {
    return (this.value - this.min) / (this.span || 1);
  }

  set(value) {
    this.value = value;
    this.handle.value = value;
    this.field.value = short(this.baseValue + this.shown(value));
  }

  shown(value) {
    return this.choices ? this.choices[Math.round(value)] : value;
  }

  /** The `value` that gives a setpoint. */
  valueFor(setpoint) {
    const gaps = this.choices?.map((it) => Math.abs(it - setpoint));
    return gaps ? gaps.indexOf(Math.min(...gaps)) : setpoint - this.baseValue;
  }

  /** Keep the offset, at these conditions. */
  followBase(settings) {
    if (!this.base) return;
    this.baseValue = baseAt(this.base, settings);
    this.set(this.value);
  }

  /** To the nearest value in range that the actuator can take. */
  move(value, step = this.step) {
    const origin = this.resolution && !this.isSentAsOffset ? this.valueFor(this.safe) : 0;
    let rounded = clamped(value, this.min, this.max);
    if (step) rounded = Number((origin + Math.round((rounded - origin) / step) * step).toPrecision(12));
    if (this.resolution) rounded += step * ((rounded < this.min) - (rounded > this.max));
    this.set(clamped(rounded, this.min, this.max));
    this.onMove();
  }
}

const GRADES = { rough: "rough model", poor: "model too poor to use", flat: "only noise", untested: "untested model" };

class Readout {
  constructor(channel) {
    this.channel = channel;
    const role = [channel.role, GRADES[channel.grade]].filter(Boolean).join(", ");
    const name = made("b", { title: channel.name }, channel.name);
    [this.value, this.interval, this.change] = [made("strong"), made("span"), made("span")];
    this.bounds = channel.bounds.map((it) => made("span", {}, `${it.kind} ${it.text.replace("at most ", "≤\xa0").replace("at least ", "≥\xa0")}`));
    const value = made("div", {}, this.value, ` ${channel.unit}`);
    const rest = [this.interval, ...this.bounds, made("em", { className: channel.grade }, role), this.change];
    this.box = made("div", { className: "readout" }, name, value, ...rest);
  }

  /** `before` is the median at the preset. */
  show([low, median, high], before, settings) {
    const step = Math.max((high - low) / 10, 1e-5 * Math.abs(median));
    const change = written(Math.abs(median - before), step);
    this.box.dataset.prediction = [low, median, high].join(" ");
    this.value.textContent = `≈ ${written(median, step)}`;
    this.interval.textContent = `(${written(low, step)} to ${written(high, step)})`;
    this.change.textContent = median === before ? "" : `change: ${median > before ? "+" : "−"}${change}`;
    this.channel.bounds.forEach((bound, at) => {
      const least = Math.min(...[low, high].map((it) => marginTo(bound, settings, it)));
      this.bounds[at].className = marginTo(bound, settings, median) < 0 ? "bad" : least < 0 ? "caution" : "";
    });
  }
}
