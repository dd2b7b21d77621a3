// What follows from a value's rank at a grid point. These functions are for one thread.
#pragma once
#include "../primitives/arithmetic.cuh"

// Python reads this enumeration, and knows kModifiedBand as "modified-band". The last three are no depths: the share at
// or above the value, and its mid-rank from either end.
enum RankDepth {
  kHalfspace,
  kModifiedBand,
  kFraimanMuniz,
  kExtremal,
  kTotalVariation,
  kEpigraph,
  kFromBelow,
  kFromAbove
};

template <int kFormula>
struct KnownFormula {
  DEVICE constexpr operator int() const { return kFormula; }
};

// Calls act(formula) with a type that holds the formula, so that a loop within it has no branch.
template <int kFirst = kHalfspace, class Action>
DEVICE void with_formula(int formula, Action act) {
  if (formula == kFirst) return act(KnownFormula<kFirst>());
  if constexpr (kFirst < kFromAbove) with_formula<kFirst + 1>(formula, act);
}

// What a numerator among n values is divided by to give a depth.
DEVICE double denominator_of(int formula, double n) {
  if (formula == kModifiedBand) return n * (n - 1);
  if (formula == kTotalVariation) return 4 * n * n;
  return formula == kFraimanMuniz || formula == kFromBelow || formula == kFromAbove ? 2 * n : n;
}

// The type must hold 4 n^2 exactly.
template <class Whole>
DEVICE Whole numerator_of(int formula, int below, int above, int n) {
  const auto pairs = [](int count) { return Whole(count) * Whole(count - 1); };
  const auto distance = [](int a, int b) { return Whole(a < b ? b - a : a - b); };
  if (formula == kTotalVariation) {
    const Whole twice_the_rank = lesser(Whole(n) + Whole(below + 1 - above), 2 * Whole(n));
    return twice_the_rank * (2 * Whole(n) - twice_the_rank);
  }
  if (formula == kEpigraph) return Whole(n - below);
  if (formula == kFromBelow) return Whole(n) + Whole(below - above);
  if (formula == kFromAbove) return Whole(n) + Whole(above - below);
  return formula == kHalfspace      ? Whole(n - greater(below, above))
         : formula == kModifiedBand ? pairs(n) - pairs(below) - pairs(above)
         : formula == kFraimanMuniz ? 2 * Whole(n) - distance(n - above, above)
                                    : Whole(n) - distance(below, above);
}

// The weight of some curves, and that of the pairs that each makes with itself, which are no bands. The second is over
// the weight of all the curves, which is called `whole`.
struct CurveWeight {
  Weight of_values, of_selves;

  DEVICE CurveWeight operator-(CurveWeight other) const {
    return {of_values - other.of_values, of_selves - other.of_selves};
  }
  DEVICE double pairs(double whole) const { return double(of_values) * double(of_values) - whole * double(of_selves); }
};

// Whether the curves that are present at a grid point weigh enough to rank a value.
DEVICE bool can_rank(int formula, CurveWeight present, double whole) {
  const double total = double(present.of_values);
  return present.of_values && (formula != kModifiedBand || present.pairs(whole) > 1e-12 * total * total);
}

// The depth of a value, from the weights of the curves that are under it, up to it, and present.
DEVICE double weighted_depth(int formula, CurveWeight under, CurveWeight up_to, CurveWeight present, double whole) {
  const double total = double(present.of_values);
  if (formula == kHalfspace) return double(lesser(up_to.of_values, (present - under).of_values)) / total;
  if (formula == kFraimanMuniz) return 1 - magnitude(0.5 - double(up_to.of_values) / total);
  if (formula == kModifiedBand)
    return clamp(1 - (under.pairs(whole) + (present - up_to).pairs(whole)) / present.pairs(whole), 0.0, 1.0);
  const double one_curve = whole * double(present.of_selves) / total;
  const double share = lesser(1.0, (double(under.of_values) + double(up_to.of_values) + one_curve) / (2 * total));
  return share * (1 - share);
}
