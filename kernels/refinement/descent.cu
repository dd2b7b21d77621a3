// Searches for each query's own best direction: one with few rows beyond the query, or one on which it is most
// outlying.
//
// Either measure is a step function of the direction. It is smoothed with a bell curve, and the search follows the
// smoothed measure's gradient over the unit sphere, with momentum, while the bell narrows. It works in float32, on
// whitened rows that are laid out as (d, n). It only proposes: the direction that it ends with is then judged in
// float64, like any other. A block owns one query.
#include "../primitives/select.cuh"
#include "../projection/projection.cuh"

constexpr float kDescentMomentum = 0.5f;

// The cast keeps far rows finite when they are squared.
KERNEL void narrow_rows(const double* rows, int count, float* narrow) {
  const auto [_, begin, end] = block::share(count);
  for (int i = begin + block::rank(); i < end; i += block::size()) narrow[i] = float(clamp(rows[i], -0x1p50, 0x1p50));
}

DEVICE float bell(float x) {
  const float height = 1 / (1 + x * x);
  return height * height;
}

constexpr int kDescentRun = kOnGpu ? 1 : 64;  // rows that a thread takes at once

template <class Term>
DEVICE float sum_over(int length, Term term) {
  float sums[kDescentRun] = {}, sum = 0;
  int first = block::rank() * kDescentRun;
  for (; first + kDescentRun <= length; first += block::size() * kDescentRun) {
    EACH_LANE
    for (int i = 0; i < kDescentRun; ++i) sums[i] += term(Index(first) + i);
  }
  for (int i = first; i < length; ++i) sum += term(i);
  EACH_LANE_SUM(sum)
  for (int i = 0; i < kDescentRun; ++i) sum += sums[i];
  return block::sum(sum);
}

// Row i of `projections` and `inverse_distances` belongs to thread i % size(), and so does entry i of the vectors.
struct Descent {
  const float *rows, *shares;  // a share is a row's weight
  int n, d;
  float *projections, *inverse_distances, *query, *direction, *gradient, *velocity;

  // projections[i] = the sum over columns k of term(k, row i's offset from the query).
  template <class Term>
  DEVICE void sum_columns(Term term) const {
    const auto sum_run = [&](int first, auto width) {
      constexpr int kWidth = decltype(width)::kValue, kParts = (kWidth + 15) / 16,
                    kEach = kWidth / kParts;  // so that the host keeps them in registers
      float sums[kParts][kEach] = {};
      EACH_COLUMN
      for (Index k = 0; k < d; ++k) {
        const float *column = rows + k * n + first, origin = query[k], factor = direction[k];
        UNROLL
        for (int part = 0; part < kParts; ++part) {
          EACH_LANE
          for (int i = 0; i < kEach; ++i)
            sums[part][i] = term(factor, column[part * kEach + i] - origin, sums[part][i]);
        }
      }
      UNROLL
      for (int part = 0; part < kParts; ++part) {
        for (int i = 0; i < kEach; ++i) projections[first + part * kEach + i] = sums[part][i];
      }
    };
    int first = block::rank() * kDescentRun;
    for (; first + kDescentRun <= n; first += block::size() * kDescentRun) sum_run(first, Width<kDescentRun>());
    for (; first < n; ++first) sum_run(first, Width<1>());
  }

  // Halfspace depth. Returns the count, and turns the projections into each offset's pull on the smoothed count.
  DEVICE float smooth_count(float bandwidth) const {
    float *own = projections, *inverse_lengths = inverse_distances;
    const float sharpness = 1 / bandwidth, *weights = shares;
    return sum_over(n, [=](Index i) {
      const float cosine = own[i] * inverse_lengths[i];
      const float weight = weights[i], gain = inverse_lengths[i];
      own[i] = bell(cosine * sharpness) * gain * weight;
      return ((cosine > -1e-5f) & (gain > 0)) ? weight : 0.0f;
    });
  }

