// One channel's model, as in policies/models. portable.py gives its numbers.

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
    this.others = given.others.map((it) => new Member(it, arrays[it.weights], this.columns));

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
    const line = this.line(point, axis, places);
    return this.votes(line, this.covariances(line)).map(average);
  }

  /** For each point of a line, the mean by each member. */
  votes(line, covariances) {
    const others = this.others.map((it) => it.means(line));
    return covariances.map((it, at) => [dot(it, this.weights), ...others.map((means) => means[at])]);
  }

  /** As `means`, and far slower. */
  deviations(point, axis, places) {
    const { signal, level, cells, sizes, leastVariance, widening } = this.given;
    const line = this.line(point, axis, places);
    const aways = this.distances(line);
    const rows = this.covariances(line);
    const discords = this.votes(line, rows).map((votes) => average(votes.map((it) => (it - average(votes)) ** 2)));
    this.whiten(rows);
    return line.map((inputs, at) => {
      const prior = inputs.reduce((sum, it, own) => sum + sizes[own] * dot(effects(it), effects(it)), signal + level + cells.variance);
      const own = Math.sqrt(Math.max(prior - dot(rows[at], rows[at]), leastVariance) + discords[at]);
      return Math.hypot((widening[0] + widening[1] * aways[at]) * own, widening[2] * aways[at] ** 2);
    });
  }

  /** The inputs at each place, as `inputs_of` gives them. */
  line(point, axis, places) {
    const { choices, growths } = this.given;
    return places.map((place) => {
      const moved = [...point];
      moved[axis] = place;
      if (!choices.length && !growths.length) return moved;
      const taken = ([own, count]) =>
        Array.from({ length: count }, (_, at) => (Math.round(moved[own] * (count - 1)) === at ? 0.75 : 0.25));
      const linear = growths.map(([own, growth]) => Math.expm1(growth * moved[own]) / Math.expm1(growth));
      return [...moved.filter((_, own) => !choices.some(([it]) => it === own)), ...choices.flatMap(taken), ...linear];
    });
  }

  /** For each point of a line, sums over its inputs. What stands still on the line is added only once.
      The rows are reused at the next call. */
  summed(line, add) {
    while (this.rows.length <= line.length) this.rows.push(new Float64Array(3 * this.size));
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

  /** Of each point of a line with each measured point: a Matérn-5/2, each input's own effect, and the cells' levels. */
  covariances(line) {
    const { size } = this;
    const { signal, level, cells, sizes, lengths } = this.given;
    const add = (sums, input, value) => {
      const [column, theirs, weight] = [this.columns[input], this.effects[input], 5 / lengths[input] ** 2];
      const [a, b, c, d] = effects(value).map((it) => it * sizes[input]);
      for (let at = 0, own = 0; at < size; at++, own += 4) {
        sums[at] += weight * (value - column[at]) * (value - column[at]);
        sums[size + at] += a * theirs[own] + b * theirs[own + 1] + c * theirs[own + 2] + d * theirs[own + 3];
      }
      if (input >= cells.inputs) return;
      for (let at = 0; at < size; at++) sums[2 * size + at] += (5 * (value - column[at]) ** 2) / cells.length ** 2;
    };
    return this.summed(line, add).map((sums) => {
      for (let at = 0; at < size; at++) {
        sums[at] = signal * matern(sums[at]) + level + sums[size + at];
        if (cells.variance) sums[at] += cells.variance * matern(sums[2 * size + at]);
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

const KERNELS = [(squared) => Math.exp(-squared / 2), (squared) => 1 / ((1 + squared / 4) * (1 + squared / 4))];

/** A further member of a committee, as `BentProcess`. Only its mean counts. */
class Member {
  constructor(given, weights, columns) {
    Object.assign(this, given, { weights, squares: new Float64Array(weights.length) });
    this.columns = columns.map((column, input) => column.map((it) => this.bent(it, input)));
    this.slopes = this.columns.map((it) => dot(it, weights));
    this.level = weights.reduce((sum, it) => sum + it);
  }

  bent(value, input) {
    const bend = Math.abs(this.bends[input]) < 1e-5 ? 1e-5 : this.bends[input];
    return Math.expm1(bend * (value - 0.5)) / bend / this.lengths[input];
  }

  means(line) {
    const { columns, weights, squares } = this;
    const [kernel, points] = [KERNELS[this.kernel], line.map((it) => it.map((value, input) => this.bent(value, input)))];
    const add = (sums, z, input) => {
      for (let at = 0, column = columns[input]; at < column.length; at++) sums[at] += (z - column[at]) * (z - column[at]);
    };
    const [still, moves] = [new Float64Array(weights.length), points[0].map((z, input) => points.some((it) => it[input] !== z))];
    points[0].forEach((z, input) => moves[input] || add(still, z, input));
    return points.map((point) => {
      squares.set(still);
      point.forEach((z, input) => moves[input] && add(squares, z, input));
      let smooth = 0;
      for (let at = 0; at < weights.length; at++) smooth += weights[at] * kernel(squares[at]);
      return this.signal * smooth + this.plane * (dot(point, this.slopes) + this.level);
    });
  }
}

function average(values) {
  return values.reduce((sum, it) => sum + it) / values.length;
}

function matern(squared) {
  const distance = Math.sqrt(squared);
  return (1 + distance + squared / 3) * Math.exp(-distance);
}

function dot(a, b) {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += a[at] * b[at];
  return sum;
}
