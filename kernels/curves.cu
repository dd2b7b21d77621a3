// Depths of univariate curves: from a tile of grid points to a list for each, and from its scores to sums.
// A missing value is NaN, and so is its score.
#include "decimals.cuh"
#include "primitives/atomic.cuh"
#include "primitives/reduce.cuh"
#include "primitives/transpose.cuh"
#include "standard.cuh"

// lists[t][i] = tile[i * stride + t]. One block takes a run of the curves, and one strip of the grid in every `strips`.
KERNEL void gather_lists(const double* tile, Index stride, int n, int count, int strips, double* lists) {
  const auto [strip, begin, end] = block::share(n, strips);
  block::transpose(tile, stride, begin, end, count, int(strip), strips, lists, n);
}

// One block takes one list, and counts its values that are `present`. It blanks one that weighs nothing. In any other,
// a NaN raises faults[0] and an infinity faults[1]. A value with no other beside it cannot be ranked, and counts as 0.
KERNEL void screen_lists(double* lists, int n, const double* weights, int* present, Weight* faults) {
  const Index list = block::index();
  double* own = lists + list * n;
  Index missing = 0, infinite = 0;
  if (weights[list] > 0) {
    for (int i = block::rank(); i < n; i += block::size())
      missing += own[i] != own[i], infinite += magnitude(own[i]) > kLargest;
  } else {
    for (int i = block::rank(); i < n; i += block::size()) own[i] = not_a_number();
  }
  if (missing) concurrent::raise(&faults[0], 1);
  if (infinite) concurrent::raise(&faults[1], 1);
  missing = block::sum(missing);
  const bool is_alone = n > 1 && n - missing == 1;
  if (block::rank() == 0) present[list] = weights[list] > 0 && !is_alone ? int(n - missing) : 0;
}

// One block takes one list. If it holds decimals, they and its queries become whole numbers in a common unit, whose
// differences are exact. Where those would be too large, they become the nearest doubles.
KERNEL void scale_decimals(double* lists, int n, int digits, NULLABLE double* queries, int m, int query_digits) {
  double* own = lists + block::index() * n;
  int places = 0;
  double most = 0;
  for (int i = block::rank(); i < n && places != kLong; i += block::size()) {
    if (own[i] != own[i]) continue;
    const Decimal decimal = as_decimal(own[i], digits);
    if (decimal.places != kUnusual) places = greater(places, decimal.places), most = greater(most, magnitude(own[i]));
  }
  places = block::most(places), most = block::most(most);
  if (places == kLong) return;
  if (most * kPowersOfTen[places] >= 0x1p52) places = 0;
  const auto scaled = [=](double value, int own_digits) {
    const Decimal decimal = as_decimal(value, own_digits);
    if (!decimal.is_short()) return value == value ? clamp(value * kPowersOfTen[places], -kLargest, kLargest) : value;
    const int shift = places - decimal.places;
    return shift >= 0 ? decimal.mantissa * kPowersOfTen[shift] : decimal.mantissa / kPowersOfTen[-shift];
  };
  for (int i = block::rank(); i < n; i += block::size()) own[i] = scaled(own[i], digits);
  if (!queries) return;
  own = queries + block::index() * m;
  for (int q = block::rank(); q < m; q += block::size()) own[q] = scaled(own[q], query_digits);
}

// In the order of RANK_SCORES in gpudepth/backends/base.py.
enum RankScore { kHalfspace, kModifiedBand, kFraimanMuniz, kExtremal };

// What a score among n values is divided by to give a depth.
DEVICE double full_score(int score, double n) {
  return score == kModifiedBand ? n * (n - 1) : score == kFraimanMuniz ? 2 * n : n;
}

DEVICE double rank_score(int score, double below, double above, double n) {
  return score == kHalfspace      ? n - greater(below, above)
         : score == kModifiedBand ? n * (n - 1) - below * (below - 1) - above * (above - 1)
         : score == kFraimanMuniz ? 2 * n - magnitude(n - 2 * above)
                                  : n - magnitude(below - above);
}

// Each query's value gives way to its score: a whole number, unless values are missing and it is scaled up to n.
KERNEL void score_ranks(const int* below, const int* through, int m, int count, int n, const int* presents, int score,
                        double* queries) {
  const auto [list, begin, end] = block::share(m, count);
  const int present = presents[list];
  const Index first = list * m + begin + block::rank(), last = list * m + end;
  for (Index q = first; q < last; q += block::size()) {
    const double own = rank_score(score, below[q], present - through[q], present);
    queries[q] = queries[q] == queries[q] ? own : queries[q];
  }
  const double full = full_score(score, n), own_full = full_score(score, present);
  if (present == n && full > 0) return;
  for (Index q = first; q < last; q += block::size())
    queries[q] = own_full > 0 ? queries[q] * full / own_full : not_a_number();
}

// Each query's value gives way to its outlyingness, negative below the median; or else to its projection depth.
KERNEL void score_distances(const double* standards, int m, int count, const int* presents, int as_depth,
                            double* queries) {
  const auto [list, begin, end] = block::share(m, count);
  const double standard[] = {standards[list * kStandardWidth], standards[list * kStandardWidth + 1],
                             standards[list * kStandardWidth + 2]};
  const bool is_empty = presents[list] == 0;
  for (Index q = list * m + begin + block::rank(); q < list * m + end; q += block::size()) {
    const double value = queries[q], distance = standardised_distance({value, 0}, standard, 0);
    const double score = as_depth ? 1 / (1 + distance) : value < standard[0] ? -distance : distance;
    queries[q] = is_empty || value != value ? not_a_number() : score;
  }
}

// Adds a tile's scores to each query's totals, which are (3, m): the sum of score * weight * gain, the sum of the
// weight * missed_gain that it has no score for, and the bits of its least score. Each term is rounded to a whole
// number, so the order of adding does not matter. One block takes a run of the queries and a part of the lists.
KERNEL void total_scores(const double* scores, int m, int count, int parts, const double* weights, double gain,
                         double missed_gain, Weight* totals) {
  const auto [part, begin, end] = block::share(m, parts);
  constexpr int kRun = kOnGpu ? 1 : 256;
  for (int first = begin + block::rank() * kRun; first < end; first += block::size() * kRun) {
    const int length = lesser(kRun, end - first);
    Weight sums[kRun], missed[kRun];
    double least[kRun];
    for (int q = 0; q < length; ++q) sums[q] = missed[q] = 0, least[q] = infinity();
    for (Index list = part; list < count; list += parts) {
      const double factor = weights[list] * gain, *own = scores + list * m + first;
      const Weight weight = Weight(ceil(weights[list] * missed_gain));
      for (int q = 0; q < length; ++q) {
        sums[q] += whole_part(greater(0.0, own[q] * factor));
        missed[q] += own[q] == own[q] ? 0 : weight;
        least[q] = lesser(least[q], own[q]);
      }
    }
    for (int q = 0; q < length; ++q) {
      atomic::add(&totals[first + q], sums[q]);
      atomic::add(&totals[Index(m) + first + q], missed[q]);
      atomic::lower((Word*)&totals[2 * Index(m) + first + q], bits_of(least[q]));
    }
  }
}
