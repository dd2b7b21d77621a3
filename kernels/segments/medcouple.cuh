// The medcouple (Brys, Hubert and Struyf, 2004): the median of (a - b) / (a + b) over all pairs of a distance a
// above the median and a distance b below it. The whole block finds it for one segment, without a table of the pairs.
//
// The pairs' ratios a / b rise with a and fall with b, so one walk counts those up to a pivot in O(n). The pivots are
// interpolated, which takes about ten walks; every third one bisects, which limits them to 200.
#pragma once
#include "../primitives/reduce.cuh"
#include "../primitives/sort.cuh"

// The values of a sorted segment that lie clearly above its median, and those clearly below.
struct Couples {
  const double* sorted;
  int n, uppers, lowers;
  double median;

  // It rises with both i and j.
  DEVICE double ratio(int i, int j) const { return (sorted[n - uppers + i] - median) / (median - sorted[j]); }
};

DEVICE double skew_of(double ratio) { return 1 - 2 / (ratio + 1); }

struct Split {
  Weight through;        // the ratios up to the pivot
  double before, after;  // the greatest of those, and the least of the others
};

DEVICE Split split_ratios(Couples couples, double pivot) {
  const int run = (couples.uppers + block::size() - 1) / block::size();
  const int begin = lesser(block::rank() * run, couples.uppers), end = lesser(begin + run, couples.uppers);
  Split split{0, 0, infinity()};
  int i = begin,
      j = i < end ? leading_count(couples.lowers, [=](int k) { return couples.ratio(begin, k) <= pivot; }) : 0;
  if (i < end && j < couples.lowers) split.after = couples.ratio(i, j);
  while (i < end && j > 0) {
    const double ratio = couples.ratio(i, j - 1);
    if (ratio <= pivot) {
      split.before = greater(split.before, ratio), split.through += j, ++i;
    } else {
      split.after = lesser(split.after, ratio), --j;
    }
  }
  return {block::sum(split.through), block::most(split.before), block::least(split.after)};
}

// The split just after the ratio at 0-based `place` in sorted order.
DEVICE Split select_ratio(Couples couples, Weight place) {
  double low = couples.ratio(0, 0), high = couples.ratio(couples.uppers - 1, couples.lowers - 1);
  Weight under = 0, through = Weight(couples.uppers) * couples.lowers;  // the ratios below `low`, and up to `high`
  double after = infinity();
  for (int round = 1; low < high; ++round) {
    const double share = (double(place - under) + 0.5) / double(through - under);
    const double skew = skew_of(low) + share * (skew_of(high) - skew_of(low));
    double pivot = (1 + skew) / (1 - skew);
    if ((round > 9 && round % 3 == 0) || !(pivot >= low && pivot < high)) {
      pivot = from_bits(bits_of(low) + (bits_of(high) - bits_of(low)) / 2);
    }
    const Split split = split_ratios(couples, pivot);
    if (split.through > place) {
      high = split.before, through = split.through, after = split.after;
    } else {
      low = split.after, under = split.through;
    }
  }
  return {through, high, after};
}

// Of n sorted values, by the whole block. Those within `location_tolerance` of the median are tied with it. Of the
// pairs of k tied values, k count as 0 and the others as -1 and 1 in equal numbers.
DEVICE double medcouple(const double* sorted, int n, double median, double location_tolerance) {
  const int lowers = leading_count(n, [=](int i) { return median - sorted[i] > location_tolerance; });
  const int uppers = n - leading_count(n, [=](int i) { return sorted[i] - median <= location_tolerance; });
  const Couples couples{sorted, n, uppers, lowers, median};
  const Weight ties = n - lowers - uppers, total = (uppers + ties) * (lowers + ties), clear = Weight(uppers) * lowers;
  const Weight least = ties * (ties - 1) / 2 + ties * lowers;  // the pairs at -1
  const Weight leaning_down = ties && clear ? split_ratios(couples, 1).through : 0;
  double sum = 0;
  Split split{-1, 0, 0};
  for (Weight middle = (total - 1) / 2; middle <= total / 2; ++middle) {
    Weight place = middle - least;
    if (place >= leaning_down && place < leaning_down + ties) continue;
    if (place >= leaning_down) place -= ties;
    if (place >= 0 && place < clear && split.through < 0) split = select_ratio(couples, place);
    sum += place < 0 ? -1 : place >= clear ? 1 : skew_of(place < split.through ? split.before : split.after);
  }
  return total % 2 ? sum : sum / 2;
}
