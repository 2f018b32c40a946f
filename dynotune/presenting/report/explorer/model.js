// One channel's Gaussian process, as in policies/models. portable.py gives its numbers.

const AGREEMENT = 1e-3; // With Python's predictions, as a share of their interval.

function decoded(text) {
  return new Float64Array(Uint8Array.from(atob(text), (it) => it.charCodeAt(0)).buffer);
}

class Model {
  constructor(given, arrays, sigmas) {
    const [x, y, noise] = [given.x, given.y, given.noise].map((it) => arrays[it]);
    const [size, inputs] = [y.length, given.lengths.length];
    Object.assign(this, { given, sigmas, size, rows: [], warp: arrays[given.warp] });
    const points = Array.from(y, (_, row) => x.subarray(row * inputs, (row + 1) * inputs));
    this.columns = given.lengths.map((_, axis) => Float64Array.from(points, (it) => it[axis]));
    this.effects = this.columns.map((column) => Float64Array.from(Array.from(column, effects).flat()));
    this.factor = new Float64Array((size * (size + 1)) / 2); // Cholesky's, row after row.
    points.forEach((point, row) => this.factorise(row, this.covariances([point])[0], noise[row]));
    this.weights = this.solve(y);

    const expected = arrays[given.expected];
    this.agrees = given.probes.every((point, probe) => {
      const own = this.predict(point);
      const theirs = expected.subarray(3 * probe, 3 * probe + 3);
      const slack = AGREEMENT * (theirs[2] - theirs[0]) + 1e-12 * Math.abs(theirs[1]);
      return own.every((value, at) => Math.abs(value - theirs[at]) <= slack);
    });
  }

  /** At a point of the unit cube: the interval's lower end, the median, and the upper end. */
  predict(point) {
    const line = [point, 0, [point[0]]];
    return this.interval(this.means(...line)[0], this.deviations(...line)[0]);
  }

  interval(mean, deviation) {
    return [-this.sigmas, 0, this.sigmas].map((it) => this.unwarped(mean + it * deviation));
  }

  unwarped(value) {
    const [anchor, knee, centre, spread] = this.warp;
    return anchor + knee * Math.sinh(Math.min(Math.max(value * spread + centre, -50), 50));
  }

  /** Warped, on a line: the point with one axis moved to each of the places. */
  means(point, axis, places) {
    return this.covariances(this.line(point, axis, places)).map((it) => dot(it, this.weights));
  }

  /** As `means`, and far slower. */
  deviations(point, axis, places) {
    const { signal, level, sizes, leastVariance, widening } = this.given;
    const line = this.line(point, axis, places);
    const aways = this.distances(line);
    const rows = this.covariances(line);
    this.whiten(rows);
    return line.map((inputs, at) => {
      const prior = inputs.reduce((sum, it, own) => sum + sizes[own] * dot(effects(it), effects(it)), signal + level);
      const own = Math.sqrt(Math.max(prior - dot(rows[at], rows[at]), leastVariance));
      return Math.hypot((widening[0] + widening[1] * aways[at]) * own, widening[2] * aways[at] ** 2);
    });
  }

  /** The inputs at each place: the other actuators, then one for each value of those that have choices. */
  line(point, axis, places) {
    const { choices } = this.given;
    return places.map((place) => {
      const moved = [...point];
      moved[axis] = place;
      if (!choices.length) return moved;
      const taken = ([own, count]) =>
        Array.from({ length: count }, (_, at) => (Math.round(moved[own] * (count - 1)) === at ? 0.75 : 0.25));
      return [...moved.filter((_, own) => !choices.some(([it]) => it === own)), ...choices.flatMap(taken)];
    });
  }

