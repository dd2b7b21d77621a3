// Floating-point building blocks.
//
// Both compilers are told not to fuse a product with a sum, so `a * b + c` rounds twice everywhere and
// matches NumPy bit for bit. Code that only narrows a comparison asks for the fused form by name.
#pragma once
#include "block.cuh"

#if defined(__CUDACC__) || defined(__FMA__) || defined(__AVX2__) || defined(__aarch64__) || defined(_M_ARM64)
#define HAS_FUSED_MULTIPLY_ADD
#endif

inline constexpr double kUnit = 0x1p-53;  // the largest relative error of one float64 rounding
inline constexpr double kSingleUnit = 0x1p-24;
inline constexpr double kLargest = 0x1.fffffffffffffp1023;

// Returns `a` if `b` is NaN.
template <class T>
DEVICE T lesser(T a, T b) {
  return b < a ? b : a;
}

// Returns `a` if `b` is NaN.
template <class T>
DEVICE T greater(T a, T b) {
  return b > a ? b : a;
}

template <class T>
DEVICE T clamp(T value, T low, T high) {
  return lesser(greater(low, value), high);
}

// `greater` and `lesser` for floats of which `a` is not NaN, in the form that each processor does in one step.
DEVICE float maximum(float a, float b) { return kOnGpu ? fmaxf(a, b) : greater(a, b); }
DEVICE float minimum(float a, float b) { return kOnGpu ? fminf(a, b) : lesser(a, b); }
DEVICE float clamp(float value, float low, float high) { return minimum(maximum(low, value), high); }

#ifdef __CUDACC__
DEVICE Word bits_of(double value) { return Word(__double_as_longlong(value)); }
DEVICE int bits_of(float value) { return __float_as_int(value); }
DEVICE float single_from_bits(unsigned bits) { return __int_as_float(int(bits)); }
DEVICE double from_bits(Word bits) { return __longlong_as_double((long long)bits); }
#else
DEVICE Word bits_of(double value) {
  Word bits;
  memcpy(&bits, &value, sizeof bits);
  return bits;
}
DEVICE int bits_of(float value) {
  int bits;
  memcpy(&bits, &value, sizeof bits);
  return bits;
}
DEVICE float single_from_bits(unsigned bits) {
  float value;
  memcpy(&value, &bits, sizeof value);
  return value;
}
DEVICE double from_bits(Word bits) {
  double value;
  memcpy(&value, &bits, sizeof value);
  return value;
}
#endif

DEVICE double infinity() { return from_bits(0x7ffull << 52); }
DEVICE double not_a_number() { return from_bits(0x7ff8ull << 48); }
DEVICE float magnitude(float value) { return fabsf(value); }
DEVICE double magnitude(double value) { return fabs(value); }

// A GPU's own conversion flushes a subnormal float to zero.
DEVICE double double_of_single(unsigned bits) {
  if (bits & 0x7f800000u) return single_from_bits(bits);
  return from_bits(Word(bits >> 31) << 63 | Word(bits & 0x7fffffu) << 29) * 0x1p896;
}

// Tests that a GPU makes on the bits, because on most GPUs float64 is 32 or 64 times as slow as integers.
inline constexpr Word kInfiniteBits = 0x7ffull << 52;
DEVICE Word magnitude_bits(double value) { return bits_of(value) << 1 >> 1; }
DEVICE bool is_nan(double value) { return kOnGpu ? magnitude_bits(value) > kInfiniteBits : value != value; }
DEVICE bool is_infinite(double value) {
  return kOnGpu ? magnitude_bits(value) == kInfiniteBits : magnitude(value) > kLargest;
}
DEVICE double without_negative_zero(double value) { return bits_of(value) == 1ull << 63 ? 0 : value; }

// The whole part of a value in [0, 2^63).
DEVICE Weight whole_part(double value) {
#if !defined(__CUDACC__) && defined(__AVX2__) && !defined(__AVX512DQ__)
  // AVX2 has no such conversion. Adding 1.5 * 2^52 leaves a small whole number in the low bits, so each half is read
  // so.
  constexpr double kShifter = 0x1.8p52;
  const double high = value * 0x1p-32 + kShifter, low = (floor(value) - (high - kShifter) * 0x1p32) + kShifter;
  return Weight((bits_of(high) << 32) + (bits_of(low) - bits_of(kShifter)));
#else
  return Weight(value);
#endif
}

// Words that sort as their doubles do, and back.
inline constexpr Word kTopBit = 1ull << 63;
DEVICE Word ordered(double value) { return bits_of(value) & kTopBit ? ~bits_of(value) : bits_of(value) | kTopBit; }
DEVICE double from_ordered(Word word) { return from_bits(word & kTopBit ? word ^ kTopBit : ~word); }

// Neighbouring values that a GPU moves with one instruction.
template <class T, int kCount>
struct alignas(kOnGpu ? (kCount * sizeof(T) < 16 ? kCount * sizeof(T) : 16) : sizeof(T)) Packet {
  T items[kCount];
};

template <int kCount, class T>
DEVICE Packet<T, kCount> packet_at(const T* first) {
  return *reinterpret_cast<const Packet<T, kCount>*>(first);
}

// The unevaluated sum high + low.
struct Pair {
  double high, low;
};

// a + b with no error (Knuth).
DEVICE Pair exact_sum(double a, double b) {
  const double sum = a + b, from_b = sum - a;
  return {sum, (a - (sum - from_b)) + (b - from_b)};
}

#ifdef HAS_FUSED_MULTIPLY_ADD

// a * b + c, rounded once or twice: the last bit differs between processors.
DEVICE float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }
DEVICE double multiply_add(double a, double b, double c) { return fma(a, b, c); }

// a * b with no error, barring overflow and underflow.
DEVICE Pair exact_product(double a, double b) { return {a * b, fma(a, b, -(a * b))}; }

#else

template <class Real>
DEVICE Real multiply_add(Real a, Real b, Real c) {
  return a * b + c;
}

// Dekker's product: the halves have 26 bits each, so their products are exact.
DEVICE Pair halves(double value) {
  const double spread = value * 134217729.0, high = spread - (spread - value);
  return {high, value - high};
}

DEVICE Pair exact_product(double a, double b) {
  const Pair x = halves(a), y = halves(b);
  return {a * b, ((x.high * y.high - a * b) + x.high * y.low + x.low * y.high) + x.low * y.low};
}

#endif

// The largest double in [low, high] that `holds`, or `low` if none does. `holds` must be true up to
// some value and false beyond it.
template <class Predicate>
DEVICE double last_where(double low, double high, Predicate holds) {
  Word yes = ordered(low), no = ordered(high) + 1;
  while (no - yes > 1) {
    const Word middle = yes + (no - yes) / 2;
    if (holds(from_ordered(middle))) {
      yes = middle;
    } else {
      no = middle;
    }
  }
  return from_ordered(yes);
}
