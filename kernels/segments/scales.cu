// The median of each sorted segment, and a scale on each side of it, for the four kinds of outlyingness. Each scale is
// found by bisections in the sorted values, or by one pass over them. A block owns one segment, or a part of it.
#include "../outlyingness/standardize.cuh"
#include "../primitives/order_statistics.cuh"
#include "medcouple.cuh"

// Python reads this enumeration, and knows kStahelDonoho as "stahel-donoho".
enum Kind { kStahelDonoho, kAdjusted, kDirectional, kBagdistance };

struct Sorted {
  const double* values;
  int n;

  DEVICE double operator()(int place) const { return values[place]; }
  DEVICE double median() const { return sorted_median(n, *this); }
  DEVICE double quartile(int which) const { return sorted_quantile(n, which / 4.0, *this); }
  DEVICE int below(double limit) const {
    return leading_count(n, [&](int i) { return values[i] < limit; });
  }
  DEVICE int through(double limit) const {
    return leading_count(n, [&](int i) { return values[i] <= limit; });
  }
};

struct Scales {
  double lower, upper;
};

// The whiskers of the adjusted boxplot (Hubert and Vandervieren, 2008). A value within rounding of a fence is inside.
DEVICE Scales whisker_scales(Sorted segment, double median, double location_tolerance, double skew) {
  const double first = segment.quartile(1), third = segment.quartile(3), reach = 1.5 * (third - first);
  const double slack = 8 * location_tolerance + 0x1p-40 * reach;
  const double low = first - reach * exp((skew >= 0 ? -4 : -3) * skew) - slack;
  const double high = third + reach * exp((skew >= 0 ? 3 : 4) * skew) + slack;
  return {median - segment.values[segment.below(low)], segment.values[segment.through(high) - 1] - median};
}

// The one-step M-scale of a half-sample's distances from the median (Rousseeuw, Raymaekers and Hubert, 2018).
struct HalfScale {
  Sorted half;
  double median, first;

  DEVICE HalfScale(Sorted segment, bool is_upper)
      : half{segment.values, (segment.n + 1) / 2}, median(segment.median()) {
    half.values += is_upper ? segment.n - half.n : 0;
    first = 1.4826 * magnitude(half.median() - median);
  }

  // The sum of the bounded squares in one of its equal parts, by the whole block.
  DEVICE double sum_of_part(Index part, Index parts) const {
    const double gain = 1 / (2.1 * first);
    const int begin = int(part * half.n / parts), end = int((part + 1) * half.n / parts);
    double sum = 0;
    EACH_LANE_SUM(sum)
    for (int i = begin + block::rank(); i < end; i += block::size()) {
      const double u = (half.values[i] - median) * gain;
      sum += lesser(1.0, u * u);
    }
    return block::sum(sum);
  }

  DEVICE double from_sums(const double* sums, int parts) const {
    double sum = 0;
    for (int part = block::rank(); part < parts; part += block::size()) sum += sums[part];
    return first * 1.54 * sqrt(2 * block::sum(sum) / half.n);
  }
};

DEVICE Sorted present_part(const double* values, int n) {
  return {values, leading_count(n, [=](int i) { return values[i] == values[i]; })};
}

// For directional outlyingness. `sums` is (segments, 2, parts), and each block makes one of them.
KERNEL void sum_half_scales(const double* segments, int n, int parts, double* sums) {
  const Index half = block::index() / parts;
  const Sorted segment = present_part(segments + half / 2 * n, n);
  const double sum = segment.n ? HalfScale(segment, half % 2).sum_of_part(block::index() % parts, parts) : 0;
  if (block::rank() == 0) sums[block::index()] = sum;
}

// The bag of a line: between the deepest interval that holds over half of the values, and the next.
DEVICE Scales bag_scales(Sorted segment, double median) {
  const double* v = segment.values;
  const int n = segment.n, half = n / 2;
  const auto held = [=](int i) {
    return segment.through(v[n - 1 - i]) - segment.below(v[i]);
  };  // by [v[i], v[n - 1 - i]]
  const int outer = leading_count((n + 1) / 2, [=](int i) { return held(i) > half; }) - 1, inner = outer + 1;
  if (inner == (n + 1) / 2) return {median - v[outer], v[n - 1 - outer] - median};
  const double share = double(half - held(inner)) / (held(outer) - held(inner));
  return {median - ((1 - share) * v[inner] + share * v[outer]),
          (1 - share) * v[n - 1 - inner] + share * v[n - 1 - outer] - median};
}

// One block takes one segment, whose missing values are at its end. A row of `location_scales` becomes the median, the
// lower and the upper scale, and the medcouple if it was needed. `location_tolerances` is how far rounding can have
// moved a value.
KERNEL void fit_segment_scales(const double* segments, int n, int kind, NULLABLE const double* location_tolerances,
                               const double* half_sums, int parts, double* location_scales) {
  const Index j = block::index();
  const double* values = segments + j * n;
  const Sorted segment = present_part(values, n);
  const double median = segment.n ? segment.median() : 0,
               location_tolerance = location_tolerances ? location_tolerances[j] : 0;
  Scales scales{0, 0};
  double skew = 0;
  if (segment.n > 0 && kind == kStahelDonoho) {
    scales.lower = scales.upper = sorted_mad(segment.n, median, segment);
  } else if (segment.n > 0 && kind == kAdjusted) {
    skew = medcouple(values, segment.n, median, location_tolerance);
    scales = whisker_scales(segment, median, location_tolerance, skew);
  } else if (segment.n > 0 && kind == kDirectional) {
    scales.lower = HalfScale(segment, false).from_sums(half_sums + 2 * j * parts, parts);
    scales.upper = HalfScale(segment, true).from_sums(half_sums + (2 * j + 1) * parts, parts);
  } else if (segment.n > 0) {
    scales = bag_scales(segment, median);
  }
  double* own = location_scales + j * kLocationScaleWidth;
  if (block::rank() == 0) own[0] = median, own[1] = scales.lower, own[2] = scales.upper, own[3] = skew;
}
