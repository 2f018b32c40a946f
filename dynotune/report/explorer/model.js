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
    this.anchors = Float64Array.from(points.flatMap((it) => this.scaled(it)));
    this.features = Float64Array.from(points.flatMap(trendFeatures));
    this.factor = new Float64Array((size * (size + 1)) / 2); // Cholesky's, row after row.
    points.forEach((point, row) => this.factorise(row, this.covariances(point), noise[row]));
    this.weights = this.solve(y);

    const expected = arrays[given.expected];
    this.agrees = this.predict(given.probes).every((own, probe) => {
      const theirs = expected.subarray(3 * probe, 3 * probe + 3);
      const slack = AGREEMENT * (theirs[2] - theirs[0]) + 1e-12 * Math.abs(theirs[1]);
      return own.every((value, at) => Math.abs(value - theirs[at]) <= slack);
    });
  }

  /** For each point of the unit cube: the interval's lower end, the median, and the upper end. */
  predict(points) {
    const rows = points.map((it) => this.covariances(it));
    const means = rows.map((it) => dot(it, this.weights));
    this.whiten(rows);
    return points.map((point, at) => {
      const features = trendFeatures(point);
      const variance = this.given.signal + this.given.trend * dot(features, features) - dot(rows[at], rows[at]);
      const reach = this.sigmas * Math.sqrt(Math.max(variance, this.given.leastVariance));
      return [means[at] - reach, means[at], means[at] + reach].map((it) => this.unwarped(it));
    });
  }

  /** Far quicker than `predict`. */
  median(point) {
    return this.unwarped(dot(this.covariances(point), this.weights));
  }

  unwarped(value) {
    const [anchor, knee, centre, spread] = this.warp;
    return anchor + knee * Math.sinh(Math.min(Math.max(value * spread + centre, -50), 50));
  }

  scaled(point) {
    return this.given.lengths.map((length, axis) => (Math.sqrt(5) * point[axis]) / length);
  }

  /** With each measured point: a Matérn-5/2 plus a trend. */
  covariances(point) {
    const { anchors, features, size } = this;
    const { signal, trend } = this.given;
    const [own, ownFeatures] = [this.scaled(point), trendFeatures(point)];
    const row = new Float64Array(size);
    for (let other = 0, a = 0, f = 0; other < size; other++) {
      let squared = 0;
      let product = 0;
      for (let axis = 0; axis < own.length; axis++) squared += (own[axis] - anchors[a++]) ** 2;
      for (let at = 0; at < ownFeatures.length; at++) product += ownFeatures[at] * features[f++];
      const distance = Math.sqrt(squared);
      row[other] = signal * (1 + distance + squared / 3) * Math.exp(-distance) + trend * product;
    }
    return row;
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

  /** Forward substitution, in place. A slider's time goes here, and four vectors at once halve it. */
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

function trendFeatures(point) {
  const centred = Array.from(point, (it) => 2 * it - 1);
  return [1, ...centred, ...centred.map((it) => it * it)];
}

function dot(a, b) {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += a[at] * b[at];
  return sum;
}
