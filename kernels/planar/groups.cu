// Exact halfspace depth of many queries in the plane, by branch and bound over groups of queries and arcs of slopes.
// For all of n points it takes about n^(5/3) steps.
//
// Each query has an upper bound on its depth, `best`, and on each face an open arc, outside which no half-plane is
// lighter. A group is some neighbouring queries on one face, its members. Over their arcs, their heights stay in a
// band. Points above the band are in every member's half-plane, and those below it in none, so the group lists only the
// others. From that list, crossings.cuh bounds each member from both sides, which narrows its arc or closes it. The
// group is then cut in four. So arcs, bands and lists all shrink, until members.cu takes the members one by one.
//
// A tight cluster crosses in one cell, and an arc that ends there keeps all of it. So a group marks such a cell with a
// window, and each of its parts is first narrowed within that window alone, in cells that are far finer.
//
// gpudepth/algorithms/planar/groups.py runs the generations. A block owns one group.
#include "../primitives/select.cuh"
#include "crossings.cuh"

namespace planar {

constexpr int kLeastCrowd = 1024, kCrowdShare = 16;  // a list of so many points, of which one in so many are in a cell
constexpr double kSlopeRounding = 0x1p-50;

// Fills a list from the rows of its parent's, or from every row.
HOT void place_in_frame(const double* images, const int* parent_rows, int length, int face, Frame frame, List list) {
  const double *xs = images + (face & 1), *ys = images + (~face & 1);
  const double across = face < 2 ? 1 : -1, up = face == 0 || face == 3 ? 1 : -1;
  for (int i = block::rank(); i < length; i += block::size()) list.rows[i] = parent_rows ? parent_rows[i] : i;
  EACH_LANE
  for (int i = block::rank(); i < length; i += block::size()) {
    const Local point = frame.local({across * xs[2 * Index(list.rows[i])], up * ys[2 * Index(list.rows[i])]});
    list.heights[i] = point.height, list.drops[i] = point.drop;
  }
}

// Keeps the points that may be in the band somewhere, and returns how many they are. It adds the weight of those above
// it to this thread's `above`, and that of the kept ones to its `kept`. `keys` is scratch.
HOT int keep_band(List list, int length, Band band, const Weight* weights, Key* keys, Weight& above, Weight& kept) {
  constexpr Key kKept = 1, kAbove = 2;
  int above_count = 0;
  for (int i = block::rank(); i < length; i += block::size()) {
    const Local point{list.heights[i], list.drops[i]};
    const float start = point.height, end = point.height - point.drop, error = point.error();
    const int is_above = int(start - error > band.first.high) & int(end - error > band.last.high);
    const int is_below = int(start + error < band.first.low) & int(end + error < band.last.low);
    keys[i] = Key(kAbove * is_above + kKept * (1 - (is_above | is_below))), above_count += is_above;
  }
  Weight above_weight = 0, kept_weight = 0;
  for (int i = block::rank(); weights && i < length; i += block::size()) {
    above_weight += (keys[i] == kAbove) * weights[list.rows[i]];
  }
  Local point{0, 0};
  int row = 0;
  length = int(block::scan(
      length, [&](int i) { return row = list.rows[i], point = {list.heights[i], list.drops[i]}, keys[i] & kKept; },
      [&](int i, Weight before) {
        if (kOnGpu && keys[i] != kKept) return;  // the host writes over it, which spares a branch
        list.rows[before] = row, list.heights[before] = point.height, list.drops[before] = point.drop;
      }));
  block::sync();  // the list is complete
  for (int i = block::rank(); weights && i < length; i += block::size()) {
    kept_weight += list.weights[i] = weights[list.rows[i]];
  }
  above += weights ? above_weight : above_count, kept += kept_weight;
  return length;
}

// What a group has learnt from its list: the crossings of `length` points, whose weights have lost `shift` bits, and
// the weight that is inside besides.
struct Bounds {
  Frame frame;
  Crossings crossings;
  int length, shift;
  Weight base;

