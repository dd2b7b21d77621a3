// The host's forms of summarize_columns and centre_rows, which a compiler can vectorise whatever the table's width.
//
// They read the row-major table in runs of neighbouring values. A run is some whole rows of a narrow table, or some
// columns of a wide one, so each place in it always holds the same column. A place keeps its column's options and a
// guess at its decimal places, and only a value that the guess does not fit is read by `as_decimal`.
#pragma once
#include "../primitives/atomic.cuh"
#include "numbers.cuh"

namespace host_runs {

inline constexpr int kLongestRun = 256;
inline constexpr int kRunsToRepaySetUp = 16;

// The runs that have the same columns in the same places.
struct Runs {
  Index first, stride;
  int length;
};

// Calls act(runs) until every value of a table with d columns is in some run.
template <class Action>
DEVICE void for_each_set(Index cells, int d, Action act) {
  const Index rows_a_run = greater(Index(1), lesser(Index(kLongestRun), cells / kRunsToRepaySetUp) / d);
  const Index stride = rows_a_run * d;
  for (Index first = 0; first < stride; first += kLongestRun) {
    act(Runs{first, stride, int(lesser(Index(kLongestRun), stride - first))});
  }
}

// Copies the run that starts there, which may be cut short by the table's end, and returns its length.
DEVICE int load(Numbers table, Index cells, Index start, int length, double* values) {
  const int count = int(lesser(Index(length), cells - start));
  for (int j = 0; j < count; ++j) values[j] = table[start + j];
  return count;
}

// Marks the values that their guesses do not fit, and returns how many there are. A limit of 1 marks none.
DEVICE Index mark_misfits(const double* values, const double* powers, const double* limits, int count, Index* misfits) {
  Index total = 0;
  for (int j = 0; j < count; ++j) {
    misfits[j] = (limits[j] != 1) & !PlacesGuess{powers[j], limits[j]}.fits(values[j]);
    total += misfits[j];
  }
  return total;
}

DEVICE void summarize(Numbers table, Index cells, int d, Runs runs, const int* digits, int places_if_not_decimal,
                      Index first_row, Weight* first_bad, Weight* places, Weight* largest) {
  double values[kLongestRun], powers[kLongestRun], limits[kLongestRun];
  Index misfits[kLongestRun], most[kLongestRun];
  int columns[kLongestRun] = {}, most_places[kLongestRun] = {}, open_places = 0;
  const auto guess = [&](int j) {
    const bool is_open = most_places[j] != kNotDecimal;
    powers[j] = kPowersOfTen[lesser(most_places[j], kMostPlaces)];
    limits[j] = is_open ? kPowersOfTen[digits[columns[j]]] : 1;
    return is_open;
  };
  for (int j = 0, k = int(runs.first % d); j < runs.length; ++j, k = k + 1 < d ? k + 1 : 0) {
    columns[j] = k, most[j] = 0;
    most_places[j] = digits[k] ? int(concurrent::peek(&places[k])) : kNotDecimal;
    open_places += guess(j);
  }
  for (Index start = runs.first; start < cells; start += runs.stride) {
    const int count = load(table, cells, start, runs.length, values);
    for (int j = 0; j < count; ++j) most[j] = greater(most[j], Index(magnitude_bits(values[j])));
    if (!open_places || !mark_misfits(values, powers, limits, count, misfits)) continue;
    for (int j = 0; j < count; ++j) {
      if (!misfits[j] || magnitude_bits(values[j]) >= kInfiniteBits) continue;
      const int own = as_decimal(values[j], digits[columns[j]]).places;
      most_places[j] = greater(most_places[j], own == kNotDecimal ? places_if_not_decimal : own);
      open_places -= !guess(j);
    }
  }
  for (int j = 0; j < runs.length; ++j) {
    const int k = columns[j];
    concurrent::maximum(&places[k], most_places[j]);
    concurrent::maximum(&largest[k], most[j]);
    if (Word(most[j]) < kInfiniteBits) continue;
    Index bad = runs.first + j;
    while (magnitude_bits(table[bad]) < kInfiniteBits) bad += runs.stride;
    concurrent::minimum(&first_bad[k], first_row + bad / d);
  }
}

// `usual_power` is the last guess that was learnt, from which other columns start.
DEVICE void centre(Numbers table, Index cells, int d, Runs runs, const int* digits, const double* centre,
                   const double* scale, double& usual_power, double* rows) {
  double values[kLongestRun], powers[kLongestRun], limits[kLongestRun], scales[kLongestRun], shifts[kLongestRun];
  double typed[kLongestRun];
  Index misfits[kLongestRun];
  bool has_decimals = false;
  for (int j = 0, k = int(runs.first % d); j < runs.length; ++j, k = k + 1 < d ? k + 1 : 0) {
    scales[j] = scale[k], shifts[j] = centre[k] * scale[k];
    powers[j] = usual_power, limits[j] = kPowersOfTen[digits[k]];
    has_decimals |= digits[k] != 0;
  }
  for (Index start = runs.first; start < cells; start += runs.stride) {
    const int count = load(table, cells, start, runs.length, values);
    double* centred = rows + start;
    for (int j = 0; j < count; ++j) centred[j] = centred_binary(values[j], scales[j], shifts[j]);
    if (!has_decimals) continue;
    for (int j = 0; j < count; ++j) {
      typed[j] = centred_decimal(PlacesGuess{powers[j], limits[j]}.meaning(values[j]), scales[j], shifts[j]);
    }
    for (int j = 0; j < count; ++j) centred[j] = limits[j] != 1 ? typed[j] : centred[j];
    if (!mark_misfits(values, powers, limits, count, misfits)) continue;
    for (int j = 0; j < count; ++j) {
      if (!misfits[j]) continue;
      const int own_digits = digits[(start + j) % d];
      centred[j] = centred_decimal(decimal_value(values[j], own_digits), scales[j], shifts[j]);
      const Decimal decimal = as_decimal(values[j], own_digits);
      if (decimal.is_short()) usual_power = powers[j] = kPowersOfTen[decimal.places];
    }
  }
}

}  // namespace host_runs
