// Depths of curves with one channel. A curve's depth is a weighted mean, over the grid, of its depth among the values
// at each grid point (Fraiman and Muniz, 2001; Lopez-Pintado and Romo, 2009).
//
// A tile of the grid is transposed, so that each grid point has one segment of values. The kernels in segments/ rank
// the queries there, or find the median and the scales. A formula turns those into a pointwise value, which for ranks
// is the whole-number numerator of the depth. The last kernel sums the values over the grid. A missing value is NaN,
// and so is its result.
//
// A block owns one segment, or a run of its queries; in the last kernel, a run of queries and a share of the segments.
#include "../outlyingness/standardize.cuh"
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/transpose.cuh"
#include "projection_depth.cuh"
#include "rank_depths.cuh"
#include "whole_decimals.cuh"

// The types in which each processor is quickest. The host's vectors have 64-bit lanes, but no product of such integers.
#ifdef __CUDACC__
using Count = int;
using Whole = Weight;
#else
using Count = Index;
using Whole = double;
#endif

// segments[t][i] = tile[i * stride + t]. One block takes a run of the curves, and one strip of the grid in every
// `strips`.
KERNEL void gather_segments(const double* tile, Index stride, int n, int count, int strips, double* segments) {
  const auto [strip, begin, end] = block::share(n, strips);
  block::transpose(tile, stride, begin, end, count, int(strip), strips, segments, n);
}

// Likewise, from the bits of float32 values.
KERNEL void gather_single_segments(const unsigned* tile, Index stride, int n, int count, int strips, double* segments) {
  const auto [strip, begin, end] = block::share(n, strips);
  block::transpose(tile, stride, begin, end, count, int(strip), strips, segments, n);
}

// Each block counts the values that are present in its part of a segment. It blanks a segment that weighs nothing. In
// any other, a NaN raises faults[0] and an infinity faults[1].
KERNEL void screen_segments(double* segments, int n, int count, const double* weights, int* present_in_parts,
                            Weight* faults) {
  const auto [segment, begin, end] = block::share(n, count);
  double* own = segments + segment * n;
  const bool has_weight = bits_of(weights[segment]) << 1;
  Count missing = 0, infinite = 0;
  if (has_weight) {
    block::for_each(begin, end, [&](Index i) {
      if (!kOnGpu || magnitude_bits(own[i]) >= kInfiniteBits)
        missing += is_nan(own[i]), infinite += is_infinite(own[i]);
    });
  } else {
    for (int i = begin + block::rank(); i < end; i += block::size()) own[i] = not_a_number();
  }
  if (missing) concurrent::maximum(&faults[0], 1);
  if (infinite) concurrent::maximum(&faults[1], 1);
  missing = block::sum(missing);
  if (block::rank() == 0) present_in_parts[block::index()] = has_weight ? int(end - begin - missing) : 0;
}

// One block takes one segment, and adds up its parts. A value with no other beside it cannot be ranked, and counts as
// 0.
KERNEL void count_present(const int* present_in_parts, int parts, int n, int* present) {
  int sum = 0;
  for (int part = block::rank(); part < parts; part += block::size())
    sum += present_in_parts[block::index() * parts + part];
  sum = block::sum(sum);
  if (block::rank() == 0) present[block::index()] = n > 1 && sum == 1 ? 0 : sum;
}

// The places of a unit in which vectors find all of a segment's values whole, or else kNotDecimal.
DEVICE int places_in_vectors(const double* values, int n, int digits) {
  constexpr int kRun = kOnGpu ? 1 : 8;
  double most[kRun] = {};
  for (int first = block::rank() * kRun; first < n; first += block::size() * kRun) {
    for (int k = 0; k < lesser(kRun, n - first); ++k) most[k] = greater(most[k], magnitude(values[first + k]));
  }
  for (int k = 1; k < kRun; ++k) most[0] = greater(most[0], most[k]);
  const int places = finest_places(block::most(most[0]), digits);
  const double power = kPowersOfTen[places];
  Count misfits = 0;
  EACH_LANE_SUM(misfits)
  for (int i = block::rank(); i < n; i += block::size())
    misfits += int(!is_whole_decimal(values[i], power, digits)) & !is_nan(values[i]);
  return block::sum(misfits) ? kNotDecimal : places;
}

