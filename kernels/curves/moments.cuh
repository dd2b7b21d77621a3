// Running moments of local outlyingness over the grid.
#pragma once
#include "../primitives/arithmetic.cuh"

inline constexpr double kMostOutlyingness = 1e100;  // its square is finite

// NaN becomes a number too.
DEVICE double bounded_outlyingness(double value) { return clamp(value, -kMostOutlyingness, kMostOutlyingness); }

// How many values there are; their weight; their weighted mean and sum of squared deviations; and the least and the
// greatest of those that have weight.
struct Moments {
  double seen, weight, mean, squares, least, most;
};

// Adds to six running moments that are `step` apart, as Chan, Golub and LeVeque (1979) do.
DEVICE void add_moments(Moments more, double* running, Index step) {
  double &weight = running[step], &mean = running[2 * step];
  const double share = more.weight > 0 ? more.weight / (weight + more.weight) : 0, shift = more.mean - mean;
  running[3 * step] += more.squares + weight * share * shift * shift;
  running[0] += more.seen, weight += more.weight, mean += share * shift;
  running[4 * step] = lesser(running[4 * step], more.least), running[5 * step] = greater(running[5 * step], more.most);
}
