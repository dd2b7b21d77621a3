// What is shared by the kernels that work on many directions in many small samples. These are the grid points of curves
// with several channels. A block takes one sample through a run of its directions, one after another, and keeps that
// direction's work in shared memory. The smallest samples are left to direction_lanes.cu.
//
// Nothing is sorted. A float32 projection gives each row a place on a scale of buckets, to within a known margin, and a
// histogram of the places bounds every rank. Only what those bounds leave open is projected in float64, so the results
// are those of float64 throughout.
//
// Rows are (samples, n, d), and their float32 copies (samples, d, n). Directions are (samples, k, d). A missing row is
// NaN.
#pragma once
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"
#include "../projection/projection.cuh"

// Each kernel comes in two sizes, so that few rows do not hold the shared memory of many.
inline constexpr int kFewRows = 256, kMostSmallRows = 2048;
inline constexpr int kDirectionMapWidth = 3;  // doubles a direction: its centre, its gain and its length
inline constexpr double kLongestNarrowed = 0x1p30;

// One direction of one sample, on a scale where the bulk of the rows lie between -1 and 1.
struct Line {
  const double* direction;
  int d;
  double centre, gain;
  float error;  // of any row's float32 value on that scale, its float64 tolerance included

  DEVICE Line(const double* directions, const double* direction_maps, Index number, int width, double longest)
      : direction(directions + number * width), d(width) {
    const double* map = direction_maps + number * kDirectionMapWidth;
    centre = map[0], gain = map[1];
    error = float(lesser((d + 6) * kSingleUnit * gain * (map[2] * longest + magnitude(centre)) + 0x1p-80, 0x1p40));
  }

  // Gives each row in [begin, end) its value, at values[i - begin].
  DEVICE void place(const float* columns, Index pitch, int begin, int end, float* values) const {
    const float start = float(-centre * gain);
    columns += begin;
    const int count = end - begin;
    if (d == 3) {
      const float x = float(direction[0] * gain), y = float(direction[1] * gain), z = float(direction[2] * gain);
      EACH_LANE
      for (int i = block::rank(); i < count; i += block::size())
        values[i] = multiply_add(z, columns[2 * pitch + i],
                                 multiply_add(y, columns[pitch + i], multiply_add(x, columns[i], start)));
      return;
    }
    for (int c = 0; c < d; ++c, columns += pitch) {
      const float factor = float(direction[c] * gain);
      EACH_LANE
      for (int i = block::rank(); i < count; i += block::size())
        values[i] = multiply_add(factor, columns[i], c ? values[i] : start);
    }
  }
};

// The places of the rows, and how many lie below each bucket. A missing row has no bucket.
template <int kRows>
struct Ranking {
  static constexpr int kBucketsARow = kOnGpu && kRows == kFewRows ? 3 : 2;  // a candidate costs a GPU more
  float places[kRows];
  int buckets_of[kOnGpu ? 1 : kRows], below[kBucketsARow * kRows + 2];

  // It rises from 0 to `buckets`, and is at most half of `buckets` steep.
  static DEVICE float place_of(float value, int buckets) {
    const float half = 0.5f * float(buckets) - 0.5f;
    return multiply_add(value / (1 + magnitude(value)), half, half + 0.5f);
  }

  // `to_place` takes what `places` holds to a place. On return the whole block may read everything.
  template <class ToPlace>
  DEVICE void rank(int n, int buckets, ToPlace to_place) {
    for (int b = block::rank(); b <= buckets + 1; b += block::size()) below[b] = 0;
    block::sync();  // the counts are clear
    EACH_LANE
    for (int i = block::rank(); i < n; i += block::size()) {
      const float place = places[i] = to_place(places[i]);
      const int bucket = int(minimum(float(buckets), place));
      if (kOnGpu) atomic::add(&below[bucket + 1], 1);
      if (!kOnGpu) buckets_of[i] = bucket;
    }
    UNROLL
    for (int i = 0; !kOnGpu && i < n; ++i) ++below[buckets_of[i] + 1];
    block::sync();  // every row is counted
    block::running_sums_in_runs(below + 1, buckets);
    block::sync();  // the sums are complete
  }
};
