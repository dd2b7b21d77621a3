// The part of CUDA C++ that the kernels use, on top of runtime.cpp.
//
// A kernel is compiled with -fsanitize=thread but is not linked to ThreadSanitizer: the runtime supplies the
// hooks, and so sees every load and store. Shared memory is the library's thread-local block.
#pragma once

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)
#define __shared__ static thread_local

extern "C" {
struct EmulatedIndex {
  unsigned x;
};
EmulatedIndex emulated_thread(), emulated_block(), emulated_block_size(), emulated_grid_size();
void __syncthreads();
unsigned long long emulated_shuffle(unsigned mask, unsigned long long value, int lane);
void emulated_atomic(const void* address, unsigned long size, bool writes);

double fma(double, double, double), fabs(double), sqrt(double), rint(double), copysign(double, double);
double floor(double), ceil(double), exp(double), log(double);
float fmaf(float, float, float), fabsf(float), copysignf(float, float), sqrtf(float);
float fmaxf(float, float), fminf(float, float);
}

#define threadIdx emulated_thread()
#define blockIdx emulated_block()
#define blockDim emulated_block_size()
#define gridDim emulated_grid_size()

#define UNTRACKED __attribute__((no_sanitize("thread"), noinline)) inline

inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline double __longlong_as_double(long long value) { return __builtin_bit_cast(double, value); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int value) { return __builtin_bit_cast(float, value); }
inline int __popc(unsigned value) { return __builtin_popcount(value); }
inline int __clzll(unsigned long long value) { return value ? __builtin_clzll(value) : 64; }
inline int __popcll(unsigned long long value) { return __builtin_popcountll(value); }

template <class T>
UNTRACKED T shuffle(unsigned mask, T value, int lane) {
  static_assert(sizeof(T) == 4 || sizeof(T) == 8);
  unsigned long long bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  bits = emulated_shuffle(mask, bits, lane);
  __builtin_memcpy(&value, &bits, sizeof value);
  return value;
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int flip) {
  return shuffle(mask, value, threadIdx.x % 32 ^ flip);
}

inline unsigned __ballot_sync(unsigned mask, int passes) {
  unsigned bits = unsigned(passes != 0) << threadIdx.x % 32;
  for (int flip = 16; flip > 0; flip /= 2) bits |= __shfl_xor_sync(mask, bits, flip);
  return bits;
}

template <class T>
T __shfl_up_sync(unsigned mask, T value, int step) {
  const int lane = threadIdx.x % 32;
  return shuffle(mask, value, lane >= step ? lane - step : lane);
}

template <class T>
UNTRACKED T __ldcg(const T* at) {
  emulated_atomic(at, sizeof(T), false);
  return *at;
}

#define EMULATED_ATOMIC(name, result)     \
  template <class T>                      \
  UNTRACKED T name(T* to, T value) {      \
    emulated_atomic(to, sizeof(T), true); \
    const T old = *to;                    \
    *to = result;                         \
    return old;                           \
  }

EMULATED_ATOMIC(atomicAdd, old + value)
EMULATED_ATOMIC(atomicMin, value < old ? value : old)
EMULATED_ATOMIC(atomicMax, value > old ? value : old)

UNTRACKED int atomicCAS(int* to, int expected, int value) {
  emulated_atomic(to, sizeof(int), true);
  const int old = *to;
  if (old == expected) *to = value;
  return old;
}

// Calls a kernel on arguments in 8-byte slots, and tells the widths that it declares.
template <int... Places>
struct EmulatedPlaces {};

template <class... Parameters, int... Places>
UNTRACKED void call_with(void (*kernel)(Parameters...), const char* slots, EmulatedPlaces<Places...>) {
  kernel(*reinterpret_cast<const Parameters*>(slots + 8 * Places)...);
}

template <class... Parameters>
UNTRACKED void call(void (*kernel)(Parameters...), const char* slots) {
  call_with(kernel, slots, EmulatedPlaces<__integer_pack(int(sizeof...(Parameters)))...>());
}

template <class... Parameters>
UNTRACKED const char* widths(void (*)(Parameters...)) {
  static constexpr char text[] = {char('0' + sizeof(Parameters))..., 0};
  return text;
}

#define EMULATE(name)                                                   \
  extern "C" void call_##name(const char* slots) { call(name, slots); } \
  extern "C" const char* widths_##name() { return widths(name); }
