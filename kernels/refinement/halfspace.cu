// Searches for each query's own direction, one with few rows beyond the query.
//
// The search (see descent.cuh) follows the count of rows beyond the query, with each row's step smoothed by a bell
// curve of its angle to the boundary. It starts from the whitened query's own direction, and a query that is far from
// the hull first takes long steps on a sample of the rows. Only rows near the boundary have a say, so rounds follow. In
// each, aim.cu plans a pass, beyond.cu counts the trial direction and marks the rows in a band round its boundary, and
// a few steps on those rows give the next trial.
//
// Passes take most of the time, so few are whole. The first ones take only the longest rows, which are the likeliest to
// be beyond a query near the hull. Those of a deep query are thinned, as its band holds more rows than the steps need.
// A query leaves as soon as its halfspace holds nothing but itself, which in many dimensions is after one or two whole
// passes, or when a round gains too little.
//
// A block owns one query.
#include "../primitives/lanes.cuh"
#include "../primitives/scan.cuh"
#include "descent.cuh"
#include "trial.cuh"

constexpr float kStepsABandwidth = 0.6f;  // the length of a step, in bandwidths

// The rows of one stage, as offsets from the query. Each gain makes its row a unit vector.
struct Neighbours {
  float *columns, *weights, *gains;
  int* chosen;
  int capacity, d, count, padded;
  bool are_all;  // of the rows, or of those in the band

  DEVICE void choose_evenly(int n) {
    count = lesser(n, capacity), are_all = count == n;
    for (int i = block::rank(); i < count; i += block::size()) chosen[i] = int((2 * Index(i) + 1) * n / (2 * count));
    block::sync();  // the rows are chosen
  }

  // Chooses the rows that a pass has marked, at even steps if they are too many. `busy` is scratch.
  DEVICE void choose_marked(const unsigned* marks, int end, int thinning, int* busy) {
    constexpr unsigned kWords = kPanel / kRowsAMarkWord;  // of a panel
    const auto word_at = [=](unsigned i) { return i / kWords * thinning * kWords + i % kWords; };
    const int busy_count = int(block::scan((end / kPanel + thinning - 1) / thinning * kWords,
                                           [=](int i) { return marks[word_at(i)] != 0; },
                                           [=](int i, Weight before) {
                                             if (!kOnGpu || marks[word_at(i)])
                                               busy[before] = word_at(i);  // the host overwrites, which spares a branch
                                           }));
    block::sync();  // the words that have marks are listed
    int *list = chosen, own = 0;
    for (int i = block::rank(); i < busy_count; i += block::size()) own += bit_count(marks[busy[i]]);
    const int total = block::sum(own);
    count = lesser(total, capacity), are_all = count == total && thinning == 1;
    const Weight share = (Weight(count) << 32) / greater(total, 1) + 1;  // the last row with each place takes it
    block::scan(
        busy_count, [=](int i) { return bit_count(marks[busy[i]]); },
        [=](int i, Weight before) {
          for_each_bit(marks[busy[i]], [&](int bit) {
            const Weight place = before * share >> 32;
            if (++before * share >> 32 > place) list[place] = marked_row(busy[i], bit);
          });
        });
    block::sync();  // the rows are chosen
  }

