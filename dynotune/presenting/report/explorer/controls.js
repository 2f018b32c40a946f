// The head of each column, and the start of each row.

const short = (value) => String(Number(value.toPrecision(7)));

/** With a base calibration, `value` and its range are offsets from that, and the field shows the sum.
 * With choices, they count those. */
class Slider {
  /** `onMove` is called after the reader has changed `value`, and `onRefusal` with why a text was not taken. */
  constructor(given, onMove, onRefusal) {
    Object.assign(this, given, given.choices && { min: 0, max: given.choices.length - 1, resolution: 1 });
    Object.assign(this, { onMove, value: this.min, baseValue: 0, span: this.max - this.min });
    this.step = this.resolution ?? roundStep((this.knee ?? this.span) / 1000 || 1);
    const { min, max, label } = this;
    this.field = made("input", { ariaLabel: label });
    this.handle = made("input", { type: "range", min, max, step: "any", ariaLabel: `${label}, slider` });
    this.strip = drawing(["feasible", "rug"]);
    this.strip.draw("rug", (this.rug ?? []).map((it) => `M${100 * it} 55v45`).join(""));
    const ends = made("div", { className: "ends" }, ...[min, max].map((it) => made("span", {}, (this.base && it > 0 ? "base +" : "") + short(this.shown(it)))));
    this.box = made("div", { className: "slider" }, made("b", {}, label), this.field, this.handle, this.strip.svg, ends);

    this.handle.addEventListener("input", () => this.move(this.knee ? this.valueAt((this.handle.valueAsNumber - min) / this.span) : this.handle.valueAsNumber));
    this.handle.addEventListener("keydown", (event) => {
      const sign = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
      if (!sign) return;
      event.preventDefault();
      const isLog = this.knee && !this.resolution;
      this.move(isLog ? this.valueAt(this.place + sign / 200) : this.value + sign * (this.resolution ?? 5 * this.step));
    });
    this.field.addEventListener("change", () => {
      const { value, flaw = this.flawOf(value) } = typedNumber(this.field.value);
      if (!flaw) return this.move(this.valueFor(value), this.resolution ?? 0);
      this.field.ariaInvalid = true;
      onRefusal(`Not taken: ${this.name} = ${this.field.value} ${flaw}.`);
    });
  }

  flawOf(setpoint) {
    if (this.choices) return this.choices.some((it) => short(it) === short(setpoint)) ? "" : `is none of ${this.choices.join(", ")}`;
    const [low, high] = [this.min, this.max].map((it) => Number(short(this.baseValue + it)));
    return low <= setpoint && setpoint <= high ? "" : `is outside ${low} to ${high}`;
  }

  get place() {
    const { knee, span } = this;
    return knee ? Math.log1p((this.value - this.min) / knee) / Math.log1p(span / knee) : (this.value - this.min) / (span || 1);
  }

  /** The reverse of `place`. With a `knee`, the scale is logarithmic. */
  valueAt(place) {
    const { knee, span } = this;
    return this.min + (knee ? knee * Math.expm1(place * Math.log1p(span / knee)) : place * span);
  }

  set(value) {
    this.value = value;
    this.handle.value = this.knee ? this.min + this.place * this.span : value;
    this.field.ariaInvalid = false;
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

const briefly = (bound) => bound.text.replace("at most ", "≤\xa0").replace("at least ", "≥\xa0");

/** The values that a model can be believed to give: no further from the readings than these spread. */
function believable({ readings: [least, most] }) {
  const room = most - least || Math.abs(most) || 1;
  return [least - room, most + room];
}

class Readout {
  constructor(channel) {
    this.channel = channel;
    const role = [channel.role, GRADES[channel.grade]].filter(Boolean).join(", ");
    const name = made("b", { title: channel.name }, channel.name);
    [this.value, this.interval, this.change] = [made("strong"), made("span"), made("span")];
    this.bounds = channel.bounds.map((it) => made("span", {}, `${it.kind} ${briefly(it)}`));
    this.caps = channel.caps.map(() => made("span"));
    const value = made("div", {}, this.value, ` ${channel.unit}`);
    const rest = [this.interval, ...this.bounds, ...this.caps, made("em", { className: channel.grade }, role), this.change];
    this.box = made("div", { className: "readout" }, name, value, ...rest);
  }

  /** `before` is the median at the preset, and `totals` are the cycles' with this setting. */
  show([low, median, high], before, totals, settings, isKnown) {
    const [least, most] = believable(this.channel);
    const isWild = (value) => !(least <= value && value <= most);
    const step = Math.max((Math.min(high, most) - Math.max(low, least)) / 10, 1e-5 * Math.abs(median));
    const end = (value) => (isWild(value) ? "?" : written(value, step));
    const isBlank = !isKnown && isWild(median);
    this.box.dataset.prediction = [low, median, high].join(" ");
    this.box.classList.toggle("guess", !isKnown);
    this.value.textContent = isBlank ? "unknown" : `≈ ${written(median, step)}`;
    this.interval.textContent = isKnown ? `(${end(low)} to ${end(high)})` : isBlank ? "outside the data" : "a guess, outside the data";
    this.change.textContent = median === before || isBlank ? "" : `change: ${median > before ? "+" : "−"}${written(Math.abs(median - before), step)}`;
    this.channel.caps.forEach((cap, at) => {
      const total = totals[at];
      this.caps[at].textContent = `${cap.title}${total === null || isBlank ? ":" : ` ${Number(total.toPrecision(5))},`} cap ${briefly(cap)}`;
      this.caps[at].className = total !== null && marginTo(cap, settings, total) < 0 ? "bad" : "";
    });
    this.channel.bounds.forEach((bound, at) => {
      const least = Math.min(...[low, high].map((it) => marginTo(bound, settings, it)));
      this.bounds[at].className = marginTo(bound, settings, median) < 0 ? "bad" : least < 0 ? "caution" : "";
    });
  }
}
