// Whole numbers of any length, for the few signs that floating point cannot settle. They are in two's complement, in
// words of 32 bits with the lowest first. Every function here is for one thread.
#pragma once
#include "../primitives/arithmetic.cuh"

// A double as mantissa * 2^exponent, with a mantissa that is odd or zero. A subnormal is read correctly.
struct Binary {
  Weight mantissa;
  int exponent;
};

DEVICE int exponent_of(double value) { return int(bits_of(value) >> 52 & 0x7ff) - 1023; }

DEVICE int trailing_zeros(Word bits) { return exponent_of(double(bits & (~bits + 1))); }

DEVICE Binary binary_of(double value) {
  if (value == 0) return {0, 0};
  const int exponent = exponent_of(value);
  const Word mantissa = (bits_of(value) & ((1ull << 52) - 1)) | Word(exponent > -1023) << 52;
  const int zeros = trailing_zeros(mantissa);
  return {(value < 0 ? -1 : 1) * Weight(mantissa >> zeros), greater(exponent, -1022) - 52 + zeros};
}

struct LongInteger {
  unsigned* words;
  int length;

  DEVICE bool is_negative() const { return words[length - 1] >> 31; }
  DEVICE unsigned word(int i) const { return i < length ? words[i] : is_negative() ? ~0u : 0; }

  DEVICE int sign() const {
    for (int i = 0; i < length; ++i) {
      if (words[i]) return is_negative() ? -1 : 1;
    }
    return 0;
  }

  DEVICE void clear() const {
    for (int i = 0; i < length; ++i) words[i] = 0;
  }

  // Adds value * 2^shift, for a value below 2^53 in size.
  DEVICE void add(Weight value, int shift) const {
    const Weight unit = Weight(1) << (shift % 32);
    Weight carry = 0;
    for (int i = shift / 32, part = 0; i < length; ++i, ++part) {
      carry += part == 0 ? (value & 0xffffffff) * unit : part == 1 ? (value >> 32) * unit : 0;
      carry += words[i];
      words[i] = unsigned(carry);
      carry >>= 32;
    }
  }

  // Adds or subtracts factor * other * 2^(32 place), as far as its own words go.
  DEVICE void add_multiple(unsigned factor, LongInteger other, int place, bool subtracts) const {
    const unsigned flip = subtracts ? ~0u : 0;  // a - b is the complement of (the complement of a) + b
    Word carry = 0;
    for (int i = place; i < length && factor; ++i) {
      carry += Word(factor) * other.word(i - place) + (words[i] ^ flip);
      words[i] = unsigned(carry) ^ flip;
      carry >>= 32;
    }
  }

  DEVICE void add_product(LongInteger a, LongInteger b, bool subtracts) const {
    for (int i = 0; i < length; ++i) add_multiple(a.word(i), b, i, subtracts);
  }

  // Becomes source / 2^shift, rounded down. The source may be itself.
  DEVICE void take_shifted(LongInteger source, int shift) const {
    for (int i = 0, from = shift / 32; i < length; ++i, ++from) {
      words[i] = unsigned((Word(source.word(from + 1)) << 32 | source.word(from)) >> (shift % 32));
    }
  }

  DEVICE int zeros_at_end() const {
    int i = 0;
    while (!words[i]) ++i;
    return 32 * i + trailing_zeros(words[i]);
  }

  // Becomes dividend / divisor, for an odd divisor that leaves no remainder. It works from the lowest word up, and so
  // needs no more words of the dividend than its own (Jebelean, 1993). The dividend is used up.
  DEVICE void take_quotient(LongInteger dividend, LongInteger divisor) const {
    unsigned inverse = divisor.words[0];
    for (int round = 0; round < 4; ++round) inverse *= 2 - divisor.words[0] * inverse;
    for (int i = 0; i < length; ++i) {
      words[i] = dividend.words[i] * inverse;
      dividend.add_multiple(words[i], divisor, i, true);
    }
  }

  // It is about result * 2^exponent, to within three roundings.
  DEVICE double rounded(int& exponent) const {
    double value = double(int(words[length - 1]));
    int i = length - 2;
    for (; i >= 0 && magnitude(value) < 0x1p64; --i) value = value * 0x1p32 + double(words[i]);
    exponent = 32 * (i + 1);
    return value;
  }
};
