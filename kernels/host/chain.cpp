// Runs a chain of launches at each position of a range, with no return to Python in between.
#include "entry.h"

// A chain is a list of words. A launch is its function, its blocks, its number of slots and its number of
// moving slots; then the slots; then four words for each moving one.
struct Moving {
  Index slot, base, stride, period;
};

EXPORTED void run_chain(Index* words, Index length, Index start, Index stop, Index step) {
  for (Index position = start; position < stop; position += step) {
    for (Index* launch = words; launch < words + length; launch += 4 + launch[2] + 4 * launch[3]) {
      Index* slots = launch + 4;
      for (Index i = 0; i < launch[3]; ++i) {
        Moving moving;
        memcpy(&moving, slots + launch[2] + 4 * i, sizeof moving);
        slots[moving.slot] = moving.base + position % moving.period * moving.stride;
      }
      reinterpret_cast<void (*)(const char*, Index)>(launch[0])(reinterpret_cast<const char*>(slots), launch[1]);
    }
  }
}
