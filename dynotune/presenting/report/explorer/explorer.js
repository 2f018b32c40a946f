// A row for each channel and a column for each slider. A move redraws the curves that are on the screen:
// at once in a few steps, and in many when the slider rests. A band's width costs ten times its curve, so
// during a move each frame renews only the oldest widths. The numbers at the left are always exact.

const QUICK_STEPS = 12;
const FINE_STEPS = 63;
const REST_MS = 80;
const SLICE_MS = 3;
const [START_PX, COLUMN_PX] = [180, 124]; // With their gaps, as in explorer.css.

class Explorer {
  constructor(root) {
    const data = JSON.parse(root.querySelector("script").textContent);
    const arrays = data.arrays.map(decoded);
    this.part = (name) => root.querySelector(`.${name}`);
    this.data = { ...data, dataRange: { ...data.dataRange, measured: arrays[data.dataRange.measured] } };
    this.sliders = data.sliders.map((it) => new Slider(it, () => this.moved(), (why) => this.refuse(why)));
    this.inputs = this.sliders.filter((it) => it.argument);
    const channels = data.channels.map((it) => ({ ...it, model: new Model(it.model, arrays, data.sigmas) }));
    this.channels = channels.filter((it) => it.model.agrees);
    this.unknowable = channels.filter((it) => !it.model.agrees).map((it) => it.name);
    this.unusable = channels.filter((it) => (it.bounds.length || it.caps.length) && (["poor", "untested"].includes(it.grade) || !it.model.agrees));
    this.onScreen = new Set();
    this.lay();
    this.listen();
    this.goTo(data.presets[0]);
  }

  lay() {
    const cells = new Map();
    const watcher = new IntersectionObserver((changes) => {
      for (const it of changes) this.onScreen[it.isIntersecting ? "add" : "delete"](cells.get(it.target));
      this.draw([...this.onScreen].filter((it) => !it.steps), QUICK_STEPS);
      this.refineSoon();
    });
    const rows = this.channels.map((channel) => {
      channel.readout = new Readout(channel);
      channel.cells = this.inputs.map((slider) => {
        const box = made("div", { className: "curve", role: "img", ariaLabel: `Effect of ${slider.name} on ${channel.name}` });
        box.dataset.caption = slider.name;
        const follow = (event) => slider.move(slider.valueAt((event.clientX - box.getBoundingClientRect().left) / box.offsetWidth));
        box.addEventListener("click", follow);
        box.addEventListener("pointermove", (event) => event.pointerType === "mouse" && event.buttons === 1 && box.matches(":active") && follow(event));
        cells.set(box, { box, channel, slider, axis: this.inputs.indexOf(slider), renewed: 0 });
        watcher.observe(box);
        return cells.get(box);
      });
      return made("div", { className: `row ${channel.grade}` }, channel.readout.box, ...channel.cells.map((it) => it.box));
    });
    const aims = this.sliders.filter((it) => !it.argument).map((it) => it.box);
    this.part("head").append(made("div", { className: "corner" }, ...aims), ...this.inputs.map((it) => it.box));
    const sheet = this.part("sheet");
    sheet.style.setProperty("--columns", this.inputs.length);
    sheet.append(...rows);
    this.fit();
    addEventListener("resize", () => this.fit());
    sheet.closest("details").addEventListener("toggle", () => this.fit());
    if (this.unknowable.length) {
      this.part("left-out").textContent = `Not shown: ${this.unknowable.join(", ")}. This browser could not repeat the model's predictions.`;
    }
  }

  /** Where the columns do not fit side by side, they wrap, and each chart is named. So they do on paper. */
  fit() {
    const sheet = this.part("sheet");
    sheet.classList.toggle("wraps", this.isPrinting || sheet.clientWidth < START_PX + COLUMN_PX * this.inputs.length);
  }

  listen() {
    const [presets, command, copy] = ["presets", "command", "copy"].map(this.part);
    presets.append(...this.data.presets.map((it) => made("option", {}, it.label)));
    for (const [control, event] of [[presets, "change"], [this.part("reset"), "click"]]) {
      control.addEventListener(event, () => this.goTo(this.data.presets[presets.selectedIndex]));
    }
    this.part("shared").addEventListener("change", () => this.moved());
    copy.addEventListener("click", async () => {
      command.select();
      const isCopied = await navigator.clipboard?.writeText(command.value).then(() => true, () => false);
      copy.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Press Ctrl+C";
    });
    for (const event of ["beforeprint", "afterprint"]) {
      addEventListener(event, () => {
        this.isPrinting = event === "beforeprint";
        this.fit();
        if (this.isPrinting) this.draw(this.channels.flatMap((it) => it.cells), FINE_STEPS);
      });
    }
  }

