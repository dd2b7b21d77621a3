// For each point, finds the first point of its sample that equals it. Rounded arithmetic cannot show that two offsets
// are parallel, but it need not if they come from equal points.
//
// It compares all pairs, which costs far less than the exact depth that follows. Points are laid out as in
// recursive_projection.cuh. A block owns a run of the points of one sample.
#include "../primitives/block.cuh"

KERNEL void find_first_duplicates(const double* points, int n, int samples, int width, int* first_duplicates) {
  const auto [s, begin, end] = block::share(n, samples);
  const double* own = points + s * width * n;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    int first = 0;
    for (; first < i; ++first) {
      int row = 0;
      while (row < width && own[Index(row) * n + first] == own[Index(row) * n + i]) ++row;
      if (row == width) break;
    }
    first_duplicates[s * n + i] = first;
  }
}
