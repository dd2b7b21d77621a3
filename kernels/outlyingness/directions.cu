// Outlyingness over given directions (Stahel, 1981; Donoho, 1982): each query's greatest |projection - location| /
// scale. The locations and the scales come from median_mad.cu or location_scale.cu.
//
// Each direction is divided by its scale beforehand, so that a tiled float32 product gives the ratios, with a bound on
// their error. That rules out nearly every group of directions. Float64 evaluates the others, so the result is that of
// evaluating them all in float64. A block owns a run of queries, and takes it through every direction.
//
// If the data are so thin on most directions that float32 would rule out little, the tiled product is in float64 too.
#include "standardize.cuh"

template <class Real>
constexpr bool kIsSingle = sizeof(Real) == sizeof(float);

// One thread takes one group. Its coefficients give the signed ratios, and each is within
// errors[2 * group] * (the row's length) + errors[2 * group + 1] of standardized_distance.
// The last group is filled up with copies of the last direction.
template <class Real>
DEVICE void divide_by_scales(const double* directions, int count, int d, const double* locations, const double* scales,
                             const double* location_tolerances, Real* coefficients, float* errors) {
  constexpr double unit = kIsSingle<Real> ? kSingleUnit : 8 * kUnit;  // the latter covers a projection's tolerance
  const auto [_, begin, end] = block::share((count + kGroup - 1) / kGroup);
  for (int group = begin + block::rank(); group < end; group += block::size()) {
    double per_length = 0, constant = 0;
    for (int g = 0; g < kGroup; ++g) {
      const int j = lesser(group * kGroup + g, count - 1);
      const double* direction = directions + Index(j) * d;
      const bool usable = scales[j] > location_tolerances[j] && scales[j] > 0x1p-60 && magnitude(locations[j]) < 0x1p40;
      const double gain = usable ? 1 / (scales[j] + 2 * location_tolerances[j]) : 0, error = (d + 8) * unit * gain;
      for (int k = 0; k <= d; ++k) {
        coefficients[coefficient_offset(group * kGroup + g, k, d)] =
            Real((k < d ? direction[k] : -locations[j]) * gain);
      }
      per_length = greater(per_length, error * length_of(direction, d));
      constant =
          greater(constant, usable ? error * magnitude(locations[j]) + 2 * location_tolerances[j] * gain : infinity());
    }
    // The small constants pay for coefficients that float32 flushes to zero.
    errors[2 * group] = float(per_length + 0x1p-100);
    errors[2 * group + 1] = float(constant + 0x1p-100);
  }
}

KERNEL void standardize_directions(const double* directions, int count, int d, const double* locations,
                                   const double* scales, const double* location_tolerances, float* coefficients,
                                   float* errors) {
  divide_by_scales(directions, count, d, locations, scales, location_tolerances, coefficients, errors);
}

KERNEL void standardize_thin_directions(const double* directions, int count, int d, const double* locations,
                                        const double* scales, const double* location_tolerances, double* coefficients,
                                        float* errors) {
  divide_by_scales(directions, count, d, locations, scales, location_tolerances, coefficients, errors);
}

// The error of a ratio once it has been rounded to float32.
template <class Real>
DEVICE float with_rounding(float error, float ratio) {
  return kIsSingle<Real> ? error : error + ratio * 0x1p-21f;
}

constexpr int kGroupsAtOnce = kOnGpu ? 32 : 256;

// A bit for each direction of a group on which one row's ratio may reach `least`.
template <class Real>
DEVICE unsigned directions_reaching(const Real* panels, int row, const Real* coefficients, int group, int d,
                                    float error, float least) {
  Real sums[kGroup][1];
  project_tile(panels, row, coefficients + coefficient_offset(group * kGroup, 0, d), d, sums);
  unsigned bits = 0;
  UNROLL
  for (int g = 0; g < kGroup; ++g) {
    const float ratio = magnitude(float(sums[g][0]));
    bits |= ratio + with_rounding<Real>(error, ratio) >= least ? 1u << g : 0;
  }
  return bits;
}