  goTo(preset) {
    const given = new Map(Object.entries(preset.values));
    this.preset = preset;
    for (const slider of this.sliders) {
      slider.followBase(this.settings()); // The conditions come first.
      slider.set(slider.valueFor(given.get(slider.name) ?? slider.safe));
    }
    for (const channel of this.channels) channel.before = channel.model.predict(this.point())[1];
    this.moved();
  }

  /** In the unit cube: where the sliders are, or would be with one of them at another place. */
  point(moved, place) {
    return this.inputs.map((it) => (it === moved ? place : it.place));
  }

  settings(moved, place) {
    const settings = new Map();
    for (const it of this.sliders) {
      settings.set(it.name, it.shown(it === moved ? it.valueAt(place) : it.value) + (it.base ? baseAt(it.base, settings) : 0));
    }
    return settings;
  }

  /** Each cycle's total of a capped channel, if the preset's cell had these settings. Null if there is none. */
  totals(channel, settings) {
    const isInCell = this.data.conditions.every((it) => settings.get(it) === this.preset.values[it]);
    return channel.caps.map(({ total, weights, factor, per, divisor }) => {
      const weight = (isInCell && weights[this.data.presets.indexOf(this.preset)]) || 0;
      const change = (it) => (it ? weight * (it.now[1] - it.before) : 0);
      return total === null ? null : (total * divisor + factor * change(channel)) / (divisor + change(this.channels.find((it) => it.name === per)));
    });
  }

  say(tone, text) {
    Object.assign(this.part("standing"), { className: `standing ${tone}`, textContent: text });
  }

  refuse(why) {
    requestAnimationFrame(() => this.say("bad", why)); // After any move that is still to be shown.
  }

