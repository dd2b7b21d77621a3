// Gives each whitened row a 16-bit key, by which the host sorts the rows longest first. A block owns a run of rows.
#include "key_map.cuh"
#include "reach.cuh"

constexpr int kLengthBitsDropped = 15;

// A key is the complement of the leading bits of the row's reach.
KERNEL void key_lengths(const float* whitened, int n, int d, Key* keys) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const float* row = whitened + Index(i) * d;
    float squares = 0;
    EACH_COLUMN
    EACH_LANE_SUM(squares)
    for (int k = 0; k < d; ++k) squares += row[k] * row[k];
    keys[i] = Key(~(bits_of(reach_of(squares)) >> kLengthBitsDropped));
  }
}
