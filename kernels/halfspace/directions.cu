// Halfspace depth over given directions (Cuesta-Albertos and Nieto-Reyes, 2008). For each query and direction, count
// the rows that project at least as high as the query, and those that project at least as low. The result is the least
// of those counts.
//
// Sorting each direction would give the counts, but few of them matter. A histogram of keys bounds each count from both
// sides. A query is a candidate on a direction only if its lower bound is below its best count so far. The rows in the
// candidates' buckets, their neighbours, are then projected in float64, and each candidate is compared with its
// neighbours alone.
//
// The kernels run in this file's order, on a chunk of directions. A block owns one direction, and one run of its
// buckets, queries or rows.
#include "../primitives/atomic.cuh"
#include "../primitives/listed.cuh"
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
DEVICE short quantize_packed(Weight packed, int dropped_bits) {
  return quantize(int(lesser(packed >> dropped_bits, 1ll << 30)));
}

// Queries are screened by bands of keys: whole buckets, and few enough for a quick look-up.
DEVICE int band_shift(int shift) { return greater(shift, block::kLeastLookupShift); }

// What a direction's candidates come to: their number, that of their neighbours, and the comparisons between the two.
constexpr int kLoadWidth = 3, kCandidates = 0, kNeighbours = 1, kComparisons = 2;

// Clears each direction's tables. quantized_bounds[band] is the least weight that a query in that band can have,
// without its `coarse` lowest bits, and quantized.
KERNEL void bound_buckets(const Weight* below, int chunk_size, int shift, int coarse, short* quantized_bounds,
                          int* cursors, unsigned char* is_wanted, Weight* loads) {
  const int buckets = kKeys >> shift, bands = kKeys >> band_shift(shift), width = buckets / bands;
  const auto [j, begin, end] = block::share(bands, chunk_size);
  const Weight* own = below + j * (buckets + 1);
  const Word total = own[buckets];
  for (int band = begin + block::rank(); band < end; band += block::size()) {
    const bool is_inner = band > 0 && band < bands - 1;
    const Word under = is_inner ? own[band * width - 1] : 0, over = is_inner ? total - own[(band + 1) * width + 1] : 0;
    quantized_bounds[j * buckets + band] = quantize(lesser(int(under >> coarse), int(over >> coarse)));
  }
  for (Index b = j * buckets + begin * width + block::rank(); b < j * buckets + end * width; b += block::size())
    cursors[b] = -1, is_wanted[b] = 0;
  if (begin == 0 && block::rank() == 0)
    loads[j * kLoadWidth + kCandidates] = loads[j * kLoadWidth + kNeighbours] = loads[j * kLoadWidth + kComparisons] =
        0;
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
    quantized_best[q] = quantize_packed(least, dropped_bits);
  }
}

// Lists each direction's candidates, and lowers their best counts to what the histogram already proves. It takes
// `chunk_size` directions of the chunk, after the first `skipped`. If the queries `are_rows` of weight 1, the histogram
// gives the count itself of one that has no neighbour but itself.
KERNEL void screen_queries(const Key* keys, int m, int padded, int chunk_size, int shift, const Weight* below,
                           const short* quantized_bounds, short* quantized_best, int dropped_bits,
                           const Weight* unkeyed, Index first_direction, int bits, Weight* best, int* candidates,
                           Weight* loads, int skipped, int are_rows) {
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
      [=](Index q) {
        return Neighbourhood(own_keys[q], shift).least_count(own_below, buckets, packer) < concurrent::peek(&best[q]);
      },
      [=](int q) {
        const Neighbourhood near(own_keys[q], shift);
        const Weight most = near.most_count(own_below, buckets, packer);
        if (!kOnGpu || most < concurrent::peek(&best[q])) atomic::minimum(&best[q], most);
        // The host has one thread to each copy of the counts, and can keep the quantized ones fresh.
        if (!kOnGpu) quantized_best[q] = quantize_packed(best[q], dropped_bits);
        if (are_rows && own_below[near.last + 1] - own_below[near.first] == 1) return;
        candidates[j * m + atomic::add(&loads[j * kLoadWidth + kCandidates], 1)] = q;
      });
}