  DEVICE void gather(const float* rows, const int* order, const float* shares, const float* query) {
    constexpr int kRun = kOnGpu ? 1 : 8, kAhead = 24, kFloatsALine = 16;
    padded = (count + 63) / 64 * 64;
    for (int i = block::rank(); i < padded; i += block::size()) {
      weights[i] = shares && i < count ? shares[chosen[i]] : 1;
      if (i < count) chosen[i] = order[chosen[i]];
    }
    for (int first = block::rank() * kRun; first < padded; first += block::size() * kRun) {
      const float* taken[kRun];
      float squares[kRun] = {};
      UNROLL
      for (int i = 0; i < kRun; ++i) {
        taken[i] = first + i < count ? rows + Index(chosen[first + i]) * d : query;
        for (int k = 0; !kOnGpu && first + i + kAhead < count && k < d + kFloatsALine - 1; k += kFloatsALine)
          prefetch(rows + Index(chosen[first + i + kAhead]) * d + lesser(k, d - 1));
      }
      for (Index k = 0; k < d; ++k) {
        float offsets[kRun];
        UNROLL
        for (int i = 0; i < kRun; ++i) offsets[i] = taken[i][k];
        const float origin = query[k];
        EACH_LANE
        for (int i = 0; i < kRun; ++i) {
          offsets[i] -= origin, squares[i] = multiply_add(offsets[i], offsets[i], squares[i]);
          columns[k * capacity + first + i] = offsets[i];
        }
      }
      for (int i = 0; i < kRun; ++i) gains[first + i] = squares[i];
    }
    float *row_gains = gains, *row_weights = weights;
    EACH_LANE
    for (int i = block::rank(); i < padded; i += block::size())
      row_weights[i] = row_gains[i] > 0 ? row_weights[i] : 0.0f, row_gains[i] = 1 / sqrtf(row_gains[i] + 1e-30f);
  }

  // Returns the weight beyond the boundary, and turns the heights into each row's pull on the smoothed weight.
  DEVICE float smooth_count(float* heights, float bandwidth) const {
    const float sharpness = 1 / bandwidth, *row_weights = weights, *row_gains = gains;
    return sum_over(padded, [=](Index i) {
      const float cosine = heights[i] * row_gains[i], weight = row_weights[i];
      heights[i] = bell(cosine * sharpness) * weight * row_gains[i];
      return cosine > -1e-5f ? weight : 0.0f;
    });
  }
};

// Takes each query that needs them through a step for each bandwidth: on the rows that its pass has marked, or with no
// `marks` on a sample. After `least_steps` it stops if none of those rows is beyond it.
//
// A query's scratch is (d + 3) capacity floats, and its list holds capacity + 1 numbers and one for each word of marks.
KERNEL void descend_on_count(const float* rows, const int* order, NULLABLE const float* shares, int n, int padded,
                             int d, const int* asked, int first, const float* queries, NULLABLE const unsigned* marks,
                             const float* trials, const float* bandwidths, int steps, int least_steps, int capacity,
                             float* scratch, int* lists, float* vectors, float* directions, int* passes) {
  const Index slot = block::index(), q = asked[first + slot];
  int* pass = passes + q * kPassWidth;
  if (pass[kPassNext] != kNeedsSteps) return;
  float *columns = scratch + slot * (d + 3) * capacity, *rest = columns + Index(d) * capacity;
  int* list = lists + slot * (capacity + 1 + mark_words(padded));
  const Descent search(columns, capacity, d, rest, vectors + slot * kDescentVectors * d);
  Neighbours near{columns, rest + capacity, rest + 2 * capacity, list, capacity, d, 0, 0, false};
  search.start(directions + q * d);
  float scale = 1;  // keeps the steps within the band
  if (marks) {
    near.choose_marked(marks + slot * mark_words(padded), pass[kPassEnd], pass[kPassThinning], list + capacity);
    scale = lesser(1.0f, trials[q * kTrialWidth + kTrialBand] / bandwidths[0]);
  } else {
    near.choose_evenly(n);
  }
  near.gather(rows, order, shares, queries + q * d);

  float at_first = 0, least = 0;
  for (int step = 0;; ++step) {
    search.project_rows(near.padded);
    const float bandwidth = scale * bandwidths[lesser(step, steps - 1)];
    const float weight = near.smooth_count(search.values, bandwidth);
    if (step == 0) at_first = least = weight;
    // The counts among a mere sample of the rows say less than the last step does.
    if (weight <= least || !near.are_all) least = weight, search.copy(search.direction, directions + q * d);
    if (step == steps || (weight == 0 && (step >= least_steps || at_first == 0))) break;
    search.step(near.padded, kStepsABandwidth * bandwidth, nullptr);
  }
  const bool has_ended = marks && near.are_all && pass[kPassKind] == kWholePass && least >= at_first;
  if (block::rank() == 0) pass[kPassNext] = has_ended ? kNeedsNothing : kNeedsAim;
}
