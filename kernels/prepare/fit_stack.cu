// Fits the working coordinates and the whitening of each sample in a stack, so that the host need not see the rows. The
// method is that of inputs/coordinates.py and inputs/whitening.py, which are its NumPy form.
//
// It takes only the ordinary case. A sample that has a column with a MAD of 0, is thin, or does not settle is marked as
// irregular, and the host fits it. A thread owns one sample, and adds in one order, so the CPU and a GPU agree in every
// bit. The table is (n, samples, d).
#include "../primitives/select.cuh"
#include "../projection/projection.cuh"
#include "numbers.cuh"

constexpr int kMostFittedColumns = 8;
constexpr int kMostRounds = 25;
constexpr int kLargestExponent = 900;                      // of a working coordinate, so that no sum overflows
constexpr double kMostSettledFactor = 1.0512710963760241;  // exp(0.05), a stretch that is too small to matter
constexpr double kLeastRoundness = 1e-7;  // the least variance over the greatest, multiplied over the rounds
constexpr double kLeastRoundings = 1e3;   // in a regular sample's least deviation

struct Square {
  double at[kMostFittedColumns][kMostFittedColumns];

  DEVICE void make_diagonal(int d, double value) {
    for (int cell = 0; cell < d * d; ++cell) at[cell / d][cell % d] = cell / d == cell % d ? value : 0;
  }
};

// Makes a symmetric matrix diagonal by Jacobi's rotations. The columns of `axes` become its eigenvectors.
DEVICE void diagonalize(Square& matrix, Square& axes, int d) {
  axes.make_diagonal(d, 1);
  for (int sweep = 0, has_turned = 1; has_turned && sweep < 30; ++sweep) {
    has_turned = 0;
    for (int p = 0; p < d; ++p) {
      for (int q = p + 1; q < d; ++q) {
        const double off = matrix.at[p][q];
        if (!(off * off > 0x1p-106 * matrix.at[p][p] * matrix.at[q][q])) continue;
        const double ratio = (matrix.at[q][q] - matrix.at[p][p]) / (2 * off);
        const double tangent = copysign(1.0, ratio) / (magnitude(ratio) + sqrt(ratio * ratio + 1));
        const double cosine = 1 / sqrt(tangent * tangent + 1), sine = tangent * cosine;
        const auto turn = [=](double& a, double& b) { b = sine * exchanged(&a, cosine * a - sine * b) + cosine * b; };
        ONE_AT_A_TIME
        for (int k = 0; k < d; ++k) turn(matrix.at[k][p], matrix.at[k][q]), turn(axes.at[k][p], axes.at[k][q]);
        ONE_AT_A_TIME
        for (int k = 0; k < d; ++k) turn(matrix.at[p][k], matrix.at[q][k]);
        matrix.at[p][q] = matrix.at[q][p] = 0, has_turned = 1;
      }
    }
  }
}

// Multiplies a row by a symmetric matrix.
template <class Width>
DEVICE void stretch_row(double* row, const Square& stretch, Width d) {
  double result[kMostFittedColumns];
  for (int c = 0; c < d; ++c) {
    double sum = 0;
    for (int k = 0; k < d; ++k) sum += stretch.at[c][k] * row[k];
    result[c] = sum;
  }
  for (int c = 0; c < d; ++c) row[c] = result[c];
}

// Huber's M-estimate. `rows` are standardised, and are used up; `list` has room for 2 n. It gives the centre, the
// transpose of the map that makes the rows round, and that map's inverse.
template <class Width>
DEVICE bool whiten_sample(double* rows, int n, Width d, double noise, double* list, double* centre, Square& map,
                          Square& inverse) {
  Square scatter, axes, stretch;
  map.make_diagonal(d, 1), inverse.make_diagonal(d, 1);
  for (int c = 0; c < d; ++c) centre[c] = 0;
  double *weights = list + n, roundness = 1;
  for (int round = 0; round < kMostRounds; ++round) {
    int zeros = 0;
    for (int i = 0; i < n; ++i) {
      double squares = 0;
      for (int c = 0; c < d; ++c) squares += rows[i * d + c] * rows[i * d + c];
      weights[i] = list[i] = sqrt(squares), zeros += squares == 0;
    }
    const double typical = select_alone({list, nullptr, n}, (zeros + n - 1) / 2);
    double mean[kMostFittedColumns] = {}, total = 0;
    for (int i = 0; i < n; ++i) {
      total += weights[i] = 1 / greater(weights[i], typical);
      for (int c = 0; c < d; ++c) mean[c] += weights[i] * rows[i * d + c];
    }
    for (int c = 0; c < d; ++c) mean[c] /= total;
    for (int cell = 0; cell < d * d; ++cell) centre[cell % d] += mean[cell / d] * inverse.at[cell % d][cell / d];

    scatter.make_diagonal(d, 0);
    for (int i = 0; i < n; ++i) {
      double pulled[kMostFittedColumns];
      for (int c = 0; c < d; ++c) pulled[c] = (rows[i * d + c] -= mean[c]) * weights[i];
      for (int c = 0; c < d; ++c) {
        for (int k = 0; k <= c; ++k) scatter.at[c][k] += pulled[c] * pulled[k];
      }
    }
    for (int c = 0; c < d; ++c) {
      for (int k = 0; k < c; ++k) scatter.at[k][c] = scatter.at[c][k];
    }
    diagonalize(scatter, axes, d);
    double least = infinity(), most = 0, sum = 0;
    for (int c = 0; c < d; ++c)
      least = lesser(least, scatter.at[c][c]), most = greater(most, scatter.at[c][c]), sum += scatter.at[c][c];
    roundness *= least / most;
    if (!(roundness > kLeastRoundness) || (round == 0 && least < n * noise * noise)) return false;

    const auto apply = [&](Square& target, bool is_inverse) {
      stretch.make_diagonal(d, 0);
      ONE_AT_A_TIME
      for (int k = 0; k < d; ++k) {
        const double factor = sqrt(is_inverse ? scatter.at[k][k] * d / sum : sum / d / scatter.at[k][k]);
        for (int cell = 0; cell < d * d; ++cell)
          stretch.at[cell / d][cell % d] += axes.at[cell / d][k] * axes.at[cell % d][k] * factor;
      }
      ONE_AT_A_TIME
      for (int c = 0; c < d; ++c) stretch_row(target.at[c], stretch, d);
    };
    apply(inverse, true), apply(map, false);
    if (sqrt(greater(sum / d / least, most * d / sum)) <= kMostSettledFactor) return true;
    for (int i = 0; i < n; ++i) stretch_row(rows + i * d, stretch, d);
  }
  return false;
}

