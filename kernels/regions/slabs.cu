// Regions that are intersections of slabs, one on each of some directions: a few quantiles of the rows' projections,
// which are the slabs' sides, and how far out in such regions some queries lie.
//
// A projection is that of projection.cuh, but rows are stored column by column, and a thread takes several at once.
#include "../primitives/select.cuh"
#include "../primitives/sort.cuh"
#include "../projection/key_map.cuh"
#include "../projection/projection.cuh"

constexpr int kMostSlabLevels = 8;
constexpr int kSlabBuckets = 4096;
constexpr int kSlabPadding = 64;  // a column's length is a multiple of it
constexpr int kSlabLanes = kOnGpu ? 1 : kSlabPadding;

// It never falls as the projection rises, as each step is rounded the same way.
DEVICE Key slab_bucket(double projection, float centre, float gain) {
  const float offset = (float(projection) - centre) * gain, half = kSlabBuckets / 2;
  return Key(int(clamp(half + copysignf(half - half / (1 + magnitude(offset)), offset), 0.0f, kSlabBuckets - 1.0f)));
}

// Writes the buckets of the least and of the greatest that each row's projection can be.
HOT void bucket_intervals(const double* columns, int padded, int d, const double* direction, float centre, float gain,
                          Key* lows, Key* highs) {
  for (int first = kSlabLanes * block::rank(); first < padded; first += kSlabLanes * block::size()) {
    double values[kSlabLanes], sizes[kSlabLanes];
    EACH_LANE
    for (int i = 0; i < kSlabLanes; ++i) values[i] = columns[first + i] * direction[0], sizes[i] = magnitude(values[i]);
    for (int k = 1; k < d; ++k) {
      const double *column = columns + Index(k) * padded + first, factor = direction[k];
      EACH_LANE
      for (int i = 0; i < kSlabLanes; ++i) values[i] += column[i] * factor, sizes[i] += magnitude(column[i] * factor);
    }
    EACH_LANE
    for (int i = 0; i < kSlabLanes; ++i) {
      const double tolerance = (sizes[i] + 0x1p-960) * relative_tolerance(d);
      lows[first + i] = slab_bucket(values[i] - tolerance, centre, gain);
      highs[first + i] = slab_bucket(values[i] + tolerance, centre, gain);
    }
  }
}

// One block takes one direction. For each of some rising levels, it writes the level-th lowest of the least that the
// projections can be, and then the level-th highest of the greatest. A histogram tells which buckets hold them, and
// only the rows in those are listed. A direction's map has a rough centre of its projections, and a gain that is the
// inverse of their spread. A block has two columns of `keys` and one of `values` as scratch.
KERNEL void select_slabs(const double* rows, const double* columns, int n, int padded, int d, const double* directions,
                         const float* maps, const int* levels, int level_count, Key* keys, double* values,
                         double* quantiles) {
  SHARED int through[2][kSlabBuckets], wanted[kMostSlabLevels], starts[kMostSlabLevels + 1], cursors[kMostSlabLevels];
  const Index j = block::index();
  const double* direction = directions + j * d;
  Key *lows = keys + 2 * j * padded, *highs = lows + padded;
  values += j * padded, quantiles += j * 2 * level_count;

  bucket_intervals(columns, padded, d, direction, maps[2 * j], maps[2 * j + 1], lows, highs);
  for (int b = block::rank(); b < kSlabBuckets; b += block::size()) through[0][b] = 0;
  block::sync();  // the table is clear
  UNROLL
  for (int i = block::rank(); i < n; i += block::size()) atomic::add(&through[0][lows[i]], 1);
  block::sync();  // every row is counted
  for (int b = block::rank(); b < kSlabBuckets; b += block::size()) through[1][b] = through[0][b];
  block::sync();  // the second side's table starts as the first's, as few rows are in two buckets
  block::for_each_where(
      0, n, [=](Index i) { return flag(lows[i] != highs[i]); },
      [&](int i) { atomic::add(&through[1][lows[i]], -1), atomic::add(&through[1][highs[i]], 1); });

  for (int side = 0; side < 2; ++side) {
    const int* sums = through[side];
    const Key* own = side ? highs : lows;
    const auto place_of = [=](int level) { return side ? n - levels[level] : levels[level] - 1; };
    const auto before = [=](int bucket) { return bucket ? sums[bucket - 1] : 0; };
    block::sync();  // the counts are complete, and the other side's lists have been read
    block::running_sums(through[side], kSlabBuckets);
    block::sync();             // the sums are complete
    if (block::rank() == 0) {  // of neighbouring levels in one bucket, the first has its list
      starts[0] = 0;
      for (int level = 0; level < level_count; ++level) {
        const int bucket = wanted[level] =
            leading_count(kSlabBuckets, [=](int b) { return sums[b] <= place_of(level); });
        const bool is_new = level == 0 || bucket != wanted[level - 1];
        cursors[level] = starts[level],
        starts[level + 1] = starts[level] + (is_new ? sums[bucket] - before(bucket) : 0);
      }
    }
    block::sync();  // each bucket has its place
    for (int level = 0, owner = 0; level < level_count; ++level) {
      const Key bucket = Key(wanted[level]);
      if (starts[level + 1] > starts[level]) {
        owner = level;
        block::for_each_where(
            0, n, [=](Index i) { return flag(own[i] == bucket); }, [=](int i) { prefetch_row(rows, i, d); },
            [&](int i) {
              const Projection projection = project(rows, i, direction, d);
              values[atomic::add(&cursors[level], 1)] = side ? projection.high() : projection.low();
            });
        block::sync();  // the bucket's rows are listed
      }
      const WeightedList list{values + starts[owner], nullptr, starts[owner + 1] - starts[owner]};
      const double quantile = block::select(list, place_of(level) - before(bucket));
      if (block::rank() == 0) quantiles[side * level_count + level] = quantile;
    }
  }
}

// For each query and each of two regions: how many times as far from a centre the query is as the region's edge, along
// its ray. `offsets` are the queries less that centre. A direction's `sides` are the least projection that is not taken
// for 0; then for each region, the inverses of the upper side's projection and of the lower side's. A block owns a run
// of queries.
KERNEL void gauge_in_slabs(const double* offsets, int padded, int d, const double* directions, const double* sides,
                           int k, double* gauges) {
  const auto [_, begin, end] = block::share(padded);
  for (int first = begin + kSlabLanes * block::rank(); first < end; first += kSlabLanes * block::size()) {
    double inner[kSlabLanes] = {}, outer[kSlabLanes] = {};
    for (Index j = 0; j < k; ++j) {
      const double* own = sides + 5 * j;
      double values[kSlabLanes];
      EACH_LANE
      for (int i = 0; i < kSlabLanes; ++i) values[i] = offsets[first + i] * directions[j * d];
      for (int c = 1; c < d; ++c) {
        const double *column = offsets + Index(c) * padded + first, factor = directions[j * d + c];
        EACH_LANE
        for (int i = 0; i < kSlabLanes; ++i) values[i] = multiply_add(column[i], factor, values[i]);
      }
      EACH_LANE
      for (int i = 0; i < kSlabLanes; ++i) {
        const double value = magnitude(values[i]) > own[0] ? values[i] : 0;  // 0 times infinity is then left out
        inner[i] = greater(greater(inner[i], value * own[1]), value * own[2]);
        outer[i] = greater(greater(outer[i], value * own[3]), value * own[4]);
      }
    }
    for (int i = 0; i < kSlabLanes; ++i) gauges[first + i] = inner[i], gauges[Index(padded) + first + i] = outer[i];
  }
}