// One thread takes kWideLanes queries through directions [first, stop), and raises their `best` values, which
// start below zero. sides[q] becomes 2j if the query lies above the location of its best direction j, or
// 2j + 1. `first` is a multiple of kGroup.
template <class Real>
DEVICE void raise_best_ratios(const Real* panels, const float* lengths, const double* queries, int m, int d,
                              const double* directions, int first, int stop, const Real* coefficients,
                              const float* errors, const double* locations, const double* scales,
                              const double* location_tolerances, double* best, int* sides) {
  constexpr int lanes = kIsSingle<Real> ? kWideLanes<Real> : kLanes<Real>;
  const auto [_, begin, end] = block::share(m);
  const int last_group = (stop + kGroup - 1) / kGroup;
  for (int row = begin + block::rank() * lanes; row < end; row += block::size() * lanes) {
    const auto own_lengths = packet_at<lanes>(lengths + row);
    for (int from = first / kGroup; from < last_group; from += kGroupsAtOnce) {
      const int groups = lesser(kGroupsAtOnce, last_group - from);
      float at_most[kGroupsAtOnce][lanes];  // of each group
      float at_least[lanes];                // of all the groups together
      for (int lane = 0; lane < lanes; ++lane) at_least[lane] = row + lane < m ? float(best[row + lane] * 0.999999) : 0;

      for (int c = 0; c < groups; ++c) {
        Real sums[kGroup][lanes];
        project_tile(panels, row, coefficients + coefficient_offset((from + c) * kGroup, 0, d), d, sums);
        const float per_length = errors[2 * (from + c)], constant = errors[2 * (from + c) + 1];
        EACH_LANE
        for (int lane = 0; lane < lanes; ++lane) {
          static_assert(kGroup == 4);
          const auto ratio = [&](int g) { return magnitude(float(sums[g][lane])); };
          const float most = maximum(maximum(ratio(0), ratio(1)), maximum(ratio(2), ratio(3)));
          const float error = with_rounding<Real>(multiply_add(per_length, own_lengths.items[lane], constant), most);
          at_most[c][lane] = most + error;
          at_least[lane] = maximum(at_least[lane], most - error);
        }
      }

      // Bit g of `chosen` is set for each direction g of the group that is to be evaluated.
      const auto evaluate = [&](int q, int group, unsigned chosen) {
        for_each_bit(chosen & ((1u << lesser(kGroup, stop - group * kGroup)) - 1), [&](int g) {
          const int j = group * kGroup + g;
          const Projection query = project(queries, q, directions + Index(j) * d, d);
          const double distance = standardized_distance(query, locations[j], scales[j], location_tolerances[j]);
          if (distance > best[q]) best[q] = distance, sides[q] = 2 * j + (query.value < locations[j]);
        });
      };
      if constexpr (kOnGpu) {  // each thread lists its open groups first, so that a warp works on them in step
        UNROLL
        for (int lane = 0; lane < lanes; ++lane) {
          unsigned open = 0;
          for (int c = 0; c < groups; ++c) open |= at_most[c][lane] >= at_least[lane] ? 1u << c : 0;
          for_each_bit(row + lane < m ? open : 0, [&](int c) {
            const int group = from + c;
            const float error = multiply_add(errors[2 * group], own_lengths.items[lane], errors[2 * group + 1]);
            evaluate(row + lane, group,
                     directions_reaching(panels, row + lane, coefficients, group, d, error, at_least[lane]));
          });
        }
      } else {
        for (int c = 0; c < groups; ++c) {
          int open = 0;
          for (int lane = 0; lane < lanes; ++lane) open |= at_most[c][lane] >= at_least[lane];
          for (int q = row; open && q < lesser(row + lanes, m); ++q) {
            if (at_most[c][q - row] >= at_least[q - row]) evaluate(q, from + c, ~0u);
          }
        }
      }
    }
  }
}

KERNEL void max_outlyingness(const float* panels, const float* lengths, const double* queries, int m, int d,
                             const double* directions, int first, int stop, const float* coefficients,
                             const float* errors, const double* locations, const double* scales,
                             const double* location_tolerances, double* best, int* sides) {
  raise_best_ratios(panels, lengths, queries, m, d, directions, first, stop, coefficients, errors, locations, scales,
                    location_tolerances, best, sides);
}

KERNEL void max_thin_outlyingness(const double* panels, const float* lengths, const double* queries, int m, int d,
                                  const double* directions, int first, int stop, const double* coefficients,
                                  const float* errors, const double* locations, const double* scales,
                                  const double* location_tolerances, double* best, int* sides) {
  raise_best_ratios(panels, lengths, queries, m, d, directions, first, stop, coefficients, errors, locations, scales,
                    location_tolerances, best, sides);
}

// Writes each caller's row its results. With merged rows, `groups` has the query that stands for each row.
KERNEL void unpack_outlyingness(const double* best, const int* best_sides, NULLABLE const int* groups, int m,
                                double* outlyingness, double* depths, int* sides) {
  const auto [_, begin, end] = block::share(m);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const int q = groups ? groups[i] : i;
    outlyingness[i] = best[q];
    depths[i] = 1 / (1 + best[q]);
    sides[i] = best_sides[q];
  }
}
