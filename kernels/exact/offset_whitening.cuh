// A triangular map that makes the offsets of a level of width 2 or 3 roughly round. It only sets the speed. It is for
// one thread; see recursive_projection.cuh.
#pragma once
#include "recursive_projection.cuh"

template <int kWidth>
struct Whitening {
  double yx, yy, zx, zy, zz;

  // By Cholesky's method on a few offsets, from `start` on.
  DEVICE Whitening(Level level, int start) {
    double xx_sum = 0, xy_sum = 0, yy_sum = 0, xz_sum = 0, yz_sum = 0, zz_sum = 0;
    const int step = level.n / 24 + 1;
    for (int i = start % step; i < level.n; i += step) {
      if (!level.weights[i]) continue;
      const double x = level.values(0)[i], y = level.values(1)[i], z = level.values(kWidth - 1)[i];
      xx_sum += x * x, xy_sum += x * y, yy_sum += y * y, xz_sum += x * z, yz_sum += y * z, zz_sum += z * z;
    }
    const double y_on_x = xy_sum / xx_sum, y_rest = greater(yy_sum - xy_sum * y_on_x, 0x1p-24 * yy_sum);
    const double z_on_x = xz_sum / xx_sum, z_on_y = (yz_sum - xz_sum * y_on_x) / y_rest;
    const double z_rest = greater(zz_sum - xz_sum * z_on_x - z_on_y * z_on_y * y_rest, 0x1p-24 * zz_sum);
    yy = sqrt(xx_sum / y_rest), yx = -y_on_x * yy;
    zz = sqrt(xx_sum / z_rest), zy = -z_on_y * zz, zx = (z_on_y * y_on_x - z_on_x) * zz;
    if (!(yy > 0x1p-100 && yy < 0x1p100 && zz > 0x1p-100 && zz < 0x1p100)) yx = zx = zy = 0, yy = zz = 1;
  }

  // The first coordinate stays as it is.
  DEVICE double second(double x, double y) const { return yx * x + yy * y; }
  DEVICE double third(double x, double y, double z) const { return zx * x + zy * y + zz * z; }

  // A size for all the coordinates together.
  DEVICE double size(double x, double y) const { return (1 + magnitude(yx)) * x + yy * y; }
  DEVICE double size(double x, double y, double z) const {
    return size(x, y) + magnitude(zx) * x + magnitude(zy) * y + zz * z;
  }
};
