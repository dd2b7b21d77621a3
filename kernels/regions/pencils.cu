// For exact depth regions above the plane: counts the rows on either side of every plane through r rows.
//
// The planes through the same r - 1 rows are a pencil. Seen along those rows, they are the lines of a plane that pass
// through its origin, so a row's height above any of them takes two products. A block owns one pencil.
#include "../primitives/arithmetic.cuh"

// The rows above and below a line whose normal is (a, b), by more than their tolerances.
HOT void count_beside_line(const double* us, const double* vs, const double* tolerances, int n, double a, double b,
                           int* counts) {
  Weight above = 0, below = 0;
  for (int i = 0; i < n; ++i) {
    const double height = a * us[i] + b * vs[i];
    above += height > tolerances[i], below += -height > tolerances[i];
  }
  counts[0] = int(above), counts[1] = int(below);
}

// `columns` is (r, n). A pencil's `axes` are two unit vectors that are square to its rows and to each other, each
// followed by those rows' projection on it. Its planes pass through each of the last rows in turn, as many as it has
// places in `counts`, from its entry in `starts` to the next. A block has two columns of `scratch`.
KERNEL void count_in_pencils(const double* columns, const double* tolerances, int n, int r, const double* axes,
                             const Index* starts, double* scratch, int* counts) {
  const Index p = block::index();
  double *us = scratch + 2 * p * n, *vs = us + n;
  for (int side = 0; side < 2; ++side) {
    const double* axis = axes + (2 * p + side) * (r + 1);
    double* own = side ? vs : us;
    for (int i = block::rank(); i < n; i += block::size()) own[i] = -axis[r];
    for (int k = 0; k < r; ++k) {
      for (int i = block::rank(); i < n; i += block::size()) own[i] += axis[k] * columns[Index(k) * n + i];
    }
  }
  block::sync();  // every row is projected
  const int planes = int(starts[p + 1] - starts[p]);
  for (int plane = block::rank(); plane < planes; plane += block::size()) {
    const double u = us[n - planes + plane], v = vs[n - planes + plane], length = sqrt(u * u + v * v);
    const bool is_apart = length > 0x1p-400;  // otherwise any plane of the pencil passes through that row
    count_beside_line(us, vs, tolerances, n, is_apart ? -v / length : 1, is_apart ? u / length : 0,
                      counts + 2 * (starts[p] + plane));
  }
}
