// Halfspace depth over given directions (Cuesta-Albertos and Nieto-Reyes, 2008). For each query and direction, count
// the rows that project at least as high as the query, and those that project at least as low. The result is the least
// of those counts.
//
// Sorting each direction would give the counts, but few of them matter. A histogram of keys bounds each count from both
// sides. A query is a candidate on a direction only if its lower bound is below its best count so far. The rows in the
// candidates' buckets, their neighbours, are then projected in float64, and each candidate is compared with its
// neighbours alone.
//
// The kernels run in this file's order, on a chunk of directions. A block owns one direction, and in most kernels one
// run of its queries or rows.
#include "../primitives/atomic.cuh"
#include "../primitives/lookup.cuh"
#include "../primitives/reduce.cuh"
#include "../projection/buckets.cuh"
#include "../projection/projection.cuh"
#include "packed_count.cuh"

// The buckets that may hold rows on either side of a query.
struct Neighbourhood {
  int first, last;

  DEVICE Neighbourhood(int key, int shift) : first((key - kKeyReach) >> shift), last((key + kKeyReach) >> shift) {}

  DEVICE Weight least_count(const Weight* below, int buckets, CountPacker packer) const {
    return packer.lighter(below[buckets] - below[last + 1], below[first]);
  }

  DEVICE Weight most_count(const Weight* below, int buckets, CountPacker packer) const {
    return packer.lighter(below[buckets] - below[first], below[last + 1]);
  }
};

// A quantized count is a count in 15 bits, its exponent and ten leading bits, so that no order is reversed. The pass
// over all queries compares these, because they stay in the first-level cache.
DEVICE short quantize(int count) { return short((bits_of(float(count + 1)) >> 13) - (127 << 10)); }

// Queries are screened by bands of keys: whole buckets, and few enough for a quick look-up.
DEVICE int band_shift(int shift) { return greater(shift, block::kLeastLookupShift); }

// One block takes one direction, and clears its tallies. quantized_bounds[band] is the least weight that a query in
// that band can have, without its `coarse` lowest bits, and quantized.
KERNEL void bound_buckets(const int* counts, NULLABLE const Weight* masses, int shift, int coarse, Weight* below,
                          short* quantized_bounds, int* wanted, int* candidate_counts) {
  const Index j = block::index();
  const int buckets = kKeys >> shift, bands = kKeys >> band_shift(shift), width = buckets / bands;
  Weight* own = below + j * (buckets + 1);
  cumulate(histogram_at(counts, masses, j, buckets), buckets, own);
  const Word total = own[buckets];
  short* own_bounds = quantized_bounds + j * buckets;
  for (int band = 1 + block::rank(); band < bands - 1; band += block::size()) {
    const Word under = own[band * width - 1], over = total - own[(band + 1) * width + 1];
    own_bounds[band] = quantize(lesser(int(under >> coarse), int(over >> coarse)));
  }
  for (int b = block::rank(); b < buckets; b += block::size()) wanted[j * buckets + b] = 0;
  if (block::rank() == 0) own_bounds[0] = own_bounds[bands - 1] = 0, candidate_counts[j] = 0;
}

// Each worker keeps best counts of its own, so that no two processor cores write to one line of the cache. This lets
// them and the `shared` ones, if given, learn from each other, and quantizes them. One that is out of date only lets
// more queries through.
KERNEL void share_best_counts(NULLABLE Weight* shared, Weight* best, int m, int dropped_bits, short* quantized_best) {
  const auto [_, begin, end] = block::share(m);
  for (int q = begin + block::rank(); q < end; q += block::size()) {
    const Weight own = best[q], known = shared ? concurrent::peek(&shared[q]) : own, least = lesser(own, known);
    if (own < known) concurrent::minimum(&shared[q], own);
    best[q] = least;
    quantized_best[q] = quantize(int(lesser(least >> dropped_bits, 1ll << 30)));
  }
}

// Lists each direction's candidates, and lowers their best counts to what the histogram already proves. It takes
// `chunk_size` directions of the chunk, after the first `skipped`.
KERNEL void screen_queries(const Key* keys, int m, int padded, int chunk_size, int shift, const Weight* below,
                           const short* quantized_bounds, const short* quantized_best, const Weight* unkeyed,
                           Index first_direction, int bits, Weight* best, int* candidates, int* candidate_counts,
                           int skipped) {
  const auto share = block::share(m, chunk_size);
  const Index j = skipped + share.segment;
  if (unkeyed[j]) return;
  const int buckets = kKeys >> shift;
  const Key* own_keys = keys + j * padded;
  const Weight* own_below = below + j * (buckets + 1);
  const short* own_bounds = quantized_bounds + j * buckets;
  const CountPacker packer{bits, first_direction + j};
  block::for_each_within(
      share.begin, share.end, own_keys, band_shift(shift), own_bounds, quantized_best,
      [=](int q) { prefetch(&best[q]); },
      [=](int q) {
        const Neighbourhood near(own_keys[q], shift);
        const Weight known = concurrent::peek(&best[q]);
        if (near.least_count(own_below, buckets, packer) >= known) return;
        const Weight most = near.most_count(own_below, buckets, packer);
        if (!kOnGpu || most < known) atomic::minimum(&best[q], most);
        candidates[j * m + atomic::add(&candidate_counts[j], 1)] = q;
      });
}

