// Bounds on the weight of any half-plane through any member of a group, from one pass over the group's list.
//
// Take heights and drops from the middle of the group. A point then crosses the middle's edge at the share
// height / drop of the arc. If a member is higher than the middle by `rise` there, the point crosses that member's edge
// earlier by rise / drop. So the points are put in classes of like drop, each with a running sum over its cells. For a
// member, each class is read that much further on, by its least or its greatest drop, whichever gives the bound.
#pragma once
#include "../primitives/atomic.cuh"
#include "../primitives/scan.cuh"
#include "../projection/key_map.cuh"
#include "frames.cuh"

#if defined(__CUDACC__) || defined(_MSC_VER)
#define EACH_CLASS
#else
#define EACH_CLASS _Pragma("GCC unroll 32")  // the loop round it is vectorised only if this one is written out
#endif

namespace planar {

inline constexpr int kArcCells = kOnGpu ? 128 : 256;  // the sums reach half an arc further on either side
inline constexpr int kCellsAtOnce = kArcCells / 16;
inline constexpr int kSideClasses = 16, kClasses = 2 * kSideClasses;  // the leaving points', then the entering ones'
inline constexpr int kClassShift = 22;                                // of a float's bits: a class is half an octave

// A class's row has kCellsAtOnce entries that stay empty at each end. The two beside them take all the farther cells.
inline constexpr int kFirstArcCell = kArcCells / 2 + kCellsAtOnce, kRowLength = 2 * kFirstArcCell + kArcCells;
inline constexpr int kNowhere = kClasses * kRowLength;  // the entry for points whose crossing is NaN

struct Crossings {
  int* sums;        // kNowhere + 1 of them
  float* inverses;  // 2 * kClasses: the least 1 / drop of each class, then the greatest, in cells
  Local middle;
  float margin;
  int first_bits;  // of the least drop that has a class above the first

  DEVICE Crossings(Band band, int* sums, float* inverses)
      : sums(sums), inverses(inverses), middle{band.first.middle(), band.first.middle() - band.last.middle()} {
    margin = 2 * (band.margin + middle.error());
    first_bits = bits_of(maximum(band.first.width(), band.last.width()) / 2) >> kClassShift << kClassShift;
  }

  DEVICE Key key_of(Local point) const {
    const float drop = point.drop - middle.drop, share = (point.height - middle.height) / drop;
    const int size = clamp(((bits_of(magnitude(drop)) - first_bits) >> kClassShift) + 1, 0, kSideClasses - 1);
    const int entry = entry_at(bits_of(drop) < 0 ? kSideClasses + size : size, share * kArcCells + kFirstArcCell);
    return Key(share == share ? entry : kNowhere);
  }

  // Sets each entry to the weight of its points, less `shift` bits of each. A thread reads only the keys that a
  // block-stride loop gives it, and the whole block may read the tables on return.
  DEVICE void count(const Key* keys, const Weight* weights, int shift, int length) const {
    for (int i = block::rank(); i <= kNowhere; i += block::size()) sums[i] = 0;
    for (int j = block::rank(); j < kClasses; j += block::size()) {
      const int size = j % kSideClasses;
      const auto inverse = [&](int k) { return kArcCells / single_from_bits(first_bits + (k << kClassShift)); };
      const float small = size == kSideClasses - 1 ? 0 : inverse(size), large = size ? inverse(size - 1) : 0x1p120f;
      inverses[j] = j < kSideClasses ? small : -large, inverses[kClasses + j] = j < kSideClasses ? large : -small;
    }
    block::sync();  // the sums are clear
    if (weights) {
      for (int i = block::rank(); i < length; i += block::size()) atomic::add(&sums[keys[i]], int(weights[i] >> shift));
    } else {
      UNROLL
      for (int i = block::rank(); i < length; i += block::size()) atomic::add(&sums[keys[i]], 1);
    }
    block::sync();  // every point is counted
  }

  // Each entry becomes the weight that leaves in its cell or later, or that enters in it or earlier.
  DEVICE void cumulate() const {
    for (int j = block::rank(); j < kSideClasses; j += block::size()) {
      int *leaving = sums + j * kRowLength, *entering = leaving + kSideClasses * kRowLength;
      for (int c = 0, later = 0, earlier = 0; c < kRowLength; ++c) {
        leaving[kRowLength - 1 - c] = later += leaving[kRowLength - 1 - c], entering[c] = earlier += entering[c];
      }
    }
    block::sync();  // the sums are complete
  }

  // The place in class j's row of a cut, moved on for that rise. It errs forwards if `ahead`, and otherwise backwards.
  // The 1 / 64 of a cell covers the relative errors of the points, and those made here.
  DEVICE float moved(int j, float cut, float rise, bool ahead) const {
    const float one = rise * inverses[j], other = rise * inverses[kClasses + j];
    return (ahead ? maximum(one, other) + 0x1p-6f : minimum(one, other) - 0x1p-6f) + (kFirstArcCell + cut);
  }

  // The entry of class j that has the points which cross at that place, among any others.
  DEVICE int entry_at(int j, float place) const {
    return j * kRowLength + int(clamp(place, float(kCellsAtOnce), kRowLength - kCellsAtOnce - 1.0f));
  }

  DEVICE float rise_at(Local member, float cut) const {
    return member.height_at(cut / kArcCells) - middle.height_at(cut / kArcCells);
  }

  // Returns a bit for each of kCellsAtOnce cells of the arc from `first`, which is set unless the member's weight, as
  // shifted, is at least `bar` throughout that cell.
  DEVICE unsigned open_cells(Local member, int first, int bar) const {
    const float rise = maximum(rise_at(member, first), rise_at(member, first + kCellsAtOnce)) + margin;
    constexpr float kLast = kRowLength - kCellsAtOnce;
    int places[kClasses];
    EACH_LANE
    for (int j = 0; j < kSideClasses; ++j) {
      // A point that leaves in a cell wholly after this one is inside, as is one that enters in a cell wholly before.
      // The farthest cell that either row holds is never counted, as it has no end.
      places[j] = int(clamp(moved(j, first + 1, rise, true) + 1, kCellsAtOnce + 1.0f, kLast));
      places[kSideClasses + j] =
          int(clamp(moved(kSideClasses + j, first, rise, false) - 1, 0.0f, kLast - kCellsAtOnce - 1));
    }
    unsigned open = 0;
    EACH_LANE_SUM(open)
    for (int c = 0; c < kCellsAtOnce; ++c) {
      int total = 0;
      EACH_CLASS
      for (int j = 0; j < kClasses; ++j) total += (sums + j * kRowLength + places[j])[c];
      open += unsigned(total < bar) << c;
    }
    return open;
  }

  // An upper bound, in shifted weights, at a cut of the arc.
  DEVICE int bound_cut(Local member, int cut) const {
    const float rise = rise_at(member, cut) - margin;
    int total = sums[kNowhere];
    for (int j = 0; j < kClasses; ++j) total += sums[entry_at(j, moved(j, cut, rise, j >= kSideClasses))];
    return total;
  }
};

HOT void key_crossings(Crossings crossings, List list, int length, Key* keys) {
  for (int i = block::rank(); i < length; i += block::size()) {
    keys[i] = crossings.key_of({list.heights[i], list.drops[i]});
  }
}

}  // namespace planar