  // Projection depth, likewise. The median and the MAD move as the rows near them do.
  DEVICE float smooth_ratio(float bandwidth, double* scratch) const {
    const WeightedList list{scratch, nullptr, n};
    float* own = projections;
    for (int i = block::rank(); i < n; i += block::size()) scratch[i] = own[i];
    const float median = float(block::median(list, n));
    block::make_deviations(list, median);
    const float mad = greater(float(block::median(list, n)), 1e-20f), ratio = -median / mad,
                sharpness = 2 / (bandwidth * mad);
    const auto at_median = [=](Index i) { return bell((own[i] - median) * sharpness); };
    const auto at_mad = [=](Index i) {
      return copysignf(bell((magnitude(own[i] - median) - mad) * sharpness), own[i] - median);
    };
    const float mad_share = ratio / (sum_over(n, [=](Index i) { return magnitude(at_mad(i)); }) + 1e-20f);
    const float median_share = (1 - mad_share * sum_over(n, at_mad)) / (sum_over(n, at_median) + 1e-20f);
    EACH_LANE
    for (int i = block::rank(); i < n; i += block::size()) own[i] = median_share * at_median(i) + mad_share * at_mad(i);
    return -ratio;
  }

  DEVICE void normalise(float* vector) const {
    float most = 0;
    for (int k = block::rank(); k < d; k += block::size()) most = greater(most, magnitude(vector[k]));
    most = block::most(most);
    const float length = most * sqrtf(sum_over(d, [=](int k) { return vector[k] / most * (vector[k] / most); }));
    for (int k = block::rank(); k < d; k += block::size()) vector[k] = length > 0 ? vector[k] / length : k == 0;
  }

  // Against the sum of the offsets times their pulls, across the direction.
  DEVICE void step(float length) const {
    for (int k = 0; k < d; ++k) {
      const float *column = rows + Index(k) * n, *pulls = projections, origin = query[k];
      const float sum = sum_over(n, [=](Index i) { return pulls[i] * (column[i] - origin); });
      if (k % block::size() == block::rank()) gradient[k] = sum;
    }
    const float along = sum_over(d, [&](int k) { return gradient[k] * direction[k]; });
    for (int k = block::rank(); k < d; k += block::size()) gradient[k] -= along * direction[k];
    normalise(gradient);
    for (int k = block::rank(); k < d; k += block::size()) {
      velocity[k] = kDescentMomentum * velocity[k] - gradient[k];
      direction[k] += length * velocity[k];
    }
    normalise(direction);
    block::sync();  // and is written
  }
};

// One block takes one query, from `first`, through a step for each bandwidth. Its scratch is 2 n + 4 d floats, and for
// projection depth a list of n doubles. It ends with the best direction that it met.
KERNEL void descend(const float* rows, const float* shares, int n, int d, const float* queries, int m, int first,
                    const float* bandwidths, int steps, float stride, float* scratch, NULLABLE double* lists,
                    float* directions) {
  const Index q = first + block::index();
  float *own = scratch + block::index() * (2 * Index(n) + 4 * d), *vectors = own + 2 * Index(n);
  const Descent search{rows, shares, n, d, own, own + n, vectors, vectors + d, vectors + 2 * d, vectors + 3 * d};
  for (int k = block::rank(); k < d; k += block::size()) {
    search.direction[k] = search.query[k] = queries[Index(k) * m + q], search.velocity[k] = 0;
  }
  search.normalise(search.direction);
  block::sync();  // the query and its first direction are written
  search.sum_columns([](float, float offset, float sum) { return multiply_add(offset, offset, sum); });
  for (int i = block::rank(); i < n; i += block::size())
    search.inverse_distances[i] = own[i] > 0 ? 1 / sqrtf(own[i]) : 0;

  float best = 0;
  for (int step = 0; step < steps; ++step) {
    search.sum_columns([](float factor, float offset, float sum) { return multiply_add(factor, offset, sum); });
    const float bandwidth = bandwidths[step];
    const float value =
        lists ? search.smooth_ratio(bandwidth, lists + block::index() * n) : search.smooth_count(bandwidth);
    if (step == 0 || value < best) {
      best = value;
      for (int k = block::rank(); k < d; k += block::size()) directions[q * d + k] = search.direction[k];
    }
    if (!lists && best == 0) return;
    search.step(stride * bandwidth);
  }
}

// One block takes one query, from `first`, and its own direction: the weight on its upper side, or within rounding of
// it.
KERNEL void weigh_above(const double* rows, NULLABLE const Weight* weights, int n, int d, const double* queries,
                        const double* directions, int first, Weight* counts) {
  const Index q = first + block::index();
  const double *direction = directions + q * d, limit = project(queries, q, direction, d).low();
  Weight count = 0;
  for (int i = block::rank(); i < n; i += block::size()) {
    count += Weight(project(rows, i, direction, d).high() >= limit) * (weights ? weights[i] : 1);
  }
  count = block::sum(count);
  if (block::rank() == 0) counts[q] = count;
}