  // By one thread. Returns the slopes among the given ones, which are in the frame's arc, at which a member's
  // half-plane may be lighter than its `best`. It lowers that by the half-plane in the middle of them.
  DEVICE Range<double> open_slopes(double from, double to, Local member, Weight* best) const {
    const double start = frame.arc.start, step = frame.arc.width / kArcCells;
    int first = clamp(int((from - start) / step), 0, kArcCells - 1);
    int last = clamp(int((to - start) / step), first, kArcCells - 1);
    const Weight room = concurrent::peek(best) - base;
    if (room <= 0) return {};
    const int bar = int(lesser<Weight>(((room - 1) >> shift) + 1, 0x7fffffff));
    unsigned open = 0;
    while (first <= last && !(open = crossings.open_cells(member, first, bar))) first += kCellsAtOnce;
    for (; open && !(open & 1); open >>= 1) ++first;
    if (first > last) return {};
    while (last > first && !(open = crossings.open_cells(member, last + 1 - kCellsAtOnce, bar))) last -= kCellsAtOnce;
    for (; open && !(open >> (kCellsAtOnce - 1)); open <<= 1) --last;
    last = greater(last, first);

    const Weight most = Weight(crossings.bound_cut(member, (first + last + 1) / 2)) + (shift ? length : 0);
    concurrent::minimum(best, base + (most << shift));
    return {clamp(start + first * step, from, to), clamp(start + (last + 1) * step, from, to)};
  }

