// The unit, the median and the MAD of the sorted members in each lane; see primitives/members.cuh.
#pragma once
#include "../primitives/order_statistics.cuh"
#include "ensemble_values.cuh"
#include "whole_decimals.cuh"

// The most places at which the largest of some sorted values still has `digits` digits. It is kNotDecimal if those at
// the ends show that they are not all decimals.
template <class At>
DEVICE int finest_places(At at, int count, int digits) {
  if (!digits || !count || at(0) >= kPowersOfTen[digits] || at(count - 1) <= -kPowersOfTen[digits]) return kNotDecimal;
  DecimalUnit unit;
  ONE_AT_A_TIME
  for (int tried = 0; tried < 3 && unit.places != kNotDecimal; ++tried)
    unit.include(at(tried < 2 ? greater(0, count - 1 - tried) : 0), digits);
  int places = unit.places;
  while (places < kMostPlaces && unit.most * kPowersOfTen[places + 1] < kPowersOfTen[digits]) ++places;
  return places;
}

// How the values in each lane are to be read, so that typed decimals keep their meaning.
//
// Most lanes show at their first value that they hold no decimals. In most others, every value is whole in the finest
// unit that the largest value allows, which vectors can test and apply. Only the rest are read a value at a time.
class LaneUnits {
 public:
  template <class Value>
  DEVICE LaneUnits(Members<Value> sorted, int n, const int* present, int digits) {
    const auto number = [=](int i, int lane) { return Comparable<Value>::number(sorted[i][lane]); };
    for (int lane = 0; lane < kStripLanes; ++lane) {
      places[lane] = finest_places([&](int i) { return number(i, lane); }, present[lane], digits);
      power[lane] = places[lane] == kNotDecimal ? 0 : kPowersOfTen[places[lane]];
    }
    has_decimals = any_lane([&](int lane) { return places[lane] != kNotDecimal; });
    if (!has_decimals) return;
    Index misfits[kStripLanes];
    each_lane([&](int lane) { misfits[lane] = 0; });
    const double too_long = kPowersOfTen[digits];
    for (int i = 0; i < n; ++i) {
      each_lane([&](int lane) {
        const double value = number(i, lane), whole = rint(value * power[lane]), back = whole / power[lane];
        const double stored = digits == kSingleDigits ? double(float(back)) : back;
        misfits[lane] |= Index(i < present[lane]) & Index((stored != value) | (magnitude(whole) >= too_long));
      });
    }
    has_decimals = false;
    for (int lane = 0; lane < kStripLanes; ++lane) {
      if (places[lane] != kNotDecimal && misfits[lane]) {
        DecimalUnit unit;
        for (int i = 0; i < present[lane] && unit.places != kNotDecimal; ++i) unit.include(number(i, lane), digits);
        places[lane] = unit.common_places(), power[lane] = 0;
        has_misfits |= places[lane] != kNotDecimal;
      }
      has_decimals |= places[lane] != kNotDecimal;
    }
  }

  bool has_decimals, has_misfits = false;
  int places[kStripLanes];  // of the unit, or kNotDecimal

  // Any value in its lane's unit.
  DEVICE double of_any(double value, int digits, int lane) const {
    return places[lane] == kNotDecimal ? value : in_decimal_unit(value, digits, places[lane]);
  }

  // A member's value in its lane's unit, unless there are misfits.
  DEVICE double of_member(double value, int lane) const { return power[lane] > 0 ? rint(value * power[lane]) : value; }

 private:
  double power[kStripLanes];  // 10^places where every member is then whole, and otherwise 0
};

// Gives each lane's median and MAD, in vectors, where every lane has n values. at(i, lane) is a sorted value. The k-th
// least distance from the median is the least reach of any k neighbours.
template <class At>
DEVICE void fit_without_gaps(int n, At at, double* median, double* mad) {
  each_lane([&](int lane) { median[lane] = sorted_median(n, [&](int i) { return at(i, lane); }), mad[lane] = 0; });
  for (int count = (n + 1) / 2; count <= n / 2 + 1; ++count) {
    double reach[kStripLanes];
    each_lane([&](int lane) { reach[lane] = infinity(); });
    for (int i = 0; i + count <= n; ++i) {
      each_lane([&](int lane) {
        const double down = median[lane] - at(i, lane), up = at(i + count - 1, lane) - median[lane];
        reach[lane] = lesser(reach[lane], greater(down, up));
      });
    }
    each_lane([&](int lane) { mad[lane] += n % 2 ? reach[lane] / 2 + reach[lane] / 2 : reach[lane] / 2; });
  }
}
