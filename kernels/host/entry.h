// Runs a kernel's grid on the calling thread. Arguments come packed, one in the low bytes of each 8-byte
// slot.
#pragma once
#include <string.h>

#include <utility>

#include "../primitives/block.cuh"

#ifdef _WIN32
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C" __attribute__((visibility("default")))
#endif

template <class T>
T argument_at(const char* slots, size_t place) {
  T value;
  memcpy(&value, slots + 8 * place, sizeof value);
  return value;
}

template <class... Parameters, size_t... Places>
void run_blocks(void (*kernel)(Parameters...), const char* slots, Index blocks, std::index_sequence<Places...>) {
  for (Index index = 0; index < blocks; ++index) {
    block::place = {index, blocks};
    kernel(argument_at<Parameters>(slots, Places)...);
  }
}

template <class... Parameters>
void run_grid(void (*kernel)(Parameters...), const char* slots, Index blocks) {
  run_blocks(kernel, slots, blocks, std::index_sequence_for<Parameters...>());
}

#define EXPORT_KERNEL(name) \
  EXPORTED void launch_##name(const char* slots, Index blocks) { run_grid(name, slots, blocks); }