  // Returns what is left of a member's arc. Any part of it outside the frame's arc stays open.
  DEVICE Arc narrowed(Arc arc, Local member, Weight* best) const {
    const double from = greater(arc.start, frame.arc.start), to = lesser(arc.end(), frame.arc.end());
    if (arc.width == 0 || !(from < to)) return arc;
    Range<double> open = open_slopes(from, to, member, best);
    if (arc.start < from - kSlopeRounding) open.add(arc.start), open.add(from);
    if (to + kSlopeRounding < arc.end()) open.add(to), open.add(arc.end());
    if (open.width() < 0) return {0, 0};
    const double width = greater(open.width(), kNarrowest);
    return {lesser(open.low, arc.end() - width), width};
  }
};

// Returns a window round the cell in which most points cross, among those of one half of the arc, if they are a crowd.
// Otherwise it is empty. The crossings, which weigh `total`, must be counted and not yet summed.
DEVICE Arc crowded_window(Crossings crossings, Arc arc, int half, Weight total) {
  Weight most = 0;  // a cell's weight, and in the low half its number
  for (int c = half * kArcCells / 2 + block::rank(); c < (half + 1) * kArcCells / 2; c += block::size()) {
    int weight = 0;
    for (int j = 0; j < kClasses; ++j) weight += crossings.sums[j * kRowLength + kFirstArcCell + c];
    most = greater(most, Weight(weight) << 32 | c);
  }
  most = block::most(most);
  const double step = arc.width / kArcCells;
  const bool is_crowd = (most >> 32) * kCrowdShare > total && step > kNarrowest / 16;
  const double width = greater(3 * step, 2 * kNarrowest);
  return {arc.start + (int(most) + 0.5) * step - width / 2, is_crowd ? width : 0};
}

// Puts the lower half of each group's members before the upper, by their heights at that end of their arcs at which
// they spread more. `values` and `spare` are scratch, in which a group has room for its members at its offset.
KERNEL void halve_groups(const double* query_images, double* arcs, const Index* groups, int* members, double* values,
                         int* spare) {
  const Group group = group_at(groups, block::index());
  members += group.first_member, values += group.offset, spare += group.offset;
  const int size = int(group.size);
  for (int i = block::rank(); i < size; i += block::size()) spare[i] = members[i];
  const Members own{spare, query_images, arcs, int(group.face), size};
  const Arc arc = own.whole_arc();
  if (arc.width < 0) return;
  const bool by_start = own.heights(arc.start).width() > own.heights(arc.end()).width();
  const double slope = by_start ? arc.start : arc.end();
  const auto height = [=](int i) { return greater(-kLargest, own[i].y - slope * own[i].x) + 0.0; };

  for (int i = block::rank(); i < size; i += block::size()) values[i] = height(i);
  const double median = block::select({values, nullptr, size}, size / 2);
  // One sum counts the members below the median in its low half, and those at it in its high half.
  const auto sides = [=](int i) { return Weight(values[i] < median) + (Weight(values[i] == median) << 32); };
  Weight total = 0;
  for (int i = block::rank(); i < size; i += block::size()) values[i] = height(i), total += sides(i);
  total = block::sum(total);
  block::scan(size, sides, [&](int i, Weight before) {
    const int below = int(before), level = int(before >> 32), above = i - below - level;
    const int later = int(total) + (values[i] == median ? level : int(total >> 32) + above);
    members[values[i] < median ? below : later] = spare[i];
  });
}

// Narrows the arcs of each group's members, and moves those that are still open to the front. It writes
//   its frame, and its list: the points' `rows`, `heights`, `drops` and `list_weights`, at its offset;
//   its base: the weight of the points that are above its band;
//   its results: how many members are left, and the length of its list;
//   two `crowds`: the windows, perhaps empty, that its parts should be narrowed in.
// Without `parent_rows` the parent's list has every point, and its base is 0. With `windows`, it takes only those
// slopes.
KERNEL void narrow_groups(const double* images, NULLABLE const Weight* weights, const double* query_images,
                          const Index* groups, NULLABLE const Weight* parent_bases, NULLABLE const int* parent_rows,
                          NULLABLE const double* windows, int* members, double* arcs, Weight* best, double* frames,
                          Weight* bases, int* results, double* crowds, int* rows, float* heights, float* drops,
                          NULLABLE Weight* list_weights, Key* keys) {
  SHARED int sums[kNowhere + 1];
  SHARED float inverses[2 * kClasses];
  const Index g = block::index();
  const Group group = group_at(groups, g);
  members += group.first_member, keys += group.offset;
  const Members own{members, query_images, arcs, int(group.face), int(group.size)};
  Arc whole = own.whole_arc(), *own_crowds = reinterpret_cast<Arc*>(crowds) + 2 * g;
  if (block::rank() == 0) {
    results[2 * g] = whole.width < 0 ? 0 : own.size, results[2 * g + 1] = 0;
    own_crowds[0] = own_crowds[1] = {0, 0};
  }
  if (whole.width < 0) return;
  if (windows) {
    const double from = greater(whole.start, windows[2 * g]);
    whole = {from, lesser(whole.end(), windows[2 * g] + windows[2 * g + 1]) - from};
    if (whole.width < kNarrowest) return;
  }

  const Frame frame = own.frame(whole);
  const Band band = own.band(frame);
  const List list = List{rows, heights, drops, list_weights}.from(group.offset);
  int length = int(group.parent_length);
  Weight base = 0, kept = 0;
  place_in_frame(images, parent_rows ? parent_rows + group.parent_offset : nullptr, length, own.face, frame, list);
  length = keep_band(list, length, band, weights, keys, base, kept);
  base = block::sum(base) + (parent_rows ? parent_bases[group.parent] : 0), kept = block::sum(kept);

  int shift = 0;  // the sums have 31 bits, so each weight loses that many
  while (kept >> shift >= 0x7fffffff) ++shift;
  const Crossings crossings(band, sums, inverses);
  key_crossings(crossings, list, length, keys);
  crossings.count(keys, list.weights, shift, length);
  for (int half = 0; half < 2 && length >= kLeastCrowd; ++half) {
    const Arc window = crowded_window(crossings, whole, half, weights ? kept >> shift : length);
    if (block::rank() == 0) own_crowds[half] = window;
  }
  crossings.cumulate();

  const Bounds bounds{frame, crossings, length, shift, base};
  int number = 0, is_open = 0;
  const Weight left = block::scan(
      own.size,
      [&](int i) {
        Arc& arc = own.arc(i);
        number = members[i];
        arc = bounds.narrowed(arc, frame.local(own[i]), &best[number]);
        return is_open = arc.width > 0;
      },
      [&](int, Weight before) {
        if (is_open) members[before] = number;
      });
  if (block::rank() == 0) {
    reinterpret_cast<Frame*>(frames)[g] = frame, bases[g] = base;
    results[2 * g] = int(left), results[2 * g + 1] = length;
  }
}

}  // namespace planar

using planar::halve_groups, planar::narrow_groups;
