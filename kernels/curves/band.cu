// Band depth (Lopez-Pintado and Romo, 2009): how many pairs of curves hold a query between them at every grid point.
//
// Each curve gets two bit masks over the grid, for where it is above the query and where it is below. A pair's band
// holds the query unless the two clash, by being both above it or both below somewhere. If nearly all curves are on one
// side at some grid point, only the exceptions are tried against every other. If not, a hash table tallies the curves
// whose masks are equal, or are each other's mirror images.
//
// Call a grid point live if some curve differs from the query there. Call a curve strict if it differs from the query
// at every live point, and loose if not. Two strict curves make a band only if they are mirror images, so the tallies
// count those pairs. A few loose curves are tried against every other. If there are many, as in rounded data, the
// distinct masks are sorted by their sides at a few telling points, and cut into chunks. Most pairs of chunks then
// clash in the bits that all of a chunk's masks have in common, and are never opened.
//
// A query's masks are (words, 2, n), with above before below. A block owns a run of curves for one word of one query's
// masks, and then one query.
#include "../primitives/atomic.cuh"
#include "../primitives/compact.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"

constexpr int kWordBits = 64;
constexpr int kBandChunk = 16;
constexpr int kFewLoose = 24;  // trying so many against all takes as long as sorting
constexpr int kMostTellingPoints = 9;
constexpr int kTellingRun = 16, kMostTellingRuns = 16, kCurvesARun = 128;  // the sample that chooses such points
constexpr int kFewExceptions = 100, kCurvesAnException = 32;