// One block takes one segment. If it holds decimals, they and its queries become whole numbers in a common unit, whose
// differences are exact. Where those would be too large, they become the nearest doubles.
KERNEL void scale_decimals(double* segments, int n, int digits, NULLABLE double* queries, int m, int query_digits) {
  constexpr int kFirstTried = 8;  // most values that were not typed show it
  double* own = segments + block::index() * n;
  const auto places_of_first = [=](int count) {
    DecimalUnit unit;
    for (int i = block::rank(); i < count && unit.places != kNotDecimal; i += block::size()) {
      if (own[i] == own[i]) unit.include(own[i], digits);
    }
    return DecimalUnit{block::most(unit.places), block::most(unit.most)}.common_places();
  };
  if (places_of_first(lesser(n, kFirstTried)) == kNotDecimal) return;
  int places = places_in_vectors(own, n, digits);
  if (places != kNotDecimal) {
    const double power = kPowersOfTen[places];
    for (int i = block::rank(); i < n; i += block::size()) own[i] = rint(own[i] * power);
  } else {
    places = places_of_first(n);
    if (places == kNotDecimal) return;
    for (int i = block::rank(); i < n; i += block::size()) own[i] = in_decimal_unit(own[i], digits, places);
  }
  if (!queries) return;
  own = queries + block::index() * m;
  for (int q = block::rank(); q < m; q += block::size()) own[q] = in_decimal_unit(own[q], query_digits, places);
}

// Replaces each query's value by the numerator of its depth. That is a whole number, unless some values are missing and
// it is scaled up to n.
KERNEL void ranks_to_numerators(const int* below, const int* through, int m, int count, int n,
                                const int* present_counts, int formula, double* queries) {
  const auto [segment, begin, end] = block::share(m, count);
  const int present = present_counts[segment];
  below += segment * m, through += segment * m, queries += segment * m;
  with_formula(formula, [&, begin = begin, end = end](auto known) {
    block::for_each(begin, end, [=](Index q) {
      const double own = double(numerator_of<Whole>(known, below[q], present - through[q], present));
      queries[q] = is_nan(queries[q]) ? queries[q] : own;
    });
  });
  if (present == n && (n > 1 || formula != kModifiedBand)) return;
  const double denominator = denominator_of(formula, n), own_denominator = denominator_of(formula, present);
  for (int q = begin + block::rank(); q < end; q += block::size())
    queries[q] = own_denominator > 0 ? queries[q] * denominator / own_denominator : not_a_number();
}

// Replaces each query's value by its outlyingness, which is negative below the median, or else by its projection depth.
KERNEL void values_to_outlyingness(const double* location_scales, int m, int count, const int* present_counts,
                                   int as_depth, double* queries) {
  const auto [segment, begin, end] = block::share(m, count);
  const double location_scale[] = {location_scales[segment * kLocationScaleWidth],
                                   location_scales[segment * kLocationScaleWidth + 1],
                                   location_scales[segment * kLocationScaleWidth + 2]};
  const bool is_empty = present_counts[segment] == 0;
  for (Index q = segment * m + begin + block::rank(); q < segment * m + end; q += block::size()) {
    const double value = queries[q], offset = value - location_scale[0];
    const double formula = as_depth ? projection_depth(offset, location_scale[1])
                                    : (offset < 0 ? -1 : 1) * standardized_distance({value, 0}, location_scale, 0);
    queries[q] = is_empty || value != value ? not_a_number() : formula;
  }
}

// Adds a tile's pointwise values to each query's totals, which are (3, m): the sum of value * weight * gain; the sum of
// weight * missed_gain over the grid points at which it has no value; and the bits of its least value. Each term is
// rounded to a whole number, so the order of adding does not matter.
KERNEL void total_over_grid(const double* values, int m, int count, int parts, const double* weights, double gain,
                            double missed_gain, Weight* totals) {
  const auto [part, begin, end] = block::share(m, parts);
  constexpr int kRun = kOnGpu ? 1 : 256;
  for (int first = begin + block::rank() * kRun; first < end; first += block::size() * kRun) {
    const int length = lesser(kRun, end - first);
    Weight sums[kRun], missed[kRun];
    double least[kRun];
    for (int q = 0; q < length; ++q) sums[q] = missed[q] = 0, least[q] = infinity();
    for (Index segment = part; segment < count; segment += parts) {
      const double factor = weights[segment] * gain, *own = values + segment * m + first;
      const auto weight = [&] { return Weight(ceil(weights[segment] * missed_gain)); };
      if constexpr (kOnGpu) {  // no value is negative, so the bits are in the values' order, and those of NaN are last
        const Word bits = bits_of(*own);
        if (bits > kInfiniteBits)
          missed[0] += weight();
        else
          sums[0] += whole_part(*own * factor), least[0] = from_bits(lesser(bits_of(least[0]), bits));
      } else {
        const Weight own_weight = weight();
        for (int q = 0; q < length; ++q) {
          sums[q] += whole_part(greater(0.0, own[q] * factor));
          missed[q] += is_nan(own[q]) ? own_weight : 0;
          least[q] = lesser(least[q], own[q]);
        }
      }
    }
    for (int q = 0; q < length; ++q) {
      atomic::add(&totals[first + q], sums[q]);
      if (missed[q]) atomic::add(&totals[Index(m) + first + q], missed[q]);
      atomic::minimum((Word*)&totals[2 * Index(m) + first + q], bits_of(least[q]));
    }
  }
}
