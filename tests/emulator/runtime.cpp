// Runs a grid: blocks one after another in shuffled order, and a block's threads as fibres that switch, in
// shuffled order, at barriers and warp intrinsics. The first fault ends the launch.
#include <link.h>
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "memory.h"

namespace {

constexpr size_t kStackBytes = 64 * 1024;
constexpr unsigned kMostThreads = 1024;

enum class State { kReady, kAtBarrier, kAtShuffle, kDone };

struct Fibre {
  jmp_buf context;
  State state;
  uint64_t offered, received;
  int source_lane;
};

Fibre fibres[kMostThreads];
alignas(64) char stacks[kMostThreads][kStackBytes];
jmp_buf scheduler;
bool fibres_exist;
unsigned current, block_index, block_size, grid_size;
void (*kernel)(const char*);
const char* arguments;
Memory memory;
std::string fault;
std::mt19937 shuffler(1);

// _setjmp and _longjmp switch stacks with no system call, unlike swapcontext.
void pause(State state) {
  fibres[current].state = state;
  if (!_setjmp(fibres[current].context)) _longjmp(scheduler, 1);
}

void resume(unsigned thread) {
  current = thread;
  if (!_setjmp(scheduler)) _longjmp(fibres[thread].context, 1);
}

void fibre_main() {
  for (;;) {
    pause(State::kDone);
    kernel(arguments);
  }
}

void create_fibres() {
  for (current = 0; current < kMostThreads; ++current) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[current], 0, kStackBytes};
    makecontext(&context, fibre_main, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
  }
}

void fail(const std::string& what) {
  fault = what + ", in thread " + std::to_string(current) + " of block " + std::to_string(block_index);
  pause(State::kDone);
}

void track(const void* address, size_t size, Access access) {
  if (size_t(static_cast<const char*>(address) - stacks[current]) < kStackBytes) return;
  if (const char* problem = memory.touch(uintptr_t(address), size, access, current)) fail(problem);
}

// Runs a warp until each of its lanes has finished or reached a barrier.
void run_warp(unsigned first) {
  unsigned lanes[32];
  std::iota(lanes, lanes + 32, first);
  std::shuffle(lanes, lanes + 32, shuffler);
  while (fault.empty()) {
    int waiting = 0;
    for (unsigned thread : lanes) {
      if (fibres[thread].state == State::kReady && fault.empty()) resume(thread);
      waiting += fibres[thread].state == State::kAtShuffle;
    }
    if (waiting == 0 || !fault.empty()) return;
    if (waiting < 32) fault = "only part of a warp reached a warp intrinsic";
    for (unsigned thread : lanes) {
      fibres[thread].received = fibres[first + fibres[thread].source_lane].offered;
      fibres[thread].state = State::kReady;
    }
  }
}

void run_block() {
  std::vector<unsigned> warps(block_size / 32);
  std::iota(warps.begin(), warps.end(), 0);
  memory.start_block();
  do {
    for (unsigned thread = 0; thread < block_size; ++thread) fibres[thread].state = State::kReady;
    std::shuffle(warps.begin(), warps.end(), shuffler);
    for (unsigned warp : warps) run_warp(32 * warp);
    const auto differs = [](const Fibre& fibre) { return fibre.state != fibres[0].state; };
    if (fault.empty() && std::any_of(fibres, fibres + block_size, differs))
      fault = "only part of a block reached a barrier";
    memory.pass_barrier();
  } while (fault.empty() && fibres[0].state == State::kAtBarrier);
}

// Tells `memory` where the kernel's library has its constants and its shared memory.
int map_library(dl_phdr_info* library, size_t, void*) {
  const ElfW(Phdr)* first = library->dlpi_phdr, *last = first + library->dlpi_phnum;
  const auto holds_kernel = [&](const ElfW(Phdr) & part) {
    return part.p_type == PT_LOAD && uintptr_t(kernel) - library->dlpi_addr - part.p_vaddr < part.p_memsz;
  };
  if (std::none_of(first, last, holds_kernel)) return 0;
  for (const auto* part = first; part != last; ++part) {
    if (part->p_type == PT_LOAD) memory.add_constants(library->dlpi_addr + part->p_vaddr, part->p_memsz);
    if (part->p_type == PT_TLS) memory.set_shared(uintptr_t(library->dlpi_tls_data), part->p_memsz);
  }
  return 1;
}

}  // namespace

extern "C" {

// `buffers` has the start and the size of each array that was passed. Returns the fault, or "".
const char* emulate(void (*entry)(const char*), const char* slots, unsigned blocks, unsigned threads,
                    const uint64_t* buffers, int buffer_count) {
  if (!fibres_exist || !fault.empty()) create_fibres();  // a fault leaves them in the middle of a kernel
  fibres_exist = true;
  fault.clear();
  kernel = entry, arguments = slots, grid_size = blocks, block_size = threads;
  memory = Memory();
  memory.add_constants(uintptr_t(slots), 4096);
  dl_iterate_phdr(map_library, nullptr);
  for (int i = 0; i < buffer_count; ++i) memory.add_buffer(buffers[2 * i], buffers[2 * i + 1]);

  std::vector<unsigned> order(blocks);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), shuffler);
  for (size_t i = 0; i < blocks && fault.empty(); ++i) block_index = order[i], run_block();
  return fault.c_str();
}

unsigned emulated_thread() { return current; }
unsigned emulated_block() { return block_index; }
unsigned emulated_block_size() { return block_size; }
unsigned emulated_grid_size() { return grid_size; }

void __syncthreads() { pause(State::kAtBarrier); }

uint64_t emulated_shuffle(unsigned mask, uint64_t value, int lane) {
  if (mask != 0xffffffffu) fail("a warp intrinsic names only part of a warp");
  fibres[current].offered = value, fibres[current].source_lane = lane;
  pause(State::kAtShuffle);
  return fibres[current].received;
}

void emulated_atomic(const void* address, size_t size, bool writes) {
  track(address, size, writes ? Access::kAtomicUpdate : Access::kAtomicRead);
}

#define HOOKS(size)                                                    \
  void __tsan_read##size(void* at) { track(at, size, Access::kRead); } \
  void __tsan_write##size(void* at) { track(at, size, Access::kWrite); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) void __tsan_read_range(void* at, size_t size) {
  track(at, size, Access::kRead);
}
void __tsan_write_range(void* at, size_t size) { track(at, size, Access::kWrite); }
void __tsan_init() {}
}
