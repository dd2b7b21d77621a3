// Band depth (Lopez-Pintado and Romo, 2009): how many pairs of curves hold a query between them at every grid point.
//
// Each curve gets two bit masks over the grid, for where it is above the query and where it is below. A pair's band
// holds the query if the two are never both above it or both below. Call a grid point live if some curve differs from
// the query there. Call a curve strict if it differs from the query at every live point, and loose if not. Two strict
// curves make a band only if their masks are complements, so a hash table counts those pairs in linear time. Only the
// loose curves are tried against every other.
//
// A query's masks are (words, 2, n), with above before below. A block owns a run of curves for one word of one query's
// masks, and then one query.
#include "../primitives/atomic.cuh"
#include "../primitives/compact.cuh"
#include "../primitives/reduce.cuh"

constexpr int kWordBits = 64;

// Fills the words of a tile of `count` grid points, from word `first_word` on, for `batch` queries from `first`. One
// block takes a run of the curves, one word and one query.
KERNEL void mark_sides(const double* segments, int n, const double* queries, int m, int count, int first, int batch,
                       int first_word, int words, Word* masks) {
  const int own_words = (count + kWordBits - 1) / kWordBits;
  const auto [segment, begin, end] = block::share(n, Index(own_words) * batch);
  const Index word = segment / batch, q = segment % batch;
  const int bits = lesser(kWordBits, int(count - word * kWordBits));
  Word* own = masks + (q * words + first_word + word) * 2 * n;
  constexpr int kRun = kOnGpu ? 1 : 32;
  for (int start = begin + block::rank() * kRun; start < end; start += block::size() * kRun) {
    const auto mark = [&](int length) {
      Word above[kRun] = {}, below[kRun] = {};
      for (int bit = 0; bit < bits; ++bit) {
        const Index t = word * kWordBits + bit;
        const double value = queries[t * m + first + q], *row = segments + t * n + start;
        const Word one = Word(1) << bit;
        EACH_LANE
        for (int i = 0; i < length; ++i) {
          above[i] = row[i] > value ? above[i] | one : above[i];
          below[i] = row[i] < value ? below[i] | one : below[i];
        }
      }
      for (int i = 0; i < length; ++i) own[start + i] = above[i], own[n + start + i] = below[i];
    };
    end - start >= kRun ? mark(kRun) : mark(end - start);  // a fixed length unrolls
  }
}

struct Sides {
  const Word* masks;
  int n, words;

  DEVICE Word at(Index word, int side, Index i) const { return masks[(2 * word + side) * n + i]; }
  DEVICE Word clash(Index word, Index i, Index j) const {
    return (at(word, 0, i) & at(word, 0, j)) | (at(word, 1, i) & at(word, 1, j));
  }

  // Of a strict curve and its complement, one has side 0 and the other side 1. The masks of their sides are equal.
  DEVICE int side(int i) const {
    int word = 0;
    while (word + 1 < words && at(word, 0, i) == at(word, 1, i)) ++word;
    return at(word, 0, i) < at(word, 1, i);
  }
};

// One block takes one query. Its scratch is `slots` leaders, (n, 2) tallies and n marks of loose curves.
KERNEL void count_bands(const Word* masks, int n, int words, int slots, int* scratch, Weight* counts) {
  const Index q = block::index();
  const Sides sides{masks + q * words * 2 * n, n, words};
  int *leaders = scratch + q * (slots + 3 * Index(n)), *tallies = leaders + slots, *is_loose = tallies + 2 * Index(n);
  for (Index i = block::rank(); i < slots; i += block::size()) leaders[i] = -1;
  for (Index i = block::rank(); i < 2 * Index(n); i += block::size()) tallies[i] = 0;
  for (int i = block::rank(); i < n; i += block::size()) is_loose[i] = 0;
  Word any_live = 0;
  for (int word = 0; word < words; ++word) {
    Word live = 0;
    for (int i = block::rank(); i < n; i += block::size()) live |= sides.at(word, 0, i) | sides.at(word, 1, i);
    live = block::reduce(live, [](Word a, Word b) { return a | b; });
    for (int i = block::rank(); i < n; i += block::size()) {
      is_loose[i] |= (sides.at(word, 0, i) | sides.at(word, 1, i)) != live;
    }
    any_live |= live;
  }
  if (!any_live) {  // every curve is the query
    if (block::rank() == 0) counts[q] = Weight(n) * (n - 1) / 2;
    return;
  }

  for (int i = block::rank(); i < n; i += block::size()) {
    if (is_loose[i]) continue;
    const int side = sides.side(i);
    Word hash = 0;
    for (int word = 0; word < words; ++word) {
      hash = (hash ^ sides.at(word, side, i)) * 0x9e3779b97f4a7c15ull;
      hash ^= hash >> 32;
    }
    for (Word slot = hash * 0x9e3779b97f4a7c15ull >> 32;; ++slot) {
      const int found = atomic::replace(&leaders[slot & (slots - 1)], -1, i), leader = found < 0 ? i : found;
      int word = found < 0 ? words : 0;
      const int leader_side = found < 0 ? side : sides.side(leader);
      while (word < words && sides.at(word, side, i) == sides.at(word, leader_side, leader)) ++word;
      if (word < words) continue;
      atomic::add(&tallies[2 * Index(leader) + side], 1);
      break;
    }
  }
  block::sync();  // every strict curve is tallied

  Weight count = 0;
  for (Index i = block::rank(); i < n; i += block::size()) count += Weight(tallies[2 * i]) * tallies[2 * i + 1];
  for (int i = 0; i < n; ++i) {
    if (!is_loose[i]) continue;
    block::for_each_where(
        0, n, [=](Index j) { return flag((sides.clash(0, i, j) == 0) & ((j > i) | (is_loose[j] == 0))); },
        [&](int j) {
          int word = 1;
          while (word < words && !sides.clash(word, i, j)) ++word;
          count += word == words;
        });
  }
  count = block::sum(count);
  if (block::rank() == 0) counts[q] = count;
}
