// The unit, the median and the MAD of the sorted members in each lane; see primitives/members.cuh.
#pragma once
#include "../primitives/order_statistics.cuh"
#include "ensemble_values.cuh"
#include "whole_decimals.cuh"

// How the values in each lane are to be read, so that typed decimals keep their meaning.
//
// Vectors test whether the values are whole in the finest unit that the largest of them allows. Typed decimals nearly
// always are, and a large value that is not shows that it was never typed. Only the lanes that this leaves open are
// read a value at a time.
class LaneUnits {
 public:
  template <class Value>
  DEVICE LaneUnits(Members<Value> sorted, int n, const int* present, int digits) {
    const auto number = [=](int i, int lane) { return Comparable<Value>::number(sorted[i][lane]); };
    const double too_long = kPowersOfTen[digits];
    double misfit[kStripLanes];  // the largest value that is not whole, in the unit; or -1
    for (int lane = 0; lane < kStripLanes; ++lane) {
      const double least = number(0, lane), greatest = number(greater(0, present[lane] - 1), lane);
      places[lane] = finest_places(greater(magnitude(least), magnitude(greatest)), digits);
      power[lane] = kPowersOfTen[places[lane]];
      misfit[lane] = !digits || !(least < too_long) || greatest <= -too_long ? too_long / 2 : -1;
    }
    for (int step = 0; digits && step < n; ++step) {
      const int i = step % 2 ? step / 2 : n - 1 - step / 2;  // the largest magnitudes come first
      each_lane([&](int lane) {
        const double value = number(i, lane);
        const bool is_misfit = int(!is_whole_decimal(value, power[lane], digits)) & (magnitude(value) <= kLargest);
        misfit[lane] = greater(misfit[lane], is_misfit ? magnitude(rint(value * power[lane])) : -1);
      });
      if ((step == 3 || step == 7) && !any_lane([&](int lane) { return misfit[lane] < 0; })) break;
    }
    for (int lane = 0; lane < kStripLanes; ++lane) {
      if (misfit[lane] >= 0) {
        DecimalUnit unit;
        if (misfit[lane] < too_long && 10 * misfit[lane] > too_long) unit.places = kNotDecimal;
        for (int i = present[lane] - 1; i >= 0 && unit.places != kNotDecimal; --i)
          unit.include(number(i, lane), digits);
        places[lane] = unit.most > 0 ? unit.common_places() : kNotDecimal, power[lane] = 0;
        has_misfits |= places[lane] != kNotDecimal;
      }
      has_decimals |= places[lane] != kNotDecimal;
    }
  }

  bool has_decimals = false, has_misfits = false;
  int places[kStripLanes];  // of the unit, or kNotDecimal

  // Any value in its lane's unit.
  DEVICE double of_any(double value, int digits, int lane) const {
    return places[lane] == kNotDecimal ? value : in_decimal_unit(value, digits, places[lane]);
  }

  // A member's value in its lane's unit, unless there are misfits.
  DEVICE double of_member(double value, int lane) const { return power[lane] > 0 ? rint(value * power[lane]) : value; }

 private:
  alignas(kLaneAlignment) double power[kStripLanes];  // 10^places where every member is then whole, and otherwise 0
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
