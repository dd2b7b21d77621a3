// The exact sign of a turn in the plane: whether one point lies to the left or to the right of the ray through two
// others. Float64 with an error bound settles nearly every case, and floating-point expansions settle the rest
// (Shewchuk, 1997). Every function here is for one thread.
#pragma once
#include "plane_point.cuh"

// One coordinate's difference. `value` is within 4 * kUnit * size of the truth: three roundings, and
// the 2^-106 of a rounded point, which is below kUnit * size because distinct coordinates differ in
// their high parts.
struct Difference {
  double value, size;
};

DEVICE Difference difference(Pair a, Pair b) {
  const double high = a.high - b.high, low = a.low - b.low;
  return {high + low, magnitude(high) + magnitude(low)};
}

// A sum of doubles whose bits do not overlap, least first, with no zeros.
template <int kCapacity>
struct Expansion {
  double parts[kCapacity];
  int length = 0;

  DEVICE void add(double value) {
    if (value == 0) return;
    int kept = 0;
    for (int i = 0; i < length; ++i) {
      const Pair sum = exact_sum(value, parts[i]);
      if (sum.low != 0) parts[kept++] = sum.low;
      value = sum.high;
    }
    if (value != 0) parts[kept++] = value;
    length = kept;
  }

  DEVICE int sign() const { return length == 0 ? 0 : parts[length - 1] > 0 ? 1 : -1; }
};

DEVICE Expansion<4> exact_difference(Pair a, Pair b) {
  Expansion<4> result;
  result.add(a.low);
  result.add(-b.low);
  result.add(a.high);
  result.add(-b.high);
  return result;
}

inline constexpr int kUndecided = 2;

// Adds sign * a * b. Returns false if a product could overflow or underflow.
DEVICE bool add_product(Expansion<64>& total, const Expansion<4>& a, const Expansion<4>& b, double sign) {
  for (int i = 0; i < a.length; ++i) {
    for (int j = 0; j < b.length; ++j) {
      const Pair product = exact_product(sign * a.parts[i], b.parts[j]);
      if (!(magnitude(product.high) > 0x1p-900 && magnitude(product.high) < 0x1p990)) return false;
      total.add(product.low);
      total.add(product.high);
    }
  }
  return true;
}

RARE int exact_orientation(const double* origin, const double* first, const double* second) {
  const PlanePoint q = point_at(origin, 0), a = point_at(first, 0), b = point_at(second, 0);
  if (a.x.high == b.x.high && a.x.low == b.x.low && a.y.high == b.y.high && a.y.low == b.y.low) return 0;
  if (q.state != kExact || a.state != kExact || b.state != kExact) return kUndecided;
  Expansion<64> total;
  const bool in_range = add_product(total, exact_difference(a.x, q.x), exact_difference(b.y, q.y), 1) &&
                        add_product(total, exact_difference(a.y, q.y), exact_difference(b.x, q.x), -1);
  return in_range ? total.sign() : kUndecided;
}

// 1 if `second` lies to the left of the ray from `origin` through `first`, -1 to the right, 0 on its line,
// or kUndecided if the numbers are out of this arithmetic's range. No point may be lost.
DEVICE int orientation(const double* origin, const double* first, const double* second) {
  const PlanePoint q = point_at(origin, 0), a = point_at(first, 0), b = point_at(second, 0);
  const Difference ax = difference(a.x, q.x), ay = difference(a.y, q.y);
  const Difference bx = difference(b.x, q.x), by = difference(b.y, q.y);
  const double determinant = ax.value * by.value - ay.value * bx.value;
  // Four units from each factor, one from the product and one from the subtraction, rounded up.
  const double error = 16 * kUnit * (ax.size * by.size + ay.size * bx.size) + 0x1p-1000;
  if (magnitude(determinant) > error) return determinant > 0 ? 1 : -1;
  return exact_orientation(origin, first, second);
}
