// Puts an ensemble's members in order in each lane, and keeps track of which is which.
//
// A wire is one integer: a key that rises with the member's value, and in the low bits the member's number. The key is
// too short to tell all values apart. So where two keys are equal the values are compared, and the rare lane in which
// they differ is put right by itself.
#pragma once
#include "../primitives/sort_members.cuh"
#include "ensemble_values.cuh"

template <class Value>
class MemberOrder {
 public:
  DEVICE MemberOrder(Members<Value> own_values, Members<int> own_wires, int count)
      : values(own_values), wires(own_wires), n(count), member_bits(1) {
    while (n > 1 << member_bits) ++member_bits;
  }

  // Missing values go last. Gives whether any two members of one of this thread's lanes may be equal. If so, each key
  // has become the number of members that are below that one.
  DEVICE bool sort() const {
    const bool are_keys_exact = fill_wires(values);
    sort_members(wires, n, kGreatestInt);
    int ties[kStripLanes];
    each_lane([&](int lane) { ties[lane] = 0; });
    for (int place = 1; place < n; ++place) each_lane([&](int lane) { ties[lane] += equals_previous(place, lane); });
    if (!any_lane([&](int lane) { return ties[lane] > 0; })) return false;
    count_below();
    if (!are_keys_exact) settle_equal_keys();
    return true;
  }

  DEVICE int member(int place, int lane) const { return wires[place][lane] & ((1 << member_bits) - 1); }
  DEVICE int key(int place, int lane) const { return wires[place][lane] >> member_bits; }
  DEVICE bool equals_previous(int place, int lane) const { return key(place, lane) == key(place - 1, lane); }

 private:
  Members<Value> values;
  Members<int> wires;
  int n, member_bits;

  DEVICE Value value(int place, int lane) const { return values[member(place, lane)][lane]; }
  DEVICE void set_key(int place, int lane, int key) const {
    wires[place][lane] = key << member_bits | member(place, lane);
  }

  template <class T>
  DEVICE void find_range(Members<T> members, T* low, T* high) const {
    each_lane([&](int lane) { low[lane] = Comparable<T>::missing(), high[lane] = -Comparable<T>::missing(); });
    for (int i = 0; i < n; ++i) {
      each_lane([&](int lane) {
        const T own = members[i][lane];
        low[lane] = lesser(low[lane], own);
        high[lane] = greater(high[lane], own == Comparable<T>::missing() ? -Comparable<T>::missing() : own);
      });
    }
  }

  // A key is an integer's distance from the least, less as many low bits as do not fit. As the integers stand for
  // floats, the keys are as fine near 0 as skewed data need. Gives whether no bit was lost.
  DEVICE bool fill_wires(Members<int> integers) const {
    int low[kStripLanes], high[kStripLanes], shift[kStripLanes];
    find_range(integers, low, high);
    each_lane([&](int lane) {
      const unsigned range = unsigned(high[lane]) - unsigned(low[lane]);
      const int range_bits = (bits_of(float(int(range / 4 + 1))) >> 23) - 124;  // never too few
      shift[lane] = greater(0, range_bits + member_bits - 32);
    });
    const int bits = member_bits;
    for (int i = 0; i < n; ++i) {
      each_lane([&](int lane) {
        const int own = integers[i][lane];
        const unsigned key = own == kGreatestInt ? ~0u : (unsigned(own) - unsigned(low[lane])) >> shift[lane];
        wires[i][lane] = int((key << bits) + (1u << 31 | i));
      });
    }
    return !any_lane([&](int lane) { return shift[lane] > 0; });
  }

  // Doubles are moved towards 0 and scaled, so that floats tell most of them apart.
  DEVICE bool fill_wires(Members<double> doubles) const {
    double low[kStripLanes], high[kStripLanes], origin[kStripLanes], gain[kStripLanes];
    find_range(doubles, low, high);
    each_lane([&](int lane) {
      origin[lane] = clamp(0.0, low[lane], high[lane]);
      gain[lane] = 1 / greater(0x1p-1000, greater(high[lane] - origin[lane], origin[lane] - low[lane]));
    });
    for (int i = 0; i < n; ++i) {
      each_lane([&](int lane) {
        const int own = Comparable<int>::of(bits_of(float((doubles[i][lane] - origin[lane]) * gain[lane])));
        wires[i][lane] = Comparable<int>::is_finite(own) ? own : kGreatestInt;
      });
    }
    fill_wires(wires);
    return false;
  }

  // Fetches the value at one place in each lane.
  DEVICE void gather(int place, Value* found) const {
    unsigned offsets[kStripLanes];
    each_lane([&](int lane) { offsets[lane] = member(place, lane) * kStripPoints + lane; });
    each_lane([&](int lane) { found[lane] = values.first[offsets[lane]]; });
  }

  DEVICE void count_below() const {
    int previous[kStripLanes], below[kStripLanes];
    each_lane([&](int lane) { previous[lane] = key(0, lane), below[lane] = 0; });
    for (int place = 0; place < n; ++place) {
      each_lane([&](int lane) {
        below[lane] = key(place, lane) == previous[lane] ? below[lane] : place;
        previous[lane] = key(place, lane), set_key(place, lane, below[lane]);
      });
    }
  }

  // Afterwards two keys are equal only if the values are. A clash is a place whose key, but not its value, is that of
  // the place before.
  DEVICE void settle_equal_keys() const {
    Value previous[kStripLanes], current[kStripLanes];
    int first_clash[kStripLanes], last_clash[kStripLanes];
    each_lane([&](int lane) { first_clash[lane] = n, last_clash[lane] = -1; });
    gather(0, previous);
    for (int place = 1; place < n; ++place) {
      gather(place, current);
      each_lane([&](int lane) {
        const bool is_clash = (key(place, lane) < place) & (current[lane] != previous[lane]);
        first_clash[lane] = lesser(first_clash[lane], is_clash ? place : n);
        last_clash[lane] = is_clash ? place : last_clash[lane], previous[lane] = current[lane];
      });
    }
    for (int lane = 0; lane < kStripLanes; ++lane) {
      for (int place = first_clash[lane]; place <= last_clash[lane]; ++place) {
        if (key(place, lane) < place) place = mend(lane, key(place, lane));
      }
    }
  }

  // Sorts the run of equal keys that starts at `begin` by its values, and counts again. Gives where the run ends.
  DEVICE int mend(int lane, int begin) const {
    int end = begin + 1;
    while (end < n && key(end, lane) == begin) ++end;
    for (int gap = end - begin; gap > 1;) {  // Shell's sort
      gap = gap / 3 + 1;
      for (int place = begin + gap; place < end; ++place) insert(lane, begin, place, gap);
    }
    for (int place = begin + 1; place < end; ++place)
      set_key(place, lane, value(place, lane) == value(place - 1, lane) ? key(place - 1, lane) : place);
    return end;
  }

  DEVICE void insert(int lane, int begin, int place, int gap) const {
    const int wire = wires[place][lane];
    const Value own = value(place, lane);
    for (; place - gap >= begin && own < value(place - gap, lane); place -= gap)
      wires[place][lane] = wires[place - gap][lane];
    wires[place][lane] = wire;
  }
};
