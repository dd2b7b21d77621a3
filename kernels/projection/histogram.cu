// Counts the keys in each bucket, and adds the counts up, for several segments of keys at once. A segment holds the
// keys of all the rows on one direction, or as seen from one query.
//
// A block owns a run of one segment. It counts in shared memory, as many buckets at a time as fit, and then adds its
// counts to a global table, which must start at zero.
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"
#include "buckets.cuh"

constexpr int kSharedBuckets = 16384;

// Calls add(key) for each key.
template <class Add>
DEVICE void tally(const Key* keys, int begin, int end, Add add) {
  constexpr int kRun = block::kKeysAtOnce;
  // A GPU loads whole runs only from addresses that are multiples of their size.
  const int ahead =
      kOnGpu ? lesser(end - begin, int((0 - reinterpret_cast<Word>(keys + begin)) / sizeof(Key) % kRun)) : 0;
  if (block::rank() < ahead) add(unsigned(keys[begin + block::rank()]));
  begin += ahead;
  const int whole_end = end - (end - begin) % kRun;
  for (Index i = begin + block::rank() * kRun; i < whole_end; i += block::size() * kRun) {
    if constexpr (kOnGpu) {
      const block::KeyPacket packet(keys + i);
      UNROLL
      for (int turn = 0; turn < kRun; ++turn) add(packet[turn]);
    } else {
      UNROLL
      for (int turn = 0; turn < kRun; ++turn) add(Word(keys[i + turn]));
    }
  }
  for (int i = whole_end + block::rank(); i < end; i += block::size()) add(unsigned(keys[i]));
}

KERNEL void count_keys(const Key* keys, int n, int padded, int segments, int shift, int buckets, int* counts) {
  const auto [segment, begin, end] = block::share(n, segments);
  int* totals = counts + segment * buckets;
  const Key* own = keys + segment * padded;
  if (!kOnGpu) return tally(own, begin, end, [=](Word key) { ++totals[key >> shift]; });

  // A word holds two counts of 16 bits, so a round takes fewer than 2^16 keys.
  constexpr int kRound = 31 * 2048;
  alignas(8) SHARED int local[kSharedBuckets / 2];
  const auto count = [&](unsigned key) { atomic::add(&local[key >> (shift + 1)], key & 1u << shift ? 0x10000 : 1); };
  const bool is_alone = block::count() == segments;
  for (int first = 0; first < buckets; first += kSharedBuckets) {
    const int length = lesser(kSharedBuckets, buckets - first), words = (length + 1) / 2;
    for (int from = begin; from < end; from += kRound) {
      block::for_each(0, words, [&](int w) { local[w] = 0; });
      block::sync();  // the counts are clear
      const int to = lesser(from + kRound, end);
      const unsigned first_key = unsigned(first) << shift, key_count = unsigned(length) << shift;
      if (length == buckets) {
        tally(own, from, to, count);
      } else {
        tally(own, from, to, [&](unsigned key) {
          if (key - first_key < key_count) count(key - first_key);
        });
      }
      block::sync();  // every increment lands before a count is read
      // A block that has the segment to itself adds four counts at a time.
      const int fours = is_alone && buckets % 4 == 0 ? words / 2 : 0;
      block::for_each(0, fours, [&](Index four) {
        const auto pairs = packet_at<2>(reinterpret_cast<const unsigned*>(local) + 2 * four);
        auto sums = packet_at<4>(totals + first + 4 * four);
        UNROLL
        for (int i = 0; i < 4; ++i) sums.items[i] += i % 2 ? pairs.items[i / 2] >> 16 : pairs.items[i / 2] & 0xffff;
        *reinterpret_cast<Packet<int, 4>*>(totals + first + 4 * four) = sums;
      });
      for (int w = 2 * fours + block::rank(); w < words; w += block::size()) {
        const unsigned pair = local[w];
        if (pair & 0xffff) atomic::add(totals + first + 2 * w, pair & 0xffff);
        if (pair >> 16) atomic::add(totals + first + 2 * w + 1, pair >> 16);
      }
      block::sync();  // the counts have been read
    }
  }
}

// A table of 64-bit sums does not fit in shared memory, so these go straight to the global one.
KERNEL void weigh_keys(const Key* keys, const Weight* weights, int n, int padded, int segments, int shift, int buckets,
                       Weight* masses) {
  const auto [segment, begin, end] = block::share(n, segments);
  const Key* own = keys + segment * padded;
  Weight* totals = masses + segment * buckets;
  for (int i = begin + block::rank(); i < end; i += block::size()) atomic::add(&totals[own[i] >> shift], weights[i]);
}

// below[b] = the weight in the buckets before b, for b up to and including `buckets`. A block owns a run of one
// segment's buckets. It adds up the earlier ones itself, which is quicker than to wait for the blocks that own them.
KERNEL void cumulate_buckets(const int* counts, NULLABLE const Weight* masses, int segments, int buckets,
                             Weight* below) {
  const auto [segment, begin, end] = block::share(buckets, segments);
  const Histogram histogram = histogram_at(counts, masses, segment, buckets);
  Weight *own = below + segment * (buckets + 1), earlier = 0;
  for (int b = block::rank(); b < begin; b += block::size()) earlier += histogram.mass(b);
  const Weight start = block::sum(earlier);
  const Histogram part{histogram.counts + begin, masses ? histogram.masses + begin : nullptr};
  Weight* sums = own + begin;
  const Weight total = start + block::scan_in_runs(
                                   end - begin, [=](Index b) { return part.mass(b); },
                                   [=](Index b, Weight before) { sums[b] = start + before; });
  if (block::rank() == 0 && begin < end && end == buckets) own[buckets] = total;
}