DEVICE int binary_exponent(double value) { return int(bits_of(value) >> 52 & 0x7ff) - 1022; }

// A sample's results are (4 + 2 d, d): its centre, its scale, its typical size, the whitening's centre, the whitening's
// matrix and the inverse of that. Its scratch is n (d + 2).
KERNEL void fit_stack(NULLABLE const double* doubles, NULLABLE const unsigned* singles, int n, int samples, int width,
                      const int* digits, const double* largest, const double* roundings, int first, int count,
                      double* scratch, double* results, int* is_irregular) {
  const Numbers table{doubles, singles};
  const auto share = block::share(count);
  with_width<true>(width, [&](auto d) {
    for (Index s = first + share.begin + block::rank(); s < first + share.end; s += block::size()) {
      double *list = scratch + (s - first) * n * (d + 2), *rows = list + 2 * n, *own = results + s * (4 + 2 * d) * d;
      double middles[kMostFittedColumns], spreads[kMostFittedColumns], noise = 0;
      bool is_regular = true;
      ONE_AT_A_TIME
      for (int c = 0; c < d; ++c) {
        const Index column = s * d + c;
        double *high = rows + c, *low = list + n;
        for (int i = 0; i < n; ++i) list[i] = high[i * d] = table[i * Index(samples) * d + column];
        const Pair centre = decimal_value(select_alone({list, nullptr, n}, (n - 1) / 2), digits[column]);
        for (int i = 0; i < n; ++i) {
          const Pair value = decimal_value(high[i * d], digits[column]);
          high[i * d] = value.high, low[i] = value.low, list[i] = magnitude(value.high / 2 - centre.high / 2);
        }
        const double half_spread = select_alone({list, nullptr, n}, n / 2);
        const int exponent =
            lesser(-binary_exponent(half_spread), kLargestExponent - binary_exponent(largest[column])) - 1;
        const double scale = from_bits(Word(1023 + clamp(exponent, -1000, 1000)) << 52), middle = centre.low * scale;
        double size = 0;
        for (int i = 0; i < n; ++i) {
          high[i * d] = (high[i * d] * scale - centre.high * scale) + low[i] * scale;
          size = greater(size, magnitude(high[i * d])), list[i] = magnitude(high[i * d] -= middle);
        }
        const double spread = digits[column] ? select_alone({list, nullptr, n}, n / 2) : 2 * half_spread * scale;
        is_regular &= half_spread > 0x1p-1000 && size < 1e100 * spread;
        for (int i = 0; i < n; ++i) high[i * d] /= spread;
        own[c] = centre.high, own[d + c] = scale, own[2 * d + c] = lesser(spread, size);
        middles[c] = middle, spreads[c] = spread;
        noise += kLeastRoundings * roundings[column] * (magnitude(centre.high * scale) + 1) / spread;
      }
      double shift[kMostFittedColumns];
      Square map, inverse;
      is_regular = is_regular && whiten_sample(rows, n, d, noise, list, shift, map, inverse);
      is_irregular[s] = !is_regular;
      for (int c = 0; is_regular && c < d; ++c) {
        own[3 * d + c] = middles[c] + shift[c] * spreads[c];
        for (int k = 0; k < d; ++k) {
          own[(4 + k) * d + c] = map.at[c][k] / spreads[c];
          own[(4 + d + c) * d + k] = inverse.at[c][k] * spreads[c];
        }
      }
    }
  });
}
