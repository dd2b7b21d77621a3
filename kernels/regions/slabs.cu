// Regions that are intersections of slabs, one on each of some directions: a few quantiles of the rows' projections,
// which are the slabs' sides, and how far out in such regions some queries lie.
//
// A projection is that of projection.cuh. A rougher one settles most rows, for which they are stored column by column,
// and a thread takes several at once.
#include "../primitives/select.cuh"
#include "../primitives/sort.cuh"
#include "../projection/key_map.cuh"
#include "../projection/projection.cuh"

constexpr int kMostSlabLevels = 8;
constexpr int kSlabBuckets = 4096;
constexpr int kOctaveBuckets = 512;
constexpr int kSlabPadding = 64;  // a column's length is a multiple of it
constexpr int kSlabLanes = kOnGpu ? 1 : kSlabPadding;

// It never falls as the projection rises, as each step is rounded the same way. A float's bits serve as its logarithm.
DEVICE int slab_bucket(float projection, float centre, float gain) {
  const float offset = (projection - centre) * gain;
  const int away = int(unsigned(bits_of(1 + magnitude(offset)) - bits_of(1.0f)) / ((1 << 23) / kOctaveBuckets));
  const int side = bits_of(offset) >> 31;  // -1 below the centre, where it turns `away` into -1 - away
  return kSlabBuckets / 2 + (lesser(away, kSlabBuckets / 2 - 1) ^ side);
}

// No less than a vector's length, and so large that its product with another pays for any underflow.
DEVICE double length_bound(const double* vector, int d) {
  double squares = 0;
  for (int k = 0; k < d; ++k) squares += vector[k] * vector[k];
  return sqrt(squares) + 0x1p-40;
}

// Writes the rows' columns, and their lengths as one more, to either `singles` or `doubles`. A block owns a run of
// rows.
KERNEL void lay_out_columns(const double* rows, int n, int padded, int d, NULLABLE float* singles,
                            NULLABLE double* doubles) {
  const auto [_, begin, end] = block::share(padded);
  for (Index i = begin + block::rank(); i < end; i += block::size()) {
    for (Index k = 0; k <= d; ++k) {
      const double value = i >= n ? 0 : k < d ? rows[i * d + k] : length_bound(rows + i * d, d);
      if (singles) singles[k * padded + i] = float(value);
      if (doubles) doubles[k * padded + i] = value;
    }
  }
}

// Writes a bucket that is no later than that of the least that each row's projection can be, and one that is no earlier
// than that of the greatest.
//
// The terms' sizes sum to at most the product of the two lengths. In float32 the sum errs by d + 2 roundings of that.
// In float64 it errs by d, as does project(), whose tolerance is 2 d + 16 more. `rounding` is two of the former, or
// eight of the latter.
template <class Real>
HOT void bucket_intervals(const Real* columns, int padded, int d, const double* direction, Real rounding, float centre,
                          float gain, Key* lows, Key* highs) {
  const Real length = Real(length_bound(direction, d)), *lengths = columns + Index(d) * padded;
  for (int first = kSlabLanes * block::rank(); first < padded; first += kSlabLanes * block::size()) {
    Real values[kSlabLanes];
    EACH_LANE
    for (int i = 0; i < kSlabLanes; ++i) values[i] = columns[first + i] * Real(direction[0]);
    for (int k = 1; k < d; ++k) {
      const Real *column = columns + Index(k) * padded + first, factor = Real(direction[k]);
      EACH_LANE
      for (int i = 0; i < kSlabLanes; ++i) values[i] += column[i] * factor;
    }
    EACH_LANE
    for (int i = 0; i < kSlabLanes; ++i) {
      const Real size = lengths[first + i] * length, tolerance = size * (rounding * (d + 8));
      const int may_overflow = !(size < Real(0x1p120));
      lows[first + i] = Key(slab_bucket(float(values[i] - tolerance), centre, gain) & (may_overflow - 1));
      highs[first + i] = Key(slab_bucket(float(values[i] + tolerance), centre, gain) | -may_overflow);
    }
  }
}

// One block takes one direction. For each of some rising levels, it writes the level-th lowest of the least that the
// projections can be, and then the level-th highest of the greatest. A histogram tells which buckets hold them, and
// only the rows in those are listed. A direction's map has a rough centre of its projections, and a gain that is the
// inverse of their spread. A block has two columns of `keys` and one of `values` as scratch.
KERNEL void select_slabs(const double* rows, NULLABLE const float* singles, NULLABLE const double* doubles, int n,
                         int padded, int d, const double* directions, const float* maps, const int* levels,
                         int level_count, Key* keys, double* values, double* quantiles) {
  SHARED int through[2][kSlabBuckets], wanted[kMostSlabLevels], starts[kMostSlabLevels + 1], cursors[kMostSlabLevels];
  const Index j = block::index();
  const double* direction = directions + j * d;
  Key *lows = keys + 2 * j * padded, *highs = lows + padded;
  values += j * padded, quantiles += j * 2 * level_count;

  const float centre = maps[2 * j], gain = maps[2 * j + 1];
  if (singles) bucket_intervals(singles, padded, d, direction, 0x1p-23f, centre, gain, lows, highs);
  if (doubles) bucket_intervals(doubles, padded, d, direction, 0x1p-50, centre, gain, lows, highs);
  for (int b = block::rank(); b < kSlabBuckets; b += block::size()) through[0][b] = 0;
  block::sync();  // the table is clear
  UNROLL
  for (int i = block::rank(); i < n; i += block::size()) atomic::add(&through[0][lows[i]], 1);
  block::sync();  // every row is counted
  for (int b = block::rank(); b < kSlabBuckets; b += block::size()) through[1][b] = through[0][b];
  block::sync();  // the second side's table starts as the first's, as few rows are in doubt
  block::for_each_where(
      0, n, [=](Index i) { return flag(lows[i] != highs[i]); }, [=](int i) { prefetch_row(rows, i, d); },
      [&](int i) {
        const Projection projection = project(rows, i, direction, d);
        atomic::add(&through[0][lows[i]], -1), atomic::add(&through[1][lows[i]], -1);
        lows[i] = Key(slab_bucket(float(projection.low()), centre, gain));
        highs[i] = Key(slab_bucket(float(projection.high()), centre, gain));
        atomic::add(&through[0][lows[i]], 1), atomic::add(&through[1][highs[i]], 1);
      });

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
    Key buckets[kMostSlabLevels];
    UNROLL
    for (int level = 0; level < kMostSlabLevels; ++level) buckets[level] = Key(wanted[lesser(level, level_count - 1)]);
    const auto is_wanted = [=](Index i) {
      Key differing = 0xffff;
      UNROLL
      for (int level = 0; level < kMostSlabLevels; ++level) differing = lesser(differing, Key(own[i] ^ buckets[level]));
      return flag(differing == 0);
    };
    block::for_each_where(
        0, n, is_wanted, [=](int i) { prefetch_row(rows, i, d); },
        [&](int i) {
          int level = 0;
          UNROLL
          for (int k = kMostSlabLevels - 1; k >= 0; --k) level = own[i] == buckets[k] ? k : level;
          const Projection projection = project(rows, i, direction, d);
          values[atomic::add(&cursors[level], 1)] = side ? projection.high() : projection.low();
        });
    block::sync();  // the buckets' rows are listed
    for (int level = 0, owner = 0; level < level_count; ++level) {
      if (starts[level + 1] > starts[level]) owner = level;
      const WeightedList list{values + starts[owner], nullptr, starts[owner + 1] - starts[owner]};
      const double quantile = block::select(list, place_of(level) - before(wanted[level]));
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
