// What the kernels of the search for a light halfspace tell each other about a query. halfspace.cu explains the search.
#pragma once
#include "../projection/reach.cuh"

// Beside its direction, a trial has the query's height on it, the query's reach, and the width of a band round the
// boundary. A row is in the band if its distance from the boundary is under that width times the sum of the two
// reaches, which is about the sine of its angle to the boundary.
inline constexpr int kTrialWidth = 3, kTrialHeight = 0, kTrialReach = 1, kTrialBand = 2;

// A trial's pass ends at some row, and takes one panel in a power of two, its thinning. It is whole if it leaves out no
// row that could be in the halfspace, and otherwise is thinned or ends early. The last entry says what the query needs
// next.
inline constexpr int kPassWidth = 4, kPassEnd = 0, kPassThinning = 1, kPassKind = 2, kPassNext = 3;
inline constexpr int kWholePass = 0, kThinnedPass = 1, kShortPass = 2;
inline constexpr int kNeedsNothing = 0, kNeedsAim = 1, kNeedsSteps = 2;

// A pass finds the weight in the closed halfspace, and the part of it that lies on the query itself.
inline constexpr int kTallyWidth = 2, kTallyBeyond = 0, kTallyEqual = 1;

// The rows in a band are marked by a bit each. A thread writes whole bytes, so on a GPU half of a byte is not used.
inline constexpr int kLeastRowsAByte = 4;
inline constexpr int kRowsAByte = kOnGpu ? kLeastRowsAByte : 8, kRowsAMarkWord = 4 * kRowsAByte;

DEVICE Index mark_words(int padded) { return padded / (4 * kLeastRowsAByte); }
DEVICE int marked_row(int word, int bit) { return word * kRowsAMarkWord + bit / 8 * kRowsAByte + bit % 8; }

template <int kCount>
DEVICE void store_marks(unsigned* marks, unsigned row, unsigned bits) {
  unsigned char* first = reinterpret_cast<unsigned char*>(marks) + row / kRowsAByte;
#ifdef __CUDACC__
  *first = (unsigned char)bits;
#else
  memcpy(first, &bits, kCount / kRowsAByte);  // every host that we build for is little-endian
#endif
}