  /** For each point of a line, sums over its inputs. What stands still on the line is added only once.
      The rows are reused at the next call. */
  summed(line, add) {
    while (this.rows.length <= line.length) this.rows.push(new Float64Array(2 * this.size));
    const still = this.rows[line.length].fill(0);
    const moving = [];
    line[0].forEach((value, input) => {
      if (line.every((it) => it[input] === value)) add(still, input, value);
      else moving.push(input);
    });
    return line.map((inputs, at) => {
      const sums = this.rows[at];
      sums.set(still);
      for (const input of moving) add(sums, input, inputs[input]);
      return sums;
    });
  }

  /** From each point of a line to the nearest measured one. */
  distances(line) {
    const add = (squares, input, value) => {
      const column = this.columns[input];
      for (let at = 0; at < column.length; at++) squares[at] += (value - column[at]) * (value - column[at]);
    };
    return this.summed(line, add).map((it) => Math.sqrt(Math.min(...it.subarray(0, this.size))));
  }

  /** Of each point of a line with each measured point: a Matérn-5/2 plus each input's own effect. */
  covariances(line) {
    const { size } = this;
    const { signal, level, sizes, lengths } = this.given;
    const add = (sums, input, value) => {
      const [column, theirs, weight] = [this.columns[input], this.effects[input], 5 / lengths[input] ** 2];
      const [a, b, c, d] = effects(value).map((it) => it * sizes[input]);
      for (let at = 0, own = 0; at < size; at++, own += 4) {
        sums[at] += weight * (value - column[at]) * (value - column[at]);
        sums[size + at] += a * theirs[own] + b * theirs[own + 1] + c * theirs[own + 2] + d * theirs[own + 3];
      }
    };
    return this.summed(line, add).map((sums) => {
      for (let at = 0; at < size; at++) {
        const distance = Math.sqrt(sums[at]);
        sums[at] = signal * (1 + distance + sums[at] / 3) * Math.exp(-distance) + level + sums[size + at];
      }
      return sums.subarray(0, size);
    });
  }

  factorise(row, covariances, noise) {
    const { factor } = this;
    const own = (row * (row + 1)) / 2;
    covariances[row] += noise;
    for (let column = 0, other = 0; column <= row; other += ++column) {
      let rest = covariances[column];
      for (let at = 0; at < column; at++) rest -= factor[own + at] * factor[other + at];
      factor[own + column] = column < row ? rest / factor[other + column] : Math.sqrt(rest);
    }
  }

  solve(y) {
    const weights = y.slice();
    this.whiten([weights]);
    for (let row = this.size - 1; row >= 0; row--) {
      const start = (row * (row + 1)) / 2;
      weights[row] /= this.factor[start + row];
      for (let at = 0; at < row; at++) weights[at] -= this.factor[start + at] * weights[row];
    }
    return weights;
  }

  /** Forward substitution, in place. Four vectors at once take half the time. */
  whiten(vectors) {
    const { factor, size } = this;
    const spare = new Float64Array(size);
    for (let first = 0; first < vectors.length; first += 4) {
      const [a, b = spare, c = spare, d = spare] = vectors.slice(first, first + 4);
      for (let row = 0, start = 0; row < size; start += ++row) {
        let sumA = 0, sumB = 0, sumC = 0, sumD = 0;
        for (let at = 0; at < row; at++) {
          const entry = factor[start + at];
          sumA += entry * a[at];
          sumB += entry * b[at];
          sumC += entry * c[at];
          sumD += entry * d[at];
        }
        const pivot = factor[start + row];
        a[row] = (a[row] - sumA) / pivot;
        b[row] = (b[row] - sumB) / pivot;
        c[row] = (c[row] - sumC) / pivot;
        d[row] = (d[row] - sumD) / pivot;
      }
    }
  }
}

/** The features of one input: its slope, its curvature, and its levelling off toward either end. */
function effects(value) {
  const rising = Math.exp(5 * Math.min(Math.max(value, 0), 1));
  return [2 * value - 1, (2 * value - 1) ** 2, 1.4 / rising, 1.4 * Math.exp(-5) * rising];
}

function dot(a, b) {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += a[at] * b[at];
  return sum;
}
