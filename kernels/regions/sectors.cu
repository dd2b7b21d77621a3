// For the depth region of level k in the plane: finds the rows that can have the k-th highest projection on some
// direction within a sector of directions.
//
// Within a sector a row's projection is linear in the sector's parameter t, so its values at the two ends bound it.
// Four selections then tell which rows stay above the k-th highest throughout, and which stay below. The others are
// kept, for the narrower sectors of the next round; gpudepth/algorithms/regions/search.py runs the rounds. A row so
// heavy that it is k-th on whichever side the others are is kept alone. A block owns one sector.
#include "../primitives/select.cuh"

// A sector's description: its face and the rank sought, then the offset and length of its parent's list, the offset
// of its own, and how many ranks after the first it must serve as well.
constexpr int kSectorWidth = 6;

// A row's projections on a sector's first and last direction, and a bound on the error of either.
struct Ends {
  double first, last, error;
};

// On face 0 the directions are (1, t). Each later face is a quarter turn further.
DEVICE Ends ends_of(const double* row, int face, const double* span) {
  const double a = (face < 2 ? 1.0 : -1.0) * row[face & 1], b = (face == 0 || face == 3 ? 1.0 : -1.0) * row[~face & 1];
  const double reach = greater(magnitude(span[0]), magnitude(span[1]));
  return {a + span[0] * b, a + span[1] * b, 0x1p-48 * (magnitude(a) + reach * magnitude(b)) + 0x1p-1000};
}

// One block takes one sector, whose t runs over its two `spans`. It writes
//   bounds:  upper bounds on the k-th highest projection at both ends; then, relative to the chord between
//            those, a lower bound on it and on the later ranks, and an upper bound, throughout the sector;
//   results: how many rows it keeps, and the rank that is left after the rows that stay higher throughout.
// A null `parents` lists every row.
KERNEL void narrow_sectors(const double* rows, NULLABLE const Weight* weights, NULLABLE const int* parents,
                           const Index* sectors, const double* spans, double* values, NULLABLE Weight* value_weights,
                           int* kept_rows, double* bounds, Weight* results) {
  const Index s = block::index();
  const Index* sector = sectors + s * kSectorWidth;
  const int face = int(sector[0]), length = int(sector[3]);
  const double span[2] = {spans[2 * s], spans[2 * s + 1]};
  const WeightedList list{values + sector[4], weights ? value_weights + sector[4] : nullptr, length};
  const int* parent = parents ? parents + sector[2] : nullptr;
  const auto row_at = [=](int i) { return parent ? parent[i] : i; };
  const auto ends_at = [&](int i) { return ends_of(rows + 2 * Index(row_at(i)), face, span); };
  const auto kth_highest = [&](Index rank, auto value) {
    for (int i = block::rank(); i < length; i += block::size()) {
      list.values[i] = -value(ends_at(i));
      if (weights) list.weights[i] = weights[row_at(i)];
    }
    return -block::select(list, rank - 1);
  };

  const double first = kth_highest(sector[1], [](Ends e) { return e.first + e.error; });
  const double last = kth_highest(sector[1], [](Ends e) { return e.last + e.error; });
  const double chord_error = 0x1p-48 * (magnitude(first) + magnitude(last));
  const auto lowest = [=](Ends e) { return lesser(e.first - first, e.last - last) - (e.error + chord_error); };
  const auto highest = [=](Ends e) { return greater(e.first - first, e.last - last) + (e.error + chord_error); };
  const double lower_bound = kth_highest(sector[1] + sector[5], lowest), upper_bound = kth_highest(sector[1], highest);

  Weight above = 0;
  int* own = kept_rows + sector[4];
  bool is_kept = false;
  Weight kept = block::scan(
      length,
      [&](int i) {
        const Ends ends = ends_at(i);
        const bool is_above = lowest(ends) > upper_bound;
        above += is_above * (weights ? weights[row_at(i)] : 1);
        return is_kept = int(!is_above) & int(highest(ends) >= lower_bound);
      },
      [&](int i, Weight before) {
        if (is_kept) own[before] = row_at(i);
      });
  above = block::sum(above);
  const Weight rank = sector[1] - above;
  if (weights) {
    Weight kept_weight = 0, heaviest = 0, heaviest_row = -1;
    for (int i = block::rank(); i < kept; i += block::size()) {
      kept_weight += weights[own[i]];
      if (weights[own[i]] > heaviest) heaviest = weights[own[i]], heaviest_row = own[i];
    }
    const Weight most = block::most(heaviest);
    if (block::sum(kept_weight) - most < rank && rank + sector[5] <= most) {
      if (heaviest == most) own[0] = int(heaviest_row);
      kept = 1;
    }
  }
  if (block::rank() == 0) {
    bounds[4 * s] = first, bounds[4 * s + 1] = last, bounds[4 * s + 2] = lower_bound, bounds[4 * s + 3] = upper_bound;
    results[2 * s] = kept, results[2 * s + 1] = rank;
  }
}
