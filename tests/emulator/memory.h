// Watches every access of a launch, for races, accesses out of bounds and reads of unwritten shared memory.
//
// Two accesses are ordered only if one thread made both, or if a barrier of their one block lies between
// them. Unordered accesses to a byte race, unless both only read or both are atomic.
#pragma once
#include <cstdint>
#include <cstring>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

enum class Access { kRead, kAtomicRead, kAtomicUpdate, kWrite };

class Memory {
 public:
  void add_buffer(uintptr_t start, size_t size) { buffers_.push_back({start, size}); }
  void add_constants(uintptr_t start, size_t size) { constants_.push_back({start, size}); }
  void set_shared(uintptr_t start, size_t size) { shared_ = {start, size}; }

  void start_block() {
    block_start_ = ++epoch_;
    if (shared_.size) memset(reinterpret_cast<void*>(shared_.start), 0xa5, shared_.size);
  }

  void pass_barrier() { ++epoch_; }

  // Returns what is wrong with an access, or null.
  const char* touch(uintptr_t address, size_t size, Access access, unsigned thread) {
    const bool is_shared = shared_.holds(address, size), writes = access >= Access::kAtomicUpdate;
    if (!is_shared && !any_holds(buffers_, address, size)) {
      if (!writes && any_holds(constants_, address, size)) return nullptr;
      return writes ? "a write out of bounds" : "a read out of bounds";
    }
    for (uintptr_t byte = address; byte < address + size; ++byte) {
      History& history = history_of(byte);
      if (is_shared && history.last[int(Access::kWrite)].epoch < block_start_) {
        if (access != Access::kWrite) return "a read of shared memory that this block has not written";
        history = {};
      }
      for (int other = 0; other < 4; ++other) {
        if (kConflicts[int(access)][other] && is_unordered(history.last[other], thread)) {
          return is_shared ? "a race on shared memory" : "a race on global memory";
        }
      }
      Stamp& stamp = history.last[int(access)];
      if (stamp.epoch == 0 || stamp.epoch >= block_start_) {  // another block's stamp stays: it conflicts for good
        stamp = {epoch_, stamp.epoch == epoch_ && stamp.thread != thread ? kSeveral : thread};
      }
    }
    return nullptr;
  }

 private:
  struct Range {
    uintptr_t start = 0;
    size_t size = 0;
    bool holds(uintptr_t address, size_t length) const { return address >= start && address + length <= start + size; }
  };
  struct Stamp {
    uint32_t epoch = 0, thread = 0;
  };
  struct History {
    Stamp last[4];  // by kind of access
  };

  static constexpr unsigned kSeveral = ~0u, kPage = 256;
  static constexpr bool kConflicts[4][4] = {{0, 0, 1, 1}, {0, 0, 0, 1}, {1, 0, 0, 1}, {1, 1, 1, 1}};

  static bool any_holds(const std::vector<Range>& ranges, uintptr_t address, size_t size) {
    for (const Range& range : ranges) {
      if (range.holds(address, size)) return true;
    }
    return false;
  }

  bool is_unordered(Stamp stamp, unsigned thread) const {
    return stamp.epoch != 0 && (stamp.epoch < block_start_ || (stamp.epoch == epoch_ && stamp.thread != thread));
  }

  History& history_of(uintptr_t byte) {
    if (byte / kPage != recent_page_) {
      auto& page = pages_[recent_page_ = byte / kPage];
      if (!page) page = std::make_unique<History[]>(kPage);
      recent_ = page.get();
    }
    return recent_[byte % kPage];
  }

  std::vector<Range> buffers_, constants_;
  Range shared_;
  uint32_t epoch_ = 0, block_start_ = 0;
  std::unordered_map<uintptr_t, std::unique_ptr<History[]>> pages_;
  uintptr_t recent_page_ = 0;
  History* recent_ = nullptr;
};
