// Searches for each query's own direction, one with few rows beyond the query, at little more than the cost of a few
// matrix products.
//
// The search (see descent.cuh) follows the count of rows beyond the query, with each row's step smoothed by a bell
// curve of its angle to the boundary. Only rows near the boundary have a say, so it runs in stages. A stage works on at
// most `capacity` rows, which it first gathers as unit vectors from the query. The first stage takes the leading rows,
// which are in random order. Between two stages, mark_rows projects all the rows, and marks those beyond the boundary
// and those within a band round it. That gives the true count, and the next stage's rows.
//
// In descend_on_count a block owns one query. In mark_rows it owns a run of rows and a group of kGroup queries.
#include "../primitives/lanes.cuh"
#include "../primitives/scan.cuh"
#include "descent.cuh"

// What a query keeps between launches, beside its vectors: the half-width of its band, how far below the boundary a row
// still counts, and its least count so far.
constexpr int kSearchStateWidth = 3, kBand = 0, kSlack = 1, kLeastCount = 2;
constexpr float kBandFill = 0.75f;  // of the capacity
constexpr int kLeastInBand = 8, kBandHalvings = 7;

// marks is (queries, 2, padded / 32): a bit for each row that is beyond the boundary, and then for each within the
// band.
KERNEL void mark_rows(const float* panels, int padded, int d, const float* coefficients, const float* states,
                      int groups, unsigned* marks) {
  constexpr int lanes = kLanes<float>;
  const auto [group, begin, end] = tile_share(padded, groups);
  const Index words = padded / kPanel;
  for (int row = begin + block::rank() * lanes; row < end; row += block::size() * lanes) {
    float heights[kGroup][lanes];
    project_tile(panels, row, coefficients + coefficient_offset(group * kGroup, 0, d), d, heights);
    UNROLL
    for (int g = 0; g < kGroup; ++g) {
      const float* state = states + (group * kGroup + g) * kSearchStateWidth;
      float lowest[lanes], band[lanes], distances[lanes];
      EACH_LANE
      for (int lane = 0; lane < lanes; ++lane)
        lowest[lane] = -state[kSlack], band[lane] = state[kBand], distances[lane] = magnitude(heights[g][lane]);
      unsigned* beyond = marks + (group * kGroup + g) * 2 * words;
      store_lane_bits<lanes>(beyond, row, lanes_above(heights[g], lowest));
      store_lane_bits<lanes>(beyond + words, row, lanes_above(band, distances));
    }
  }
}

// A word of marks, without the bits of the padding.
DEVICE unsigned marks_at(const unsigned* marks, int word, int n) {
  return n - word * kPanel >= kPanel ? marks[word] : marks[word] & ((1u << (n - word * kPanel)) - 1);
}

DEVICE float marked_weight(const unsigned* marks, const float* shares, int n) {
  float sum = 0;
  int count = 0;
  for (int word = block::rank(); word * kPanel < n; word += block::size()) {
    if (shares) for_each_bit(marks_at(marks, word, n), [&](int bit) { sum += shares[word * kPanel + bit]; });
    count += bit_count(marks_at(marks, word, n));
  }
  return shares ? block::sum(sum) : float(block::sum(count));
}

// The rows of one stage, as unit vectors from the query.
struct Neighbours {
  float *columns, *lengths, *weights;
  int capacity, d, count, padded;
  float share;  // of the rows in the band that were taken

  // With no marks, the band holds every row.
  DEVICE void gather(const float* rows, const float* shares, int n, const unsigned* marks, const float* query,
                     int* chosen, float* gains) {
    int total = n;
    if (marks) {
      const int room = capacity;
      total = int(block::scan((n + kPanel - 1) / kPanel, [=](int word) { return bit_count(marks_at(marks, word, n)); },
                              [=](int word, Weight before) {
                                if (before >= room) return;
                                for_each_bit(marks_at(marks, word, n), [&](int bit) {
                                  if (before < room) chosen[before++] = word * kPanel + bit;
                                });
                              }));
      block::sync();  // the rows are chosen
    }
    count = lesser(total, capacity), padded = (count + 63) / 64 * 64, share = float(count) / float(greater(total, 1));
    for (int i = block::rank(); i < padded; i += block::size()) {
      const Index row = i >= count ? 0 : marks ? chosen[i] : i;
      if (marks && i + 8 < count) prefetch(rows + Index(chosen[i + 8]) * d);
      for (Index k = 0; k < d; ++k) columns[k * capacity + i] = rows[row * d + k];
      weights[i] = i >= count ? 0 : shares ? shares[row] : 1;
      lengths[i] = 0;
    }
    for (Index k = 0; k < d; ++k) {
      float *column = columns + k * capacity, *squares = lengths;
      const float origin = query[k];
      EACH_LANE
      for (int i = block::rank(); i < padded; i += block::size())
        column[i] -= origin, squares[i] += column[i] * column[i];
    }
    EACH_LANE
    for (int i = block::rank(); i < padded; i += block::size()) {
      lengths[i] = sqrtf(lengths[i]);
      weights[i] = lengths[i] > 0 ? weights[i] : 0;
      gains[i] = 1 / greater(lengths[i], 1e-30f);
    }
    for (Index k = 0; k < d; ++k) {
      float* column = columns + k * capacity;
      EACH_LANE
      for (int i = block::rank(); i < padded; i += block::size()) column[i] *= gains[i];
    }
  }

