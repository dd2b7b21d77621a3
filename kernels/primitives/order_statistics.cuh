// The median, the quantiles and the MAD of sorted values, for one thread. at(i) is the i-th least of `count` values, of
// which there must be at least one. The arithmetic is in the type that it gives.
#pragma once
#include "arithmetic.cuh"

// As NumPy's, by linear interpolation.
template <class At>
DEVICE auto sorted_quantile(int count, double level, At at) {
  using Real = decltype(at(0));
  const int place = int((count - 1) * level);
  const Real fraction = Real((count - 1) * level - place), low = at(place), high = at(place + (fraction > 0));
  return low == high ? low : (1 - fraction) * low + fraction * high;
}

template <class At>
DEVICE auto sorted_median(int count, At at) {
  const auto low = at((count - 1) / 2), high = at(count / 2);
  return low == high ? low : low / 2 + high / 2;
}

// The half of the values that are nearest to the median are a run, which a search slides into place. The search takes
// as many steps whatever the values, so a processor can overlap those of several lanes.
template <class Real, class At>
DEVICE Real sorted_mad(int count, Real median, At at) {
  const int half = (count + 1) / 2;
  int first = 0;
  for (int open = count - half; open > 0; open /= 2) {
    const int last = first + (open - 1) / 2;
    first += (median - at(last) > at(last + half) - median) * ((open + 1) / 2);
  }
  const Real nearer = magnitude(greater(median - at(first), at(first + half - 1) - median));  // never -0
  if (count % 2) return nearer / 2 + nearer / 2;
  const Real below = first > 0 ? median - at(first - 1) : Real(infinity());
  const Real above = first + half < count ? at(first + half) - median : Real(infinity());
  return nearer / 2 + greater(nearer, lesser(below, above)) / 2;
}
