// Runs translated PTX a warp at a time, and counts its work.
//
// Each lane has the number of its next basic block. The lanes with the least number run that block together, so lanes
// that have parted meet again where their paths join. A GPU's scheduler does much the same, but need not.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <limits>

using Word = unsigned long long;
using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using u128 = unsigned __int128;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
using s128 = __int128;
using b8 = u8;
using b16 = u16;
using b32 = u32;
using b64 = u64;
using f16 = _Float16;
using f32 = float;
using f64 = double;
using pred = bool;

#define INLINE static inline __attribute__((always_inline))

// As in driver.py.
struct Grid {
  Word blocks, threads, block;
  void** arguments;
  Word instructions, warp_instructions, float64, global_atomics, shared_atomics, bytes, sectors;
};

struct Warp {
  u32 next[32], members[32], offered[32], sources[32], taken[32], in_range[32], votes, voters;
  int first_thread;
  void* threads;
};

using Step = void (*)(Warp&, u32);
constexpr u32 kAtExchange = 1 << 28, kAtBarrier = 2 << 28, kFinished = 3 << 28;  // added to a block's number
constexpr int kMostTouches = 4096, kSectorBytes = 32;

static Grid grid;
static const char* fault;
alignas(16) static u8 shared_memory[1 << 20];
static Word thread_memory, thread_bytes;
static Word touched[kMostTouches][32];  // the sector of each lane's access to global memory, or 0

static u32 fail(const char* reason) {
  fault = reason;
  return kFinished;
}

// ---- Values

template <class T>
INLINE T as(Word word) {
  T value;
  __builtin_memcpy(&value, &word, sizeof value);
  return value;
}

template <class T>
INLINE Word word_of(T value) {
  return Word(value);  // a signed value is extended
}
INLINE Word word_of(f16 value) { return __builtin_bit_cast(u16, value); }
INLINE Word word_of(f32 value) { return value == value ? __builtin_bit_cast(u32, value) : 0x7fffffff; }
INLINE Word word_of(f64 value) { return __builtin_bit_cast(u64, value); }

// What -ftz does: it touches float32 alone.
template <class T>
INLINE T flushed(T value) {
  return value;
}
INLINE f32 flushed(f32 value) { return std::fabs(value) < 0x1p-126f ? std::copysign(0.0f, value) : value; }

template <class Whole>
INLINE Whole saturated(f64 value) {
  using Limits = std::numeric_limits<Whole>;
  if (value != value) return sizeof(Whole) == 8 ? Whole(1ull << 63) : 0;
  return value >= f64(Limits::max()) ? Limits::max() : value <= f64(Limits::min()) ? Limits::min() : Whole(value);
}

INLINE f32 narrow_rm(f64 value) { return f32(value) > value ? std::nextafter(f32(value), -INFINITY) : f32(value); }
INLINE f32 narrow_rp(f64 value) { return -narrow_rm(-value); }
INLINE f32 narrow_rz(f64 value) { return value < 0 ? narrow_rp(value) : narrow_rm(value); }

template <class T>
INLINE T shift_left(T value, u32 count) {
  return count < 8 * sizeof value ? T(u64(value) << count) : 0;
}

template <class T>
INLINE T shift_right(T value, u32 count) {
  return count < 8 * sizeof value ? value >> count : -T(value < 0);
}

template <class T>
INLINE int leading_zeros(T value) {
  return 8 * sizeof value - (value ? 64 - __builtin_clzll(value) : 0);
}

template <class T>
INLINE T reversed_bits(T value) {
  T reversed = 0;
  for (unsigned bit = 0; bit < 8 * sizeof value; ++bit) reversed = reversed << 1 | (value >> bit & 1);
  return reversed;
}

template <class T>
INLINE T extract_bits(T value, u8 first, u8 count) {
  const int width = 8 * sizeof value, end = std::min(first + count, width);
  return count ? shift_right(shift_left(value, width - end), width - end + first) : 0;
}

template <class T>
INLINE T insert_bits(T field, T into, u8 first, u8 count) {
  const T mask = shift_left(T(shift_left(T(1), count) - 1), first);
  return (into & ~mask) | (shift_left(field, first) & mask);
}

INLINE u32 permute_bytes(u32 low, u32 high, u32 choices) {
  u32 result = 0;
  for (int k = 0; k < 4; ++k, choices >>= 4) {
    const s8 byte = s8((u64(high) << 32 | low) >> 8 * (choices & 7));
    result |= u32(u8(choices & 8 ? byte >> 7 : byte)) << 8 * k;
  }
  return result;
}

// ---- Memory

INLINE void copy(Word to, Word from, int size) { memcpy((void*)to, (void*)from, size); }
INLINE bool is_shared(Word address) { return address - Word(shared_memory) < sizeof shared_memory; }

