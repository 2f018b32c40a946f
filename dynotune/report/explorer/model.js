// One channel's Gaussian process, as in policies/models. portable.py gives its numbers.

const AGREEMENT = 1e-3; // With Python's predictions, as a share of their interval.

function decoded(text) {
  return new Float64Array(Uint8Array.from(atob(text), (it) => it.charCodeAt(0)).buffer);
}

class Model {
  constructor(given, arrays, sigmas) {
    const [x, y, noise] = [given.x, given.y, given.noise].map((it) => arrays[it]);
    const [size, inputs] = [y.length, given.lengths.length];
    Object.assign(this, { given, sigmas, size, warp: arrays[given.warp] });
    const points = Array.from(y, (_, row) => x.subarray(row * inputs, (row + 1) * inputs));
    this.columns = given.lengths.map((_, axis) => Float64Array.from(points, (it) => it[axis]));
    this.factor = new Float64Array((size * (size + 1)) / 2); // Cholesky's, row after row.
    points.forEach((point, row) => this.factorise(row, this.covariances(point, 0, [point[0]])[0], noise[row]));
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
    return this.covariances(point, axis, places).map((it) => dot(it, this.weights));
  }

  /** As `means`, and far slower. */
  deviations(point, axis, places) {
    const { signal, trend, leastVariance } = this.given;
    const rows = this.covariances(point, axis, places);
    this.whiten(rows);
    return places.map((place, at) => {
      const products = point.map((it, own) => trendProduct(...Array(2).fill(own === axis ? place : it)));
      const prior = signal + trend * products.reduce((a, b) => a + b, 1);
      return Math.sqrt(Math.max(prior - dot(rows[at], rows[at]), leastVariance));
    });
  }

  /** Of each place on a line with each measured point: a Matérn-5/2 plus a trend. */
  covariances(point, axis, places) {
    const { columns, size } = this;
    const { signal, trend, lengths } = this.given;
    const all = new Float64Array(size * (places.length + 2));
    const [squares, products, ...rows] = [0, 0, ...places].map((_, at) => all.subarray(at * size, (at + 1) * size));
    for (let still = 0; still < columns.length; still++) {
      if (still === axis) continue;
      const [column, value, weight] = [columns[still], point[still], 5 / lengths[still] ** 2];
      for (let at = 0; at < size; at++) {
        squares[at] += weight * (value - column[at]) * (value - column[at]);
        products[at] += trendProduct(value, column[at]);
      }
    }
    const [column, weight] = [columns[axis], 5 / lengths[axis] ** 2];
    for (let step = 0; step < places.length; step++) {
      const [row, value] = [rows[step], places[step]];
      for (let at = 0; at < size; at++) {
        const squared = squares[at] + weight * (value - column[at]) * (value - column[at]);
        const distance = Math.sqrt(squared);
        const linear = 1 + products[at] + trendProduct(value, column[at]);
        row[at] = signal * (1 + distance + squared / 3) * Math.exp(-distance) + trend * linear;
      }
    }
    return rows;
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

/** Of the slope and the curvature along one axis. */
function trendProduct(a, b) {
  const product = (2 * a - 1) * (2 * b - 1);
  return product + product * product;
}

function dot(a, b) {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += a[at] * b[at];
  return sum;
}