  moved() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      const [settings, isKnown] = [this.settings(), isInData(this.data.dataRange, this.point())];
      for (const channel of this.channels) channel.now = channel.model.predict(this.point());
      for (const channel of this.channels) {
        channel.readout.show(channel.now, channel.before, this.totals(channel, settings), settings, isKnown);
        for (const cell of channel.cells) Object.assign(cell, { steps: 0, means: null });
      }
      for (const slider of this.inputs) {
        slider.followBase(settings);
        slider.survey = null;
      }
      this.say(...this.verdict(settings, isKnown));
      const aimed = this.sliders.filter((it) => it.aim?.cells.includes(it.value)).map((it) => it.aim.argument + it.value);
      this.part("command").value = [this.data.command, ...this.inputs.map((it) => it.argument + short(settings.get(it.name))), ...aimed].join(" ");
      this.part("copy").textContent = "Copy";
      this.draw([...this.onScreen], QUICK_STEPS);
      this.refineSoon();
    });
  }

  verdict(settings, isKnown) {
    const missing = (parts) => this.channels.filter(({ bounds, now }) => bounds.some((bound) => parts.some((it) => marginTo(bound, settings, now[it]) < 0)));
    const names = (channels) => channels.map((it) => it.name).join(", ");
    const [missed, doubtful, broken] = [missing([1]), missing([0, 2]), brokenInterlock(this.data.interlocks, settings)];
    const capped = this.channels.filter((it) => this.totals(it, settings).some((total) => total !== null));
    const overCap = capped.filter((it) => this.totals(it, settings).some((total, at) => total !== null && marginTo(it.caps[at], settings, total) < 0));
    const outside = isKnown ? "" : "Outside the data, so all this is a guess. ";
    if (broken) return ["bad", `The ${broken} forbids this setting.`];
    if (missed.length) return ["bad", `${outside}Predicted not feasible: ${names(missed)}.`];
    if (overCap.length) return ["bad", `${outside}The cycle misses its cap on ${names(overCap)}.`];
    if (!isKnown) return ["caution", "Outside the data, so it is not known whether this is feasible."];
    if (this.unusable.length) return ["caution", `Not known to be feasible: there is no usable model of ${names(this.unusable)}.`];
    if (doubtful.length) return ["caution", `Predicted feasible, but not surely: ${names(doubtful)}.`];
    return ["good", `Predicted feasible${capped.length ? `, and the cycle keeps its cap on ${names(capped)}` : ""}.`];
  }

  refineSoon(delay = REST_MS) {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      if (this.frame) return;
      const coarse = [...this.onScreen].filter((it) => it.steps < FINE_STEPS);
      const deadline = performance.now() + 3 * SLICE_MS;
      for (const cell of coarse) if (performance.now() < deadline) this.draw([cell], FINE_STEPS);
      if (coarse.length) this.refineSoon(0);
      else this.part("sheet").ariaBusy = false;
    }, delay);
    this.part("sheet").ariaBusy = true;
  }

  /** What holds along one slider for all channels. It also draws the slider's strip. */
  survey(slider, steps) {
    if (slider.survey?.steps >= steps) return slider.survey;
    const bounded = this.channels.filter((it) => it.bounds.length);
    const medians = bounded.map(({ cells, model }) => this.means(cells.find((it) => it.slider === slider), steps).map((it) => model.unwarped(it)));
    const along = evenly(4 * steps).map((place) => ({ place, settings: this.settings(slider, place) }));
    const isForbidden = along.map((it) => brokenInterlock(this.data.interlocks, it.settings) !== undefined);
    const meets = ({ place, settings }) => bounded.every(({ bounds }, row) => bounds.every((it) => marginTo(it, settings, between(medians[row], place)) >= 0));
    const isKnown = evenly(2 * steps).map((it) => isInData(this.data.dataRange, this.point(slider, it)));
    const isSure = (at) => !this.unusable.length && !isForbidden[at] && isKnown[Math.round(at / 2)];
    slider.strip.draw("feasible", stripes(along.map((it, at) => isSure(at) && meets(it))));
    return (slider.survey = { steps, isKnown, unknown: stripes(isKnown.map((it) => !it)), forbidden: stripes(isForbidden) });
  }

  means(cell, steps) {
    if (cell.means?.length !== steps + 1) cell.means = cell.channel.model.means(this.point(), cell.axis, evenly(steps));
    return cell.means;
  }

  renewWidths(cells, steps) {
    const deadline = performance.now() + SLICE_MS;
    for (const cell of cells.toSorted((a, b) => a.renewed - b.renewed)) {
      if (cell.renewed && steps < FINE_STEPS && performance.now() > deadline) return;
      cell.deviations = cell.channel.model.deviations(this.point(), cell.axis, evenly(steps));
      cell.renewed = performance.now();
    }
  }

  sweep(cell, steps) {
    const { channel, slider } = cell;
    const { isKnown, unknown, forbidden } = this.survey(slider, steps);
    const [places, place, now] = [evenly(steps), slider.place, channel.now];
    const predictions = this.means(cell, steps).map((mean, at) => channel.model.interval(mean, between(cell.deviations, places[at])));
    const after = places.findLastIndex((it) => it < place) + 1;
    places.splice(after, 0, place);
    predictions.splice(after, 0, now);
    return { places, predictions, place, now, believable: believable(channel), unknown, forbidden, isKnown: places.map((it) => isKnown[Math.round(it * (isKnown.length - 1))]) };
  }

  draw(cells, steps) {
    const settings = this.settings();
    const isShared = this.part("shared").checked;
    this.renewWidths(cells, steps);
    for (const cell of cells) Object.assign(cell, { steps, sweep: this.sweep(cell, steps) });
    for (const channel of new Set(cells.map((it) => it.channel))) {
      const bounds = channel.bounds.map((it) => [it.kind, allowed(it, settings)]);
      const swept = channel.cells.filter((it) => it.steps);
      const ends = swept.flatMap((it) => extentOf(it.sweep));
      channel.scale = scaleFor([Math.min(...ends), Math.max(...ends)], channel.scale);
      for (const cell of swept.filter((it) => isShared || cells.includes(it))) {
        cell.curve ??= new Curve(cell.box);
        cell.scale = scaleFor(extentOf(cell.sweep), cell.scale);
        cell.curve.show(cell.sweep, bounds, isShared ? channel.scale : cell.scale);
      }
    }
  }
}

function evenly(steps) {
  return Array.from({ length: steps + 1 }, (_, at) => at / steps);
}

/** Between evenly spaced values. */
function between(values, place) {
  const at = Math.min(Math.floor(place * (values.length - 1)), values.length - 2);
  return values[at] + (values[at + 1] - values[at]) * (place * (values.length - 1) - at);
}

// The answer is painted first.
for (const root of document.querySelectorAll(".explorer")) requestAnimationFrame(() => setTimeout(() => new Explorer(root)));