INLINE Word aligned(Word address, int size) {
  if (address % size) fault = "a misaligned address";
  return address;
}

INLINE Word touch(int instruction, int lane, Word address, int size) {
  if (is_shared(address) || address - thread_memory < thread_bytes) return address;
  touched[instruction][lane] = address / kSectorBytes, grid.bytes += size;
  return address;
}

INLINE void count_atomic(void* address) { ++(is_shared(Word(address)) ? grid.shared_atomics : grid.global_atomics); }

static __attribute__((noinline)) void count_block(u32 lanes, int instructions, int float64, int touches) {
  const int active = __builtin_popcount(lanes);
  grid.instructions += instructions * active, grid.float64 += float64 * active, grid.warp_instructions += instructions;
  for (int instruction = 0; instruction < touches; ++instruction) {
    Word *sectors = touched[instruction], highest = 0, last = 0;
    for (int lane = 0; lane < 32; last = sectors[lane++]) {
      const Word sector = sectors[lane];
      if (!sector || sector == last) continue;
      grid.sectors += sector > highest || std::find(sectors, sectors + lane, sector) == sectors + lane;
      highest = std::max(highest, sector);
    }
    memset(sectors, 0, sizeof touched[0]);
  }
}

// ---- Warps

enum class Shuffle { up, down, bfly, idx };

INLINE void offer(Warp& warp, int lane, Shuffle mode, u32 value, u32 amount, u32 limits) {
  const int step = amount & 31, segment = limits >> 8 & 31, bound = (lane & segment) | (limits & 31 & ~segment);
  const int source = mode == Shuffle::up ? lane - step : mode == Shuffle::down ? lane + step : mode == Shuffle::bfly ? lane ^ step : (lane & segment) | (step & ~segment);
  warp.in_range[lane] = mode == Shuffle::up ? source >= bound : source <= bound;
  warp.offered[lane] = value, warp.sources[lane] = warp.in_range[lane] ? source : lane;
}

static void exchange(Warp& warp) {
  u32 at_barrier = 0;
  warp.voters = warp.votes = 0;
  for (int lane = 0; lane < 32; ++lane) {
    at_barrier |= u32((warp.next[lane] & kFinished) == kAtBarrier) << lane;
    warp.voters |= u32(warp.next[lane] < kAtBarrier) << lane, warp.votes |= (warp.offered[lane] & 1) << lane;
  }
  warp.votes &= warp.voters;
  for (int lane = 0; lane < 32; ++lane) {
    if (warp.next[lane] >= kAtBarrier) continue;
    if (warp.members[lane] & at_barrier) fault = "a lane of a warp's exchange is at a barrier";
    warp.taken[lane] = warp.voters >> warp.sources[lane] & 1 ? warp.offered[warp.sources[lane]] : 0xa5a5a5a5;
    warp.next[lane] -= kAtExchange;
  }
}

// Runs it until every lane has finished or is at a barrier, and lets the latter go. Returns whether there are any.
static __attribute__((optimize("O3"))) bool run_warp(Warp& warp, const Step* steps) {
  while (!fault) {
    u32 least = ~0u, lanes = 0;
    for (u32 next : warp.next) least = next < least ? next : least;
    if (least >= kAtBarrier) {
      for (u32& next : warp.next) next -= next < kFinished ? kAtBarrier : 0;
      return least < kFinished;
    }
    for (int lane = 0; lane < 32; ++lane) lanes |= u32(warp.next[lane] == least) << lane;
    least < kAtExchange ? steps[least](warp, lanes) : exchange(warp);
  }
  return false;
}

// Returns what went wrong, or null.
static const char* run_grid(Grid* launch, const Step* steps, u32 first_step, Word bytes_a_thread, Word shared_bytes) {
  grid = *launch, fault = nullptr;
  const int warp_count = (grid.threads + 31) / 32;
  thread_bytes = 32 * warp_count * bytes_a_thread, thread_memory = Word(aligned_alloc(16, thread_bytes));
  static Warp warps[32];
  for (grid.block = 0; grid.block < grid.blocks && !fault; ++grid.block) {
    memset(shared_memory, 0xa5, shared_bytes);
    for (Word thread = 0; thread < 32u * warp_count; ++thread) {
      Warp& warp = warps[thread / 32];
      warp.next[thread % 32] = thread < grid.threads ? first_step : kFinished;
      warp.first_thread = thread / 32 * 32, warp.threads = (void*)(thread_memory + warp.first_thread * bytes_a_thread);
    }
    for (bool goes_on = true; goes_on;) {
      goes_on = false;
      for (int w = warp_count - 1; w >= 0; --w) goes_on |= run_warp(warps[w], steps);
    }
  }
  free((void*)thread_memory);
  *launch = grid;
  return fault;
}