// Strikes out the candidates that the rest of the chunk has beaten, and counts the others in each bucket.
KERNEL void mark_buckets(const Key* keys, int m, int padded, int chunk_size, int shift, const Weight* below,
                         Index first_direction, int bits, const Weight* best, int* candidates,
                         const int* candidate_counts, int* wanted) {
  const Index j = block::share(0, chunk_size).segment;
  const auto [_, begin, end] = block::share(candidate_counts[j], chunk_size);
  const int buckets = kKeys >> shift;
  for (int c = begin + block::rank(); c < end; c += block::size()) {
    const int q = candidates[j * m + c];
    const Neighbourhood near(keys[j * padded + q], shift);
    if (near.least_count(below + j * (buckets + 1), buckets, {bits, first_direction + j}) >=
        concurrent::peek(&best[q])) {
      candidates[j * m + c] = -1;
      continue;
    }
    for (int b = near.first; b <= near.last; ++b) atomic::add(&wanted[j * buckets + b], 1);
  }
}

// One block takes one direction, and gives each wanted bucket its place among the neighbours. If counting
// would take more than `most_pairs` comparisons, it leaves the direction to the sort.
KERNEL void place_neighbours(const int* counts, const int* wanted, int buckets, Weight most_pairs, int* cursors,
                             unsigned char* is_wanted, int* candidate_counts, Weight* unkeyed) {
  const Index j = block::index(), first = j * buckets;
  Weight pairs = 0;
  block::scan_in_runs(
      buckets,
      [&](Index b) {
        pairs += Weight(wanted[first + b]) * counts[first + b];
        return wanted[first + b] ? counts[first + b] : 0;
      },
      [=](Index b, Weight before) {
        cursors[first + b] = int(before);
        is_wanted[first + b] = flag(wanted[first + b]);
      });
  pairs = block::sum(pairs);
  if (block::rank() == 0 && pairs > most_pairs) unkeyed[j] = 1;
  if (block::rank() == 0 && (pairs > most_pairs || pairs == 0)) candidate_counts[j] = 0;
}

// Lists the neighbours, bucket by bucket. Each cursor ends where its bucket does.
KERNEL void collect_neighbours(const Key* keys, int n, int padded, int chunk_size, int shift,
                               const int* candidate_counts, const unsigned char* is_wanted, const double* rows,
                               NULLABLE const Weight* weights, const double* directions, int d, int* cursors,
                               double* intervals, NULLABLE Weight* neighbour_weights) {
  const auto share = block::share(n, chunk_size);
  const Index j = share.segment, first = j * (kKeys >> shift);
  if (candidate_counts[j] == 0) return;
  const Key* own_keys = keys + j * padded;
  const unsigned char* own_wanted = is_wanted + first;
  block::for_each_key(
      share.begin, share.end, own_keys, [=](auto key) { return int(own_wanted[key >> shift]); },
      [](auto, int wanted) { return Flag(wanted); }, [=](int i) { prefetch_row(rows, i, d); },
      [=](int i) {
        const Index place = j * n + atomic::add(&cursors[first + (own_keys[i] >> shift)], 1);
        const Projection projection = project(rows, i, directions + j * d, d);
        intervals[2 * place] = projection.low();
        intervals[2 * place + 1] = projection.high();
        if (weights) neighbour_weights[place] = weights[i];
      });
}

// One thread counts one candidate. A neighbour within rounding of the boundary is on both sides.
KERNEL void count_candidates(const Key* keys, int m, int padded, int chunk_size, int shift, const Weight* below,
                             const int* candidates, const int* candidate_counts, const double* queries,
                             const double* directions, int d, int n, const int* counts, const int* cursors,
                             const double* intervals, NULLABLE const Weight* neighbour_weights, Index first_direction,
                             int bits, Weight* best) {
  const Index j = block::share(0, chunk_size).segment;
  const auto [_, begin, end] = block::share(candidate_counts[j], chunk_size);
  const int buckets = kKeys >> shift;
  const Weight* own_below = below + j * (buckets + 1);
  for (int c = begin + block::rank(); c < end; c += block::size()) {
    const int q = candidates[j * m + c], later = greater(candidates[j * m + lesser(c + 4, end - 1)], 0);
    prefetch_row(queries, later, d);
    prefetch(&keys[j * padded + later]);
    prefetch(&best[later]);
    if (q < 0) continue;
    const Neighbourhood near(keys[j * padded + q], shift);
    const Projection query = project(queries, q, directions + j * d, d);
    const double low = query.low(), high = query.high();
    const Index from = j * n + cursors[j * buckets + near.first] - counts[j * buckets + near.first];
    const Index to = j * n + cursors[j * buckets + near.last];
    Weight under = own_below[near.first], over = own_below[buckets] - own_below[near.last + 1];
    for (Index i = from; i < to; ++i) {
      const Weight weight = neighbour_weights ? neighbour_weights[i] : 1;
      under += intervals[2 * i] <= high ? weight : 0;
      over += intervals[2 * i + 1] >= low ? weight : 0;
    }
    atomic::minimum(&best[q], CountPacker{bits, first_direction + j}.lighter(over, under));
  }
}
