// Gradient descent over the unit sphere, with momentum, for the searches in this folder. The whole block runs one
// search.
//
// A depth along a direction is a step function of that direction. Each search smooths it, and says how hard each row
// pulls on the smoothed value. The gradient is then the sum of the rows times their pulls. It all works in float32, on
// whitened rows, and only proposes: the direction that a search ends with is then judged in float64, like any other.
#pragma once
#include "../primitives/reduce.cuh"
#include "../projection/projection.cuh"

inline constexpr float kDescentMomentum = 0.5f;
inline constexpr int kDescentRun = kOnGpu ? 1 : 64;  // rows that a thread takes at once
inline constexpr int kDescentVectors = 4;            // of d floats, in a search's scratch

DEVICE float bell(float x) {
  const float height = 1 / (1 + x * x);
  return height * height;
}

template <int kCount>
DEVICE float sum_of_lanes(const float (&lanes)[kCount]) {
  if constexpr (kCount == 1) {
    return lanes[0];
  } else {
    float halves[kCount / 2];
    EACH_LANE
    for (int i = 0; i < kCount / 2; ++i) halves[i] = lanes[i] + lanes[i + kCount / 2];
    return sum_of_lanes(halves);
  }
}

// The sum of term(i) for i below `length`, which is a multiple of 64. Term i belongs to thread i % size().
template <class Term>
DEVICE float sum_over(int length, Term term) {
  constexpr int kRun = kOnGpu ? 1 : 32;
  float sums[kRun] = {};
  for (Index first = block::rank() * kRun; first < length; first += block::size() * kRun) {
    EACH_LANE
    for (int i = 0; i < kRun; ++i) sums[i] += term(first + i);
  }
  return block::sum(sum_of_lanes(sums));
}

// Entry i of `values`, and of each vector, belongs to thread i % size().
struct Descent {
  const float* columns;  // (d, pitch)
  Index pitch;
  int d;
  float *values, *direction, *velocity, *gradient, *best;

  DEVICE Descent(const float* all_columns, Index column_pitch, int width, float* row_values, float* vectors)
      : columns(all_columns),
        pitch(column_pitch),
        d(width),
        values(row_values),
        direction(vectors),
        velocity(vectors + d),
        gradient(vectors + 2 * d),
        best(vectors + 3 * d) {}

  // Sets off from the query's own direction.
  DEVICE void start(const float* query) const {
    for (int k = block::rank(); k < d; k += block::size()) direction[k] = query[k], velocity[k] = 0;
    normalize(direction);
    block::sync();  // the first direction is written
  }

  // Sets `values` to the projections of the first `length` rows, which is a multiple of 64.
  DEVICE void project_rows(int length) const {
    constexpr int kParts = kOnGpu ? 1 : 4, kEach = kDescentRun / kParts;  // so that the host keeps them in registers
    for (int first = block::rank() * kDescentRun; first < length; first += block::size() * kDescentRun) {
      float sums[kParts][kEach] = {};
      EACH_COLUMN
      for (Index k = 0; k < d; ++k) {
        const float *column = columns + k * pitch + first, factor = direction[k];
        UNROLL
        for (int part = 0; part < kParts; ++part) {
          EACH_LANE
          for (int i = 0; i < kEach; ++i) sums[part][i] = multiply_add(factor, column[part * kEach + i], sums[part][i]);
        }
      }
      UNROLL
      for (int part = 0; part < kParts; ++part) {
        for (int i = 0; i < kEach; ++i) values[first + part * kEach + i] = sums[part][i];
      }
    }
  }

  DEVICE float dot(const float* a, const float* b) const {
    float sum = 0;
    for (int k = block::rank(); k < d; k += block::size()) sum += a[k] * b[k];
    return block::sum(sum);
  }

  DEVICE void copy(const float* from, float* to) const {
    for (int k = block::rank(); k < d; k += block::size()) to[k] = from[k];
  }

  DEVICE void normalize(float* vector) const {
    float most = 0;
    for (int k = block::rank(); k < d; k += block::size()) most = greater(most, magnitude(vector[k]));
    const float gain = 1 / block::most(most);
    for (int k = block::rank(); k < d; k += block::size()) vector[k] *= gain;
    const float shrink = 1 / sqrtf(dot(vector, vector));
    for (int k = block::rank(); k < d; k += block::size()) vector[k] = shrink > 0 ? vector[k] * shrink : k == 0;
  }

  // Takes a step of that length against the gradient, across the direction. `values` holds the rows' pulls, and the
  // gradient is the sum of the rows times those, less `origin` if there is one.
  DEVICE void step(int length, float stride, const float* origin) const {
    constexpr int kColumns = 4, kRun = kLanes<float>;  // a loaded pull serves several columns
    for (int k = 0; k < d; k += kColumns) {
      float sums[kColumns][kRun];
      const float* taken[kColumns];
      UNROLL
      for (int j = 0; j < kColumns; ++j) {
        taken[j] = columns + lesser(k + j, d - 1) * pitch;
        EACH_LANE
        for (int i = 0; i < kRun; ++i) sums[j][i] = 0;
      }
      for (Index first = block::rank() * kRun; first < length; first += block::size() * kRun) {
        UNROLL
        for (int j = 0; j < kColumns; ++j) {
          EACH_LANE
          for (int i = 0; i < kRun; ++i) sums[j][i] = multiply_add(values[first + i], taken[j][first + i], sums[j][i]);
        }
      }
      UNROLL
      for (int j = 0; j < kColumns; ++j) {
        const float sum = block::sum(sum_of_lanes(sums[j]));
        if (k + j < d && (k + j) % block::size() == block::rank()) gradient[k + j] = origin ? sum - origin[k + j] : sum;
      }
    }
    const float along = dot(gradient, direction);
    for (int k = block::rank(); k < d; k += block::size()) gradient[k] -= along * direction[k];
    normalize(gradient);
    for (int k = block::rank(); k < d; k += block::size()) {
      velocity[k] = kDescentMomentum * velocity[k] - gradient[k];
      direction[k] += stride * velocity[k];
    }
    normalize(direction);
    block::sync();  // the new direction is written
  }
};