  // Returns the weight beyond the boundary, and turns the cosines into each row's pull on the smoothed weight.
  DEVICE float smooth_count(float* cosines, float bandwidth) const {
    const float sharpness = 1 / bandwidth, *row_weights = weights;
    return sum_over(padded, [=](Index i) {
      const float cosine = cosines[i], weight = row_weights[i];
      cosines[i] = bell(cosine * sharpness) * weight;
      return cosine > -1e-5f ? weight : 0.0f;
    });
  }

  // The half-width of a band that would about fill the next stage, by bisection of its logarithm below `widest`.
  DEVICE float next_band(const float* cosines, float widest, float factor) const {
    const float wanted = greater(kBandFill * float(capacity) * share, float(kLeastInBand));
    const float *row_lengths = lengths, *row_weights = weights;
    for (int halving = 0; halving < kBandHalvings; ++halving, factor = sqrtf(factor)) {
      const float tried = widest * factor;
      const float inside = sum_over(padded, [=](Index i) {
        const float is_taken = row_weights[i] > 0 ? 1.0f : 0.0f;
        return magnitude(cosines[i]) * row_lengths[i] < tried ? is_taken : 0.0f;
      });
      if (inside >= wanted) widest = tried;
    }
    return widest;
  }
};

// One stage for each query from `first`, with a step for each bandwidth. The first stage has no marks, and one with no
// steps only judges the last direction. A query's scratch is (d + 3) capacity floats, and `directions` has its best.
KERNEL void descend_on_count(const float* rows, NULLABLE const float* shares, int n, int d, const float* queries,
                             int first, NULLABLE const unsigned* marks, int capacity, const float* bandwidths,
                             int steps, float stride, float* scratch, int* chosen, float* vectors, float* states,
                             float* coefficients, float* directions) {
  const Index slot = block::index(), words = (n + kPanel - 1) / kPanel;
  const float* query = queries + (first + slot) * d;
  float *columns = scratch + slot * (d + 3) * capacity, *rest = columns + Index(d) * capacity;
  float *state = states + slot * kSearchStateWidth, *result = directions + (first + slot) * d;
  const Descent search(columns, capacity, d, rest, vectors + slot * kDescentVectors * d);
  const float band = marks ? state[kBand] : 0;
  if (marks) {
    marks += slot * 2 * words;
    const float before = state[kLeastCount], count = marked_weight(marks, shares, n);
    if (count < before) search.copy(search.direction, result);
    if (count < before && block::rank() == 0) state[kLeastCount] = count;
    if (steps == 0) return;
  } else {
    search.start(query);
  }

  Neighbours near{columns, rest + capacity, rest + 2 * capacity, capacity, d, 0, 0, 0};
  near.gather(rows, shares, n, marks ? marks + words : nullptr, query, chosen + slot * capacity, search.values);
  float least = 0;
  for (int step = 0; step < steps; ++step) {
    search.project_rows(near.padded);
    const float count = near.smooth_count(search.values, bandwidths[step]);
    if (step == 0 || count <= least) least = count, search.copy(search.direction, search.best);
    if (count == 0 && n <= capacity) break;
    search.step(near.padded, stride * bandwidths[step], nullptr);
  }
  // The counts among a mere sample of the band say less than the last step does.
  if (near.share == 1) search.copy(search.best, search.direction);
  if (!marks) search.copy(search.direction, result);
  if (n <= capacity) return;

  const float height = search.dot(search.direction, query), length = sqrtf(search.dot(query, query));
  search.project_rows(near.padded);
  const float next_band = marks ? near.next_band(search.values, 1.5f * band, 0x1p-2f)
                                : near.next_band(search.values, 4 + 2 * length, 0x1p-8f);
  for (int k = block::rank(); k <= d; k += block::size()) {
    coefficients[coefficient_offset(slot, k, d)] = k < d ? search.direction[k] : -height;
  }
  if (block::rank() == 0) {
    state[kBand] = next_band, state[kSlack] = 1e-6f * length + 1e-30f;
    if (!marks) state[kLeastCount] = float(infinity());
  }
}