// Fills the words of a tile of `count` grid points, from word `first_word` on, for the `batch` queries in `chosen`. One
// block takes a run of the curves, one word and one query.
KERNEL void mark_sides(const double* segments, int n, const double* queries, int m, int count, const int* chosen,
                       int batch, int first_word, int words, Word* masks) {
  const int own_words = (count + kWordBits - 1) / kWordBits;
  const auto [segment, begin, end] = block::share(n, Index(own_words) * batch);
  const Index word = segment / batch, q = segment % batch;
  const int query = chosen[q], bits = lesser(kWordBits, int(count - word * kWordBits));
  Word* own = masks + (q * words + first_word + word) * 2 * n;
  constexpr int kRun = kOnGpu ? 1 : 32;
  for (int start = begin + block::rank() * kRun; start < end; start += block::size() * kRun) {
    const auto mark = [&](int length) {
      Word above[kRun] = {}, below[kRun] = {};
      for (int bit = 0; bit < bits; ++bit) {
        const Index t = word * kWordBits + bit;
        const double value = queries[t * m + query], *row = segments + t * n + start;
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
  DEVICE Word clash(Index word, Index i, const Sides& others, Index j) const {
    return (at(word, 0, i) & others.at(word, 0, j)) | (at(word, 1, i) & others.at(word, 1, j));
  }
  DEVICE bool clashes(Index i, const Sides& others, Index j, int word = 0) const {
    while (word < words && !clash(word, i, others, j)) ++word;
    return word < words;
  }

  // Of a curve and its mirror image, one has side 0 and the other side 1. The masks of their sides are equal.
  DEVICE int side(int i) const {
    int word = 0;
    while (word + 1 < words && at(word, 0, i) == at(word, 1, i)) ++word;
    return at(word, 0, i) < at(word, 1, i);
  }
};

// Sets each curve's mark to whether it is loose, and returns whether any grid point is live.
DEVICE bool mark_loose(const Sides sides, int* is_loose) {
  for (int i = block::rank(); i < sides.n; i += block::size()) is_loose[i] = 0;
  Word any_live = 0;
  for (int word = 0; word < sides.words; ++word) {
    Word live = 0;
    for (int i = block::rank(); i < sides.n; i += block::size()) live |= sides.at(word, 0, i) | sides.at(word, 1, i);
    live = block::reduce(live, [](Word a, Word b) { return a | b; });
    for (int i = block::rank(); i < sides.n; i += block::size()) {
      is_loose[i] |= (sides.at(word, 0, i) | sides.at(word, 1, i)) != live;
    }
    any_live |= live;
  }
  return any_live != 0;
}

// The first curve to reach a slot leads those like it. Its two tallies count the equal ones and the mirror images.
DEVICE void tally_masks(const Sides sides, int slots, int* leaders, int* tallies) {
  for (int i = block::rank(); i < sides.n; i += block::size()) {
    const int side = sides.side(i);
    Word hash = 0;
    for (int word = 0; word < sides.words; ++word) {
      hash = (hash ^ (sides.at(word, side, i) + 5 * sides.at(word, 1 - side, i))) * 0x9e3779b97f4a7c15ull;
      hash ^= hash >> 32;
    }
    for (Word slot = hash * 0x9e3779b97f4a7c15ull >> 32;; ++slot) {
      const int found = atomic::replace(&leaders[slot & (slots - 1)], -1, i), leader = found < 0 ? i : found;
      const int is_mirrored = found < 0 ? 0 : side ^ sides.side(leader);
      int word = found < 0 ? sides.words : 0;
      while (word < sides.words && sides.at(word, 0, i) == sides.at(word, is_mirrored, leader) &&
             sides.at(word, 1, i) == sides.at(word, 1 - is_mirrored, leader)) {
        ++word;
      }
      if (word < sides.words) continue;
      atomic::add(&tallies[2 * Index(leader) + is_mirrored], 1);
      break;
    }
  }
}

// Returns this thread's share of the pairs with a marked curve that do not clash.
DEVICE Weight try_each_marked(const Sides sides, const int* is_marked) {
  Weight count = 0;
  for (int i = 0; i < sides.n; ++i) {
    if (!is_marked[i]) continue;
    block::for_each_where(
        0, sides.n, [=](Index j) { return flag((sides.clash(0, i, sides, j) == 0) & ((j > i) | (is_marked[j] == 0))); },
        [&](int j) { count += !sides.clashes(i, sides, j, 1); });
  }
  return count;
}

// Returns the grid point in [begin, end) at which most pairs clash, in a sample of some runs of the curves.
DEVICE int telling_point(const Sides sides, int begin, int end, int runs) {
  const Index step = sides.n / runs;
  Weight best = 0;
  for (int t = begin + block::rank(); t < end; t += block::size()) {
    Word above = 0, below = 0;
    for (Index first = 0; first < runs * step; first += step) {
      EACH_LANE_SUM(above, below)
      for (int i = 0; i < kTellingRun; ++i) {
        above += sides.at(t / kWordBits, 0, first + i) >> t % kWordBits & 1;
        below += sides.at(t / kWordBits, 1, first + i) >> t % kWordBits & 1;
      }
    }
    best = greater(best, Weight((above * above + below * below) << 32 | Word(t)));
  }
  return int(block::most(best) & 0x7fffffff);
}

// Marks the curves that are not on the commoner side of the query at its most telling point, and returns their number.
// Every pair that holds the query has one of them.
DEVICE int mark_exceptions(const Sides sides, int points, int* is_exception) {
  const int t = telling_point(sides, 0, points, lesser(kMostTellingRuns, sides.n / kCurvesARun));
  int above = 0, below = 0;
  for (int i = block::rank(); i < sides.n; i += block::size()) {
    above += int(sides.at(t / kWordBits, 0, i) >> t % kWordBits & 1);
    below += int(sides.at(t / kWordBits, 1, i) >> t % kWordBits & 1);
  }
  above = block::sum(above), below = block::sum(below);
  for (int i = block::rank(), n = sides.n; i < n; i += block::size()) {
    is_exception[i] = int(~sides.at(t / kWordBits, below > above, i) >> t % kWordBits & 1);
  }
  block::sync();  // the marks are visible
  return sides.n - greater(above, below);
}

// Appends to each curve's key a digit in base 3 for each of some telling points, and returns 3 to the power of their
// number, which is under `most`. A mirror image has the complementary digits.
DEVICE int append_digits(const Sides sides, int points, int most, int* keys) {
  int digits = 0, span = 1;
  while (digits < lesser(points, kMostTellingPoints) && 3 * span < most) ++digits, span *= 3;
  for (Index digit = 0; digit < digits; ++digit) {
    const int t = telling_point(sides, int(digit * points / digits), int((digit + 1) * points / digits), 1);
    const Word *above = sides.masks + Index(t / kWordBits) * 2 * sides.n, *below = above + sides.n;
    for (int i = block::rank(); i < sides.n; i += block::size()) {
      keys[i] = 3 * keys[i] + 1 + int((above[i] >> t % kWordBits & 1) - (below[i] >> t % kWordBits & 1));
    }
  }
  return span;
}

// The distinct masks in order of their keys, the loose ones first. Those that fill up the last chunk weigh nothing.
struct MaskChunks {
  Word *masks, *common;  // (words, 2, room), and (words, 2, room / kBandChunk)
  int* weights;
  int room, words;

  // Returns how many are loose, and sets `length` to how many there are. `keys` holds the marks of loose curves.
  DEVICE int fill(const Sides sides, int points, const int* tallies, int* keys, int slots, int* edges, int& length) {
    for (int i = block::rank(); i < sides.n; i += block::size()) keys[i] = 1 - keys[i];
    const int span = append_digits(sides, points, slots / 2, keys);
    const auto for_each_distinct = [&](auto act) {
      for (int i = block::rank(); i < sides.n; i += block::size()) {
        if (tallies[2 * Index(i)]) act(i, 0, keys[i]);
        if (tallies[2 * Index(i) + 1]) act(i, 1, (keys[i] < span ? span : 3 * span) - 1 - keys[i]);
      }
    };
    for (int key = block::rank(); key <= 2 * span; key += block::size()) edges[key] = 0;
    block::sync();  // the counts are clear
    for_each_distinct([&](int, int, int key) { atomic::add(edges + 1 + key, 1); });
    block::sync();  // every mask is counted
    block::running_sums(edges, 2 * span + 1);
    block::sync();  // each key's edge is where its masks start
    for_each_distinct([&](int i, int is_mirrored, int key) {
      const Index place = atomic::add(edges + key, 1);
      weights[place] = tallies[2 * Index(i) + is_mirrored];
      for (Index row = 0; row < 2 * words; ++row)
        masks[row * room + place] = sides.masks[(row ^ is_mirrored) * sides.n + i];
    });
    block::sync();  // and now where they end
    length = edges[2 * span - 1];
    for (int place = length + block::rank(); place < chunk_count(length) * kBandChunk; place += block::size()) {
      weights[place] = 0;
      for (Index row = 0; row < 2 * words; ++row) masks[row * room + place] = ~Word(0);
    }
    block::sync();  // the last chunk is full
    for (Index row = 0; row < 2 * words; ++row) {
      for (Index chunk = block::rank(); chunk < chunk_count(length); chunk += block::size()) {
        Word bits = ~Word(0);
        for (int i = 0; i < kBandChunk; ++i) bits &= masks[row * room + chunk * kBandChunk + i];
        common[row * (room / kBandChunk) + chunk] = bits;
      }
    }
    block::sync();  // the common bits are known
    return edges[span - 1];
  }

  static DEVICE int chunk_count(int length) { return (length + kBandChunk - 1) / kBandChunk; }

  // Returns the weight of the masks after mask i, in the chunk from `first`, that do not clash with it.
  DEVICE int partners(int i, int first) const {
    const Sides sorted{masks, room, words};
    Word clashes[kBandChunk] = {};
    for (int word = 0; word < words; ++word) {
      for (int j = 0; j < kBandChunk; ++j) clashes[j] |= sorted.clash(word, i, sorted, Index(first) + j);
      if (word % 4 < 3) continue;
      int is_open = 0;
      for (int j = 0; j < kBandChunk; ++j) is_open |= clashes[j] == 0;
      if (!is_open) return 0;
    }
    int weight = 0;
    for (int j = 0; j < kBandChunk; ++j) weight += weights[first + j] & -int((clashes[j] == 0) & (first + j > i));
    return weight;
  }

  // Returns this thread's share of the pairs with a loose curve that do not clash.
  DEVICE Weight pairs(int loose, int length) const {
    const Sides sorted{masks, room, words}, chunks{common, room / kBandChunk, words};
    Weight count = 0;
    for (int i = block::rank(); i < loose; i += block::size()) {
      if (weights[i] > 1 && !sorted.clashes(i, sorted, i)) count += Weight(weights[i]) * (weights[i] - 1) / 2;
    }
    for (int own = 0; own < chunk_count(loose); ++own) {
      block::for_each_where(
          own, chunk_count(length), [=](Index other) { return flag(chunks.clash(0, own, chunks, other) == 0); },
          [&](int other) {
            if (chunks.clashes(own, chunks, other, 1)) return;
            for (int i = own * kBandChunk; i < lesser(loose, (own + 1) * kBandChunk); ++i) {
              if (!sorted.clashes(i, chunks, other)) count += Weight(weights[i]) * partners(i, other * kBandChunk);
            }
          });
    }
    return count;
  }
};

// One block takes one query. Its `scratch` is `slots` leaders, (n, 2) tallies, n marks of loose curves and `room`
// weights, where `room` is n rounded up to whole chunks. Its `sorted` has the masks and the common bits of those
// chunks.
KERNEL void count_bands(const Word* masks, int n, int points, int words, int slots, int room, int* scratch,
                        Word* sorted, Weight* counts) {
  const Index q = block::index();
  const Sides sides{masks + q * words * 2 * n, n, words};
  int *leaders = scratch + q * (slots + 3 * Index(n) + room), *tallies = leaders + slots,
      *is_loose = tallies + 2 * Index(n);
  if (n >= kCurvesARun && mark_exceptions(sides, points, is_loose) <= lesser(kFewExceptions, n / kCurvesAnException)) {
    const Weight count = block::sum(try_each_marked(sides, is_loose));
    if (block::rank() == 0) counts[q] = count;
    return;
  }
  for (Index i = block::rank(); i < slots; i += block::size()) leaders[i] = -1;
  for (Index i = block::rank(); i < 2 * Index(n); i += block::size()) tallies[i] = 0;
  if (!mark_loose(sides, is_loose)) {  // every curve is the query
    if (block::rank() == 0) counts[q] = Weight(n) * (n - 1) / 2;
    return;
  }
  tally_masks(sides, slots, leaders, tallies);
  int loose = 0;
  for (int i = block::rank(); i < n; i += block::size()) loose += is_loose[i];
  loose = block::sum(loose);

  Weight count = 0;
  for (Index i = block::rank(); i < n; i += block::size()) {
    count += Weight(tallies[2 * i]) * (tallies[2 * i + 1] & (is_loose[i] - 1));
  }
  if (loose <= kFewLoose) {
    count += try_each_marked(sides, is_loose);
  } else {
    Word* own = sorted + q * words * 2 * (room + room / kBandChunk);
    MaskChunks chunks{own, own + Index(words) * 2 * room, is_loose + n, room, words};
    int length = 0;
    loose = chunks.fill(sides, points, tallies, is_loose, slots, leaders, length);
    count += chunks.pairs(loose, length);
  }
  count = block::sum(count);
  if (block::rank() == 0) counts[q] = count;
}