// Strikes out the candidates that the rest of the chunk has beaten. The first of the others to want a bucket gives it
// its place among the neighbours.
KERNEL void mark_buckets(const Key* keys, int m, int padded, int chunk_size, int shift, const Weight* below,
                         Index first_direction, int bits, const Weight* best, const int* counts, int* candidates,
                         Weight* loads, int* cursors, unsigned char* is_wanted) {
  const Index j = block::share(0, chunk_size).segment;
  Weight *load = loads + j * kLoadWidth, comparisons = 0;
  const auto [_, begin, end] = block::share(int(load[kCandidates]), chunk_size);
  const int buckets = kKeys >> shift;
  for (int c = begin + block::rank(); c < end; c += block::size()) {
    const int q = candidates[j * m + c];
    const Neighbourhood near(keys[j * padded + q], shift);
    if (near.least_count(below + j * (buckets + 1), buckets, {bits, first_direction + j}) >=
        concurrent::peek(&best[q])) {
      candidates[j * m + c] = -1;
      continue;
    }
    for (Index b = j * buckets + near.first; b <= j * buckets + near.last; ++b) {
      comparisons += counts[b];
      if (atomic::replace(&cursors[b], -1, 0) != -1) continue;
      atomic::add(&cursors[b], int(atomic::add(&load[kNeighbours], counts[b])));
      is_wanted[b] = 1;
    }
  }
  comparisons = block::sum(comparisons);
  if (block::rank() == 0) atomic::add(&load[kComparisons], comparisons);
}

// This is no lambda, because GCC drops the call of one that only prefetches, unless it has inlined it first.
struct RowPrefetch {
  const double* rows;
  int d;

  DEVICE void operator()(int i) const { prefetch_row(rows, i, d); }
};

// Lists the neighbours, bucket by bucket. Each cursor ends where its bucket does. A direction whose counting would take
// more than `most_comparisons` is left to the sort.
KERNEL void collect_neighbours(const Key* keys, int n, int padded, int chunk_size, int shift, const Weight* loads,
                               Weight most_comparisons, const unsigned char* is_wanted, const double* rows,
                               NULLABLE const Weight* weights, const double* directions, int d, int* cursors,
                               double* intervals, NULLABLE Weight* neighbour_weights, Weight* unkeyed) {
  const auto share = block::share(n, chunk_size);
  const Index j = share.segment, first = j * (kKeys >> shift);
  const Weight comparisons = loads[j * kLoadWidth + kComparisons];
  if (comparisons > most_comparisons && share.begin == 0 && block::rank() == 0) unkeyed[j] = 1;
  if (comparisons > most_comparisons || comparisons == 0) return;
  const Key* own_keys = keys + j * padded;
  block::for_each_listed(share.begin, share.end, own_keys, shift, is_wanted + first, RowPrefetch{rows, d}, [=](int i) {
    const Index place = j * n + atomic::add(&cursors[first + (own_keys[i] >> shift)], 1);
    const Projection projection = project(rows, i, directions + j * d, d);
    intervals[2 * place] = projection.low();
    intervals[2 * place + 1] = projection.high();
    if (weights) neighbour_weights[place] = weights[i];
  });
}

// One thread counts one candidate. A neighbour within rounding of the boundary is on both sides.
KERNEL void count_candidates(const Key* keys, int m, int padded, int chunk_size, int shift, const Weight* below,
                             const int* candidates, const Weight* loads, Weight most_comparisons, const double* queries,
                             const double* directions, int d, int n, const int* counts, const int* cursors,
                             const double* intervals, NULLABLE const Weight* neighbour_weights, Index first_direction,
                             int bits, Weight* best) {
  const Index j = block::share(0, chunk_size).segment;
  if (loads[j * kLoadWidth + kComparisons] > most_comparisons) return;
  const auto [_, begin, end] = block::share(int(loads[j * kLoadWidth + kCandidates]), chunk_size);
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
    Weight under = own_below[near.first], over = own_below[buckets] - own_below[near.last + 1];
    for (Index b = j * buckets + near.first; b <= j * buckets + near.last; ++b) {
      const Index to = j * n + cursors[b];
      for (Index i = to - counts[b]; i < to; ++i) {
        const Weight weight = neighbour_weights ? neighbour_weights[i] : 1;
        under += intervals[2 * i] <= high ? weight : 0;
        over += intervals[2 * i + 1] >= low ? weight : 0;
      }
    }
    atomic::minimum(&best[q], CountPacker{bits, first_direction + j}.lighter(over, under));
  }
}
