// Reads an ensemble's values into lanes, in a form that is quick to compare; see primitives/members.cuh.
//
// A float32 becomes an integer in the same order, which no GPU flushes to zero. A float64 stays as it is. Either way a
// missing value becomes the greatest of all.
#pragma once
#include "../primitives/atomic.cuh"
#include "../primitives/members.cuh"
#include "../primitives/transpose.cuh"

inline constexpr int kInfiniteSingle = 0x7f800000, kGreatestInt = 0x7fffffff;

template <class Value>
struct Comparable;

template <>
struct Comparable<int> {
  using Count = int;  // as wide as a value, so that both fill as many vectors

  static DEVICE int of(unsigned bits) { return (int(bits & kGreatestInt) ^ int(bits) >> 31) - (int(bits) >> 31); }
  static DEVICE double number(int value) { return widened(unsigned(value < 0 ? -value : value) | (value & 1u << 31)); }
  static DEVICE int missing() { return kGreatestInt; }
  static DEVICE bool is_finite(int value) { return (value < 0 ? -value : value) < kInfiniteSingle; }
  static DEVICE bool is_infinity(int value) { return (value < 0 ? -value : value) == kInfiniteSingle; }
};

template <>
struct Comparable<double> {
  using Count = Index;

  template <class Stored>
  static DEVICE double of(Stored value) {
    return widened(value);
  }
  static DEVICE double number(double value) { return value; }
  static DEVICE double missing() { return infinity(); }
  static DEVICE bool is_finite(double value) { return magnitude(value) <= kLargest; }
  static DEVICE bool is_infinity(double value) { return is_infinite(value); }
};

// The caller's curves from a tile's first grid point on: doubles, or else the bits of floats.
struct CurveTile {
  const double* doubles;
  const unsigned* singles;
  Index stride;
  int count;

  // Calls take(lane, value) with one curve's values, in their comparable form.
  template <class Value, class Take>
  FLATTEN DEVICE void read(int curve, Strip strip, Take take) const {
    const auto convert = [&](int lane, auto stored) { take(lane, Comparable<Value>::of(stored)); };
    if constexpr (sizeof(Value) == sizeof(double)) {
      if (doubles) return strip.read(doubles + curve * stride, convert);
    }
    strip.read(singles + curve * stride, convert);
  }
};

// A strip, with what is known of each of its grid points.
struct Points {
  Strip strip;
  bool has_weights;
  alignas(kLaneAlignment) double weight[kStripLanes];  // 0 past the end of the tile
  int present[kStripLanes];                            // how many members have a value

  // Without `weights`, every grid point weighs 1.
  DEVICE Points(Strip own, const double* weights) : strip(own), has_weights(weights) {
    each_lane([&](int lane) { weight[lane] = 1; });
    if (weights) strip.read(weights, [&](int lane, double value) { weight[lane] = value; });
    if (strip.begin + kStripPoints > strip.points)
      each_lane([&](int lane) { weight[lane] = strip.has(lane) ? weight[lane] : 0; });
  }

  // Whether any of n members is missing where a grid point has weight. On a GPU the whole warp must call it.
  DEVICE bool has_gaps(int n) const {
    const auto lacks_one = [&](int lane) { return present[lane] < n; };
    return any_in_strip(lacks_one) && any_in_strip([&](int lane) { return (weight[lane] > 0) & lacks_one(lane); });
  }

  // A value with no other beside it cannot be ranked among n members.
  DEVICE bool is_ranked(int lane, int n) const { return (weight[lane] > 0) & (present[lane] >= lesser(n, 2)); }

  // Reads the curves from `first` on into `members`, and counts their `values`. Where a grid point has weight, a NaN
  // raises faults[0] and an infinity faults[1].
  template <class Value>
  DEVICE void load(CurveTile curves, int first, int n, Members<Value> members, int* values, Weight* faults) const {
    using Form = Comparable<Value>;
    EACH_COLUMN
    for (int i = 0; i < n; ++i)
      curves.read<Value>(first + i, strip, [&](int lane, Value own) { members[i][lane] = own; });
    typename Form::Count gaps[kStripLanes], infinities[kStripLanes];
    each_lane([&](int lane) { gaps[lane] = infinities[lane] = 0; });
    for (int i = 0; i < n; ++i) each_lane([&](int lane) { gaps[lane] += !Form::is_finite(members[i][lane]); });
    each_lane([&](int lane) { values[lane] = n - int(gaps[lane]); });
    if (!any_lane([&](int lane) { return values[lane] < n; })) return;
    for (int i = 0; i < n; ++i) {
      each_lane([&](int lane) {
        const Value value = members[i][lane];
        infinities[lane] += Form::is_infinity(value);
        members[i][lane] = Form::is_finite(value) ? value : Form::missing();
      });
    }
    const auto raise = [&](int kind, auto holds) {
      const bool is_news = !concurrent::peek(&faults[kind]);
      if (is_news && any_lane([&](int lane) { return (weight[lane] > 0) & holds(lane); }))
        concurrent::maximum(&faults[kind], 1);
    };
    raise(0, [&](int lane) { return gaps[lane] > infinities[lane]; });
    raise(1, [&](int lane) { return infinities[lane] > 0; });
  }
};
