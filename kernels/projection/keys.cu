// Projects every row on a chunk of directions, and stores each projection as a 16-bit key (see key_map.cuh) at
// keys[direction * padded + row].
//
// This is a matrix product with a cheap function applied to its result, and takes most of the time of a search over
// directions. A block owns a run of rows and a group of directions, so that each loaded value is used several times.
#include "../primitives/atomic.cuh"
#include "broad_tile.cuh"
#include "key_map.cuh"

// Stores the whole part of each place, or the nearest key that is not in a margin if they `kMayStray` there.
template <bool kMayStray>
DEVICE void store_keys(const float (&places)[kBroadLanes], Key* keys) {
#if !defined(__CUDACC__) && defined(__AVX2__) && !defined(__AVX512F__)
  const auto half = [&](int lane) { return _mm256_cvttps_epi32(_mm256_loadu_ps(places + lane)); };
  __m256i packed = _mm256_permute4x64_epi64(_mm256_packus_epi32(half(0), half(8)), 0xd8);
  if (kMayStray) packed = _mm256_max_epu16(packed, _mm256_set1_epi16(kKeyMargin));
  if (kMayStray) packed = _mm256_min_epu16(packed, _mm256_set1_epi16(short(kKeys - kKeyMargin)));
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(keys), packed);
#else
  const auto key = [&](int lane) { return unsigned(int(kMayStray ? within_margins(places[lane]) : places[lane])); };
  if constexpr (kOnGpu) {
    *reinterpret_cast<Packet<unsigned, 2>*>(keys) = {{key(0) + key(1) * kKeys, key(2) + key(3) * kKeys}};
  } else {
    EACH_LANE
    for (int lane = 0; lane < kBroadLanes; ++lane) keys[lane] = Key(key(lane));
  }
#endif
}

template <bool kIsStraight>
HOT void key_in_single(const float* panels, int padded, int d, const float* coefficients, int groups, Key* keys) {
  const auto [group, begin, end] = tile_share(padded, groups);
  const float* own = coefficients + broad_offset(group * kBroadGroup, 0, d);
  for (int row = begin + block::rank() * kBroadLanes; row < end; row += block::size() * kBroadLanes) {
    float sums[kBroadGroup][kBroadLanes];
    project_broad_tile(panels, row, own, d, sums);
    UNROLL
    for (int g = 0; g < kBroadGroup; ++g) {
      Key* out = keys + (group * kBroadGroup + g) * padded + row;
      float places[kBroadLanes];
      EACH_LANE
      for (int lane = 0; lane < kBroadLanes; ++lane)
        places[lane] = kIsStraight ? straight_place(sums[g][lane]) : even_place(sums[g][lane]);
      store_keys<kIsStraight>(places, out);
    }
  }
}

KERNEL void even_keys(const float* panels, int padded, int d, const float* coefficients, int is_straight, int groups,
                      Key* keys) {
  if (is_straight) {
    key_in_single<true>(panels, padded, d, coefficients, groups, keys);
  } else {
    key_in_single<false>(panels, padded, d, coefficients, groups, keys);
  }
}

KERNEL void fitted_keys(const double* panels, int padded, int d, const double* coefficients, const double* ramps,
                        int groups, Key* keys) {
  constexpr int lanes = kWideLanes<double>;
  const auto [group, begin, end] = tile_share(padded, groups);
  for (int row = begin + block::rank() * lanes; row < end; row += block::size() * lanes) {
    double sums[kGroup][lanes];
    project_tile(panels, row, coefficients + coefficient_offset(group * kGroup, 0, d), d, sums);
    UNROLL
    for (int g = 0; g < kGroup; ++g) {
      double positions[lanes];
      int offsets[lanes];
      EACH_LANE
      for (int lane = 0; lane < lanes; ++lane) {
        positions[lane] = cell_position(sums[g][lane]);
        offsets[lane] = int(positions[lane]) * kRampWidth;
      }
      const double* own = ramps + (group * kGroup + g) * kCells * kRampWidth;
      Key* out = keys + (group * kGroup + g) * padded + row;
      UNROLL
      for (int lane = 0; lane < lanes; ++lane) out[lane] = Key(int(ramp_place(own + offsets[lane], positions[lane])));
    }
  }
}

// Keys the far rows again, from their float64 projections. If even that cannot keep the contract, as when
// huge terms cancel, the direction is marked as `unkeyed`.
KERNEL void far_keys(const double* rows, int d, const int* far_rows, int far_count, const double* directions,
                     int chunk_size, const double* maps, NULLABLE const double* ramps, int is_straight, int padded,
                     Key* keys, Weight* unkeyed) {
  const auto [j, begin, end] = block::share(far_count, chunk_size);
  KeyMap map = key_map_at(maps, ramps, j);
  map.is_straight = is_straight;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const Projection projection = project(rows, far_rows[i], directions + j * d, d);
    const double low = map.place(projection.low()), high = map.place(projection.high());
    keys[j * padded + far_rows[i]] = Key(int(low));
    if (high - low > 0.4) concurrent::maximum(&unkeyed[j], 1);
  }
}
