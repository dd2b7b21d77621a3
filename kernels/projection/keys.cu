// Projects every row on a chunk of directions, and stores each projection as a 16-bit key (see key_map.cuh) at
// keys[direction * padded + row].
//
// This is a matrix product with a cheap function applied to its result, and takes most of the time of a search over
// directions. A block owns a run of rows and a group of kGroup directions, so that each loaded value is used kGroup
// times.
#include "../primitives/atomic.cuh"
#include "key_map.cuh"
#include "projection.cuh"

template <class Real, class KeyOf>
DEVICE void key_rows(const Real* panels, int padded, int d, const Real* coefficients, int groups, Key* keys,
                     KeyOf key_of) {
  constexpr int lanes = kWideLanes<Real>;
  const auto [group, begin, end] = tile_share(padded, groups);
  const Real* own = coefficients + coefficient_offset(group * kGroup, 0, d);
  for (int row = begin + block::rank() * lanes; row < end; row += block::size() * lanes) {
    Real sums[kGroup][lanes];
    project_tile(panels, row, own, d, sums);
    UNROLL
    for (int g = 0; g < kGroup; ++g) key_of(group * kGroup + g, sums[g], keys + (group * kGroup + g) * padded + row);
  }
}

KERNEL void even_keys(const float* panels, int padded, int d, const float* coefficients, int groups, Key* keys) {
  key_rows(panels, padded, d, coefficients, groups, keys, [](Index, const float* x, Key* out) {
    const auto key = [=](int lane) { return unsigned(int(even_place(x[lane]))); };
    if constexpr (kOnGpu) {
      *reinterpret_cast<Packet<unsigned, 2>*>(out) = {{key(0) + key(1) * kKeys, key(2) + key(3) * kKeys}};
    } else {
      EACH_LANE
      for (int lane = 0; lane < kWideLanes<float>; ++lane) out[lane] = Key(key(lane));
    }
  });
}

KERNEL void fitted_keys(const double* panels, int padded, int d, const double* coefficients, const double* ramps,
                        int groups, Key* keys) {
  key_rows(panels, padded, d, coefficients, groups, keys, [=](Index direction, const double* x, Key* out) {
    constexpr int lanes = kWideLanes<double>;
    double positions[lanes];
    int offsets[lanes];
    EACH_LANE
    for (int lane = 0; lane < lanes; ++lane) {
      positions[lane] = cell_position(x[lane]);
      offsets[lane] = int(positions[lane]) * kRampWidth;
    }
    const double* own = ramps + direction * kCells * kRampWidth;
    UNROLL
    for (int lane = 0; lane < lanes; ++lane) out[lane] = Key(int(ramp_place(own + offsets[lane], positions[lane])));
  });
}

// Keys the far rows again, from their float64 projections. If even that cannot keep the contract, as when
// huge terms cancel, the direction is marked as `unkeyed`.
KERNEL void far_keys(const double* rows, int d, const int* far_rows, int far_count, const double* directions,
                     int chunk_size, const double* maps, NULLABLE const double* ramps, int padded, Key* keys,
                     Weight* unkeyed) {
  const auto [j, begin, end] = block::share(far_count, chunk_size);
  const KeyMap map = key_map_at(maps, ramps, j);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const Projection projection = project(rows, far_rows[i], directions + j * d, d);
    const double low = map.place(projection.low()), high = map.place(projection.high());
    keys[j * padded + far_rows[i]] = Key(int(low));
    if (high - low > 0.4) concurrent::maximum(&unkeyed[j], 1);
  }
}
