// The last step of groups.cu: each member of a small group gets its exact least weight over its own part of the group's
// arc, from the group's list.
//
// It is the method of halfspace/exact_2d.cu. Each point's cell is exact, so a histogram gives the weight at every cut,
// and only the cells in which it can fall lower are put in exact order. A block owns one group, which is
// described as its own child.
#include "../halfspace/angular_sweep.cuh"
#include "../primitives/compact.cuh"
#include "../projection/projection.cuh"
#include "crossings.cuh"

namespace planar {

constexpr int kMostEntries = 17409;  // of a group's crossings, on either processor
static_assert(kNowhere < kMostEntries);

constexpr int kMostCells = kOnGpu ? 512 : 2048, kPointsACell = 7;
constexpr int kSweptLanes = kOnGpu ? 1 : kListPadding;
constexpr Key kInDoubt = 0xffff;

// An arc is cut into cells 1 to `cells`. Cell 0 has the slopes before it, and cells + 1 those after it. A point's key
// is twice the cell in which it crosses the half-plane's edge, plus 1 if it enters there.
constexpr Key kNeverInside = 0, kAlwaysInside = 1;

// The number of points with each key, and their weight. The tables are in shared memory.
struct Tallies {
  int* counts;
  Weight* masses;  // null if every point weighs 1

  DEVICE Weight mass(int key) const { return masses ? masses[key] : counts[key]; }

  // A thread reads only the keys that a block-stride loop gives it. The whole block may read the tables on return.
  DEVICE void fill(int size, const Key* keys, const Weight* weights, int length) const {
    block::sync();  // the tables are no longer read
    for (int key = block::rank(); key < size; key += block::size()) counts[key] = 0;
    for (int key = block::rank(); masses && key < size; key += block::size()) masses[key] = 0;
    block::sync();  // the tables are clear
    UNROLL
    for (int i = block::rank(); i < length; i += block::size()) atomic::add(&counts[keys[i]], 1);
    for (int i = block::rank(); masses && i < length; i += block::size()) atomic::add(&masses[keys[i]], weights[i]);
    block::sync();  // every point is counted
  }

  // Sets cuts[c] to the weight inside at the end of cell c, for c up to `cells`, and returns the least of them. `base`
  // is the weight that is inside and not among the points.
  DEVICE Weight weigh_cuts(int cells, Weight base, Weight* cuts) const {
    Weight leaving = 0, least = 0x7fffffffffffffff;
    for (int c = 1 + block::rank(); c <= cells + 1; c += block::size()) leaving += mass(2 * c);
    const Weight at_start = base + mass(kAlwaysInside) + block::sum(leaving);
    block::scan(
        cells + 1, [&](int c) { return mass(2 * c + 3) - mass(2 * c + 2); },
        [&](int c, Weight gain) { least = lesser(least, cuts[c] = at_start + gain); });
    return block::least(least);
  }
};

// A point's key by float64, or kInDoubt.
RARE Key careful_key(const double* point, const double* query, const double* view, int face, Arc arc, int cells) {
  const PlanePoint p = point_at(point, 0), q = point_at(query, 0);
  const Image image = image_of(view, p, q);
  if (is_nan(image.error)) return kInDoubt;
  if (p.x.high == q.x.high && p.x.low == q.x.low && p.y.high == q.y.high && p.y.low == q.y.low) return kAlwaysInside;
  const double both[2] = {image.x, image.y};
  const Turned offset = turned(both, face);
  const double start = offset.y - arc.start * offset.x, drop = arc.width * offset.x, error = 4 * image.error;
  if (lesser(start, start - drop) > error) return kAlwaysInside;
  if (greater(start, start - drop) < -error) return kNeverInside;
  const double place = start / drop * cells, doubt = error / magnitude(drop) * cells;
  if (!(place > doubt && place + doubt < cells) || int(place - doubt) != int(place + doubt)) return kInDoubt;
  return Key(2 * (int(place) + 1) + int(drop < 0));
}

// Gives a point's key by float32, or kInDoubt if it crosses too near a cut. The cells cut up `part` of the frame's arc.
struct QuickKeys {
  Local query;
  float gain, offset, margin, first, last;

  DEVICE QuickKeys(Local query, Frame frame, Arc part, int cells)
      : query(query),
        gain(float(cells * frame.arc.width / part.width)),
        offset(float(1 - cells * (part.start - frame.arc.start) / part.width)),
        margin(query.error() + float(frame.margin)),
        first(0.5f),
        last(cells + 1.5f) {}

