// Sets a table to zero between two kernels of a chain, so that the host need not come between them. A block owns a run
// of the table.
#include "block.cuh"

template <class T>
DEVICE void clear(T* table, int length) {
  const auto [_, begin, end] = block::share(length);
  for (int i = begin + block::rank(); i < end; i += block::size()) table[i] = 0;
}

KERNEL void clear_counts(int* table, int length) { clear(table, length); }

KERNEL void clear_weights(Weight* table, int length) { clear(table, length); }
