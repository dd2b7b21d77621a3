// Plans the pass for each query's next trial direction, from a few probes: rows at even steps, which tell how the
// others lie round the boundary. halfspace.cu explains the search. A block owns one query.
#include "descent.cuh"
#include "trial.cuh"

constexpr int kBandHalvings = 7;
constexpr float kNarrowestBand = 1.52587890625e-5f;
constexpr float kOnTheBoundary = 1e-6f;  // a probe that near is the query itself, as a rule
constexpr float kBandOverBeyond = 3;     // in rows. A narrower band would not show where a long step leads.
constexpr float kMostInBand = 0.0625f;   // of the rows

struct Probes {
  Descent projector;
  const float* reaches;
  int count;

  // Sets each probe's value to its height above the query, over the sum of their reaches.
  DEVICE void measure(float height, float query_reach) const {
    projector.project_rows(count);
    float* values = projector.values;
    const float* own_reaches = reaches;
    EACH_LANE
    for (int i = block::rank(); i < count; i += block::size())
      values[i] = (values[i] - height) / (own_reaches[i] + query_reach);
  }

  DEVICE float count_above(float low) const {
    const float* values = projector.values;
    return sum_over(count, [=](Index i) { return values[i] > low ? 1.0f : 0.0f; });
  }

  // Returns the width of a band that holds `wanted` probes off the boundary, by bisection of its logarithm.
  DEVICE float band_of(float wanted) const {
    float* values = projector.values;
    EACH_LANE
    for (int i = block::rank(); i < count; i += block::size())
      values[i] = magnitude(values[i]) > kOnTheBoundary ? -magnitude(values[i]) : -2.0f;
    float band = 1, factor = kNarrowestBand;
    for (int halving = 0; halving < kBandHalvings; ++halving) {
      factor = sqrtf(factor);
      if (count_above(-band * factor) >= wanted) band *= factor;
    }
    return band;
  }
};

// Points each query in its own direction. It needs steps on a sample if `least_beyond` probes or more are beyond it.
KERNEL void start_trials(const float* probe_columns, const float* probe_reaches, int probe_count, int d,
                         const int* asked, int first, const float* queries, float least_beyond, float* values,
                         float* vectors, float* directions, int* passes) {
  const Index slot = block::index(), q = asked[first + slot];
  const float* query = queries + q * d;
  const Descent search(probe_columns, probe_count, d, values + slot * probe_count,
                       vectors + slot * kDescentVectors * d);
  const Probes probes{search, probe_reaches, probe_count};
  search.start(query);
  search.copy(search.direction, directions + q * d);
  probes.measure(search.dot(search.direction, query), reach_of(search.dot(query, query)));
  const bool is_deep = probes.count_above(kOnTheBoundary) >= least_beyond;
  if (block::rank() != 0) return;
  int* pass = passes + q * kPassWidth;
  pass[kPassNext] = is_deep ? kNeedsSteps : kNeedsAim, pass[kPassKind] = is_deep ? kThinnedPass : kShortPass;
}

// Completes each query's trial, and gives its direction in working coordinates. The band is to hold `wanted` probes at
// the least. With 0 there is no band, which makes the trial the last, and so it is for one that needs more than
// `most_thinning`. While a query has had only short passes, they end by row `early_end`.
KERNEL void aim_trials(const float* probe_columns, const float* probe_reaches, int probe_count, int d, const int* asked,
                       int first, const float* queries, const float* reaches, int padded, float error_per_reach,
                       float least_error, const double* whitening, float wanted, int most_thinning, int early_end,
                       float* values, float* vectors, const float* directions, double* exact_directions, float* trials,
                       int* passes) {
  const Index slot = block::index(), q = asked[first + slot];
  int* pass = passes + q * kPassWidth;
  if (pass[kPassNext] == kNeedsNothing) return;
  const float* query = queries + q * d;
  const Descent search(probe_columns, probe_count, d, values + slot * probe_count,
                       vectors + slot * kDescentVectors * d);
  const Probes probes{search, probe_reaches, probe_count};
  search.copy(directions + q * d, search.direction);
  const float height = search.dot(search.direction, query), query_reach = reach_of(search.dot(query, query));
  double* exact = exact_directions + q * d;
  for (int k = block::rank(); k < d; k += block::size()) exact[k] = 0;
  for (Index j = 0; j < d; ++j) {
    const double factor = search.direction[j];
    EACH_LANE
    for (int k = block::rank(); k < d; k += block::size()) exact[k] += factor * whitening[j * d + k];
  }
  float band = 0;
  int thinning = 1;
  if (wanted > 0) {
    probes.measure(height, query_reach);
    const float beyond = probes.count_above(kOnTheBoundary);
    const float in_band = greater(wanted, lesser(kBandOverBeyond * beyond, kMostInBand * probe_count));
    while (2 * thinning * wanted <= in_band) thinning *= 2;
    if (thinning <= most_thinning) band = probes.band_of(in_band);
    if (band == 0) thinning = 1;
  }
  if (block::rank() != 0) return;

  float* trial = trials + q * kTrialWidth;
  trial[kTrialHeight] = height, trial[kTrialReach] = query_reach, trial[kTrialBand] = band;
  // A row of reach r is at most r - height above the query, and matters down to slope (r + query_reach) below it.
  const float slope = band + 2 * error_per_reach;
  const float least_reach = (height - slope * query_reach - 2 * least_error) / (1 + slope);
  const int end = rows_that_reach(reaches, padded / kPanel, least_reach);
  const bool ends_early = band > 0 && thinning == 1 && pass[kPassKind] == kShortPass && early_end < end;
  pass[kPassEnd] = ends_early ? early_end : end, pass[kPassThinning] = thinning;
  pass[kPassKind] = thinning > 1 ? kThinnedPass : ends_early ? kShortPass : kWholePass;
}
