// Each point's first equal in its sample. Points are laid out as in flags.cuh.
#include "primitives/block.cuh"

KERNEL void find_twins(const double* points, int n, int samples, int width, int* twins) {
  const auto [s, begin, end] = block::share(n, samples);
  const double* own = points + s * width * n;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    int first = 0;
    for (; first < i; ++first) {
      int row = 0;
      while (row < width && own[Index(row) * n + first] == own[Index(row) * n + i]) ++row;
      if (row == width) break;
    }
    twins[s * n + i] = first;
  }
}