  DEVICE Key operator()(Local point) const {
    const float drop = point.drop - query.drop;
    const float place = clamp(multiply_add((point.height - query.height) / drop, gain, offset), first, last);
    const int cell = int(place);
    const float to_cut = 0.5f - magnitude(place - float(cell) - 0.5f);
    const int is_sure = to_cut * magnitude(drop) > gain * (point.error() + margin);
    return Key((2 * cell + int(drop < 0)) | (is_sure - 1));
  }
};

// Runs of a sorted list: one for each class, and one of the points that have none.
struct Runs {
  int begins[kClasses + 1], ends[kClasses + 1];
};

// Writes the rows, keys and weights of the runs' points, one run after another. The host takes whole vectors.
HOT void key_runs(List sorted, const Runs& runs, QuickKeys key_of, int* rows, Key* keys, Weight* weights) {
  for (int j = 0; j <= kClasses; ++j) {
    const List run = sorted.from(runs.begins[j]);
    const int count = runs.ends[j] - runs.begins[j];
    for (int first = kSweptLanes * block::rank(); first < count; first += kSweptLanes * block::size()) {
      EACH_LANE
      for (int i = 0; i < kSweptLanes; ++i) {
        rows[first + i] = run.rows[first + i];
        keys[first + i] = key_of({run.heights[first + i], run.drops[first + i]});
      }
    }
    for (int i = block::rank(); weights && i < count; i += block::size()) {
      weights[i] = run.weights[i + 1] - run.weights[i];
    }
    rows += count, keys += count, weights += weights ? count : 0;
  }
}

// Copies a list in the order of its crossings' entries, each of which becomes the end of its points. The copy's weights
// are the running sums before each point, and after the last.
DEVICE void sort_by_crossing(List list, int length, Crossings crossings, Key* keys, List sorted) {
  key_crossings(crossings, list, length, keys);
  crossings.count(keys, nullptr, 0, length);
  block::scan(
      kNowhere + 1, [&](int entry) { return crossings.sums[entry]; },
      [&](int entry, Weight before) { crossings.sums[entry] = int(before); });
  block::sync();  // each entry has its start
  for (int i = block::rank(); i < length; i += block::size()) {
    const int place = atomic::add(&crossings.sums[keys[i]], 1);
    sorted.rows[place] = list.rows[i], sorted.heights[place] = list.heights[i], sorted.drops[place] = list.drops[i];
    if (list.weights) sorted.weights[place] = list.weights[i];
  }
  block::sync();  // the copy is complete
  if (!list.weights) return;
  const Weight total = block::scan(
      length, [&](int i) { return sorted.weights[i]; }, [&](int i, Weight before) { sorted.weights[i] = before; });
  if (block::rank() == 0) sorted.weights[length] = total;
  block::sync();  // and so are its sums
}

// Finds the runs of the points that may cross a member's edge in its arc. Returns the weight of the others inside.
DEVICE Weight find_runs(Crossings crossings, List sorted, Local member, Frame frame, Arc arc, Runs& runs) {
  const float from = float((arc.start - frame.arc.start) / frame.arc.width * kArcCells);
  const float to = from + float(arc.width / frame.arc.width * kArcCells);
  const float at_start = crossings.rise_at(member, from), at_end = crossings.rise_at(member, to);
  const float low = minimum(at_start, at_end) - crossings.margin, high = maximum(at_start, at_end) + crossings.margin;
  const auto before = [&](int place) { return sorted.weights ? sorted.weights[place] : place; };
  const int* ends = crossings.sums;
  Weight inside = 0;
  for (int j = block::rank(); j < kClasses; j += block::size()) {
    const bool enters = j >= kSideClasses;
    const int begin = ends[crossings.entry_at(j, crossings.moved(j, from, enters ? high : low, false)) - 1];
    const int end = ends[crossings.entry_at(j, crossings.moved(j, to, enters ? low : high, true))];
    inside +=
        enters ? before(begin) - before(ends[j * kRowLength]) : before(ends[(j + 1) * kRowLength - 1]) - before(end);
    runs.begins[j] = begin, runs.ends[j] = end;
  }
  if (block::rank() == 0) runs.begins[kClasses] = ends[kNowhere - 1], runs.ends[kClasses] = ends[kNowhere];
  return block::sum(inside);
}

// Returns the least weight within the cells that can fall below `least`, or `least`; or -1 if those cells hold more
// than `most_open` points. `listed` and `sums` are scratch.
DEVICE Weight sweep_cells(AngularOrder& order, const Weight* weights, const int* rows, const Key* keys, int length,
                          Tallies tallies, int cells, const Weight* cuts, Weight least, int most_open, int* listed,
                          Weight* sums) {
  SHARED int cursors[2 * kMostCells + 4], open[kMostCells], open_count;
  const int* counts = tallies.counts;
  if (block::rank() == 0) open_count = 0;
  block::sync();  // no cell is open yet
  const auto is_open = [&](int c) { return cuts[c - 1] - tallies.mass(2 * c) < least; };
  int first = cells + 1, last = 0;
  block::for_each_where(
      1, cells + 1, [&](Index c) { return flag(is_open(int(c))); },
      [&](int c) { open[atomic::add(&open_count, 1)] = c, first = lesser(first, c), last = greater(last, c); });
  first = block::least(first), last = block::most(last);
  const int sweeps = open_count;
  const Weight total = block::scan(
      sweeps, [&](int k) { return counts[2 * open[k]] + counts[2 * open[k] + 1]; },
      [&](int k, Weight before) {
        cursors[2 * open[k]] = int(before), cursors[2 * open[k] + 1] = int(before) + counts[2 * open[k]];
      });
  block::sync();  // each open cell has its place
  if (total == 0 || total > most_open) return total ? -1 : least;

  const Key from = Key(2 * first), span = Key(2 * (last + 1 - first));
  block::for_each_where(
      0, length, [=](Index i) { return flag(Key(keys[i] - from) < span); },
      [&](int i) {
        if (!is_open(keys[i] / 2)) return;
        listed[atomic::add(&cursors[keys[i]], 1)] = rows[i];
        prefetch_row(order.points, rows[i], kPointWidth);
      });
  block::sync();  // the open cells' points are listed

  for (int k = 0; k < sweeps; ++k) {
    const int c = open[k];
    if (!is_open(c)) continue;
    const Cell leaving{listed + cursors[2 * c] - counts[2 * c], counts[2 * c]};
    const Cell entering{leaving.listed + leaving.count, counts[2 * c + 1]};
    const bool fewer_leave = leaving.count <= entering.count;
    Weight lowest, highest;
    sweep(order, fewer_leave ? leaving : entering, fewer_leave ? entering : leaving, weights, sums, lowest, highest);
    least = lesser(least, cuts[c - 1] + (fewer_leave ? lowest : -highest));
  }
  return least;
}

// Lowers each member's `best`. A member that cannot be settled, or whose open cells hold more than `most_open` points,
// is marked as `undecided`. The group's list is used up. A block has `room` entries of the sorted list, `keys`,
// `listed` and `sums` as scratch, which is kListPadding more than it lists; and kMostEntries of `entries`.
KERNEL void sweep_members(const double* points, NULLABLE const Weight* weights, const double* queries,
                          const double* query_images, const double* view, const int* members, const Index* groups,
                          double* arcs, const double* frames, const Weight* bases, int* rows, float* heights,
                          float* drops, NULLABLE Weight* list_weights, Index room, int* entries, Key* keys,
                          int* sorted_rows, float* sorted_heights, float* sorted_drops, NULLABLE Weight* sorted_weights,
                          int most_open, int* listed, Weight* sums, Weight* best, Weight* undecided) {
  SHARED int counts[2 * kMostCells + 4];
  SHARED Weight masses[2 * kMostCells + 4], cuts[kMostCells + 1];
  SHARED float inverses[2 * kClasses];
  SHARED Runs runs;
  const Group group = group_at(groups, block::index());
  const Members own{members + group.first_member, query_images, arcs, int(group.face), int(group.size)};
  const Frame frame = reinterpret_cast<const Frame*>(frames)[group.parent];
  const List list = List{rows, heights, drops, list_weights}.from(group.parent_offset);
  const List sorted = List{sorted_rows, sorted_heights, sorted_drops, sorted_weights}.from(block::index() * room);
  const Crossings crossings(own.band(frame), entries + block::index() * kMostEntries, inverses);
  const Tallies tallies{counts, weights ? masses : nullptr};
  keys += block::index() * room, listed += block::index() * room, sums += block::index() * room;
  sort_by_crossing(list, int(group.parent_length), crossings, keys, sorted);

  for (int member = 0; member < own.size; ++member) {
    const Index q = own.numbers[member];
    Weight least = block::least(concurrent::peek(&undecided[q]) ? 0 : concurrent::peek(&best[q]));
    if (least == 0) continue;
    const Arc arc = own.arc(member);
    const Local local = frame.local(own[member]);
    const Weight base = bases[group.parent] + find_runs(crossings, sorted, local, frame, arc, runs);
    int length = 0, gives_up = 0;
    for (int j = 0; j <= kClasses; ++j) length += runs.ends[j] - runs.begins[j];
    const int cells = clamp(length / kPointsACell, 4, kMostCells);
    key_runs(sorted, runs, QuickKeys(local, frame, arc, cells), list.rows, keys, list.weights);
    block::sync();  // every run has its keys

    AngularOrder order{queries + q * kPointWidth, points, false};
    const auto point = [=](int i) { return points + Index(list.rows[i]) * kPointWidth; };
    block::for_each_where(
        0, length, [=](Index i) { return flag(keys[i] == kInDoubt); },
        [=](int i) { prefetch_row(points, list.rows[i], kPointWidth); },
        [&](int i) {
          const Key key = careful_key(point(i), order.query, view, own.face, arc, cells);
          gives_up |= key == kInDoubt, keys[i] = key == kInDoubt ? kNeverInside : key;
        });
    tallies.fill(2 * cells + 4, keys, list.weights, length);
    least = lesser(least, tallies.weigh_cuts(cells, base, cuts));
    least = sweep_cells(order, weights, list.rows, keys, length, tallies, cells, cuts, least, most_open, listed, sums);
    if (block::most(int(gives_up || order.gave_up || least < 0))) {
      concurrent::maximum(&undecided[q], 1);
    } else {
      concurrent::minimum(&best[q], least);
    }
  }
}

}  // namespace planar

using planar::sweep_members;
