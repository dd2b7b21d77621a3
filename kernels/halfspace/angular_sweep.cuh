// Turns a line round a query, in exact arithmetic, across one narrow cell of points and the cell opposite.
#pragma once
#include "../primitives/atomic.cuh"
#include "../primitives/orientation.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"
#include "../primitives/sort.cuh"

inline constexpr int kFewPivots = 16;

struct Cell {
  int* listed;
  int count;
};

// Orders points round one query, and remembers whether it ever had to give up.
struct AngularOrder {
  const double *query, *points;
  bool gave_up;

  // Positive if b comes after a, both being in one cell.
  DEVICE int turn(int a, int b) {
    const int sign = orientation(query, points + Index(a) * kPointWidth, points + Index(b) * kPointWidth);
    gave_up |= sign == kUndecided;
    return sign;
  }
};

// Sweeps across a cell and its opposite. Finds the least and the most
// of (weight passed in `others`) - (weight passed in `pivots`), over the places between two lines of points.
// The extremes lie just before or just after a pivot, so only the pivots are sorted. `tallies` has two
// entries a pivot: the weight of the others that come just before it, and of those on its line.
DEVICE void sweep(AngularOrder& order, Cell pivots, Cell others, const Weight* weights, Weight* tallies, Weight& least,
                  Weight& most) {
  int off_line = pivots.count <= kFewPivots;  // collinear data need no sort, and one pass tells
  for (int i = block::rank(); i < pivots.count && !off_line; i += block::size()) {
    off_line = order.turn(pivots.listed[0], pivots.listed[i]) != 0;
  }
  const bool on_one_line = pivots.count > kFewPivots && !block::most(off_line);
  if (!on_one_line) block::sort(pivots.listed, pivots.count, [&](int a, int b) { return order.turn(a, b) == 1; });
  for (int i = block::rank(); i < 2 * pivots.count; i += block::size()) tallies[i] = 0;
  block::sync();  // the tallies are clear

  const int searched = on_one_line ? 1 : pivots.count;
  for (int i = block::rank(); i < others.count; i += block::size()) {
    const int other = others.listed[i];
    bool on_line = false;
    const int place = leading_count(searched, [&](int p) {
      const int turn = order.turn(pivots.listed[p], other);  // reversed, as `other` is in the opposite cell
      if (turn != -1) on_line = turn == 0;
      return turn == -1;
    });
    if (place < searched) atomic::add(&tallies[2 * place + on_line], weights ? weights[other] : 1);
  }
  block::sync();  // every other point is tallied

  const auto step = [=](int p) {
    return tallies[2 * p] + tallies[2 * p + 1] - (weights ? weights[pivots.listed[p]] : 1);
  };
  const auto starts_line = [&](int p) {
    return p == 0 || p == pivots.count || (!on_one_line && order.turn(pivots.listed[p - 1], pivots.listed[p]) != 0);
  };
  least = most = 0;
  block::scan(pivots.count, step, [&](int p, Weight before) {
    if (before + tallies[2 * p] > most && starts_line(p)) most = before + tallies[2 * p];
    if (before + step(p) < least && starts_line(p + 1)) least = before + step(p);
  });
  least = block::least(least);
  most = block::most(most);
}
