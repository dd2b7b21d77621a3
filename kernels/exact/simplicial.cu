// Exact simplicial depth (Liu, 1990), from the number of sets of d + 1 points whose simplex misses the query. It takes
// O(n^(d-1) log n) a query. A block owns one query and a range of its first pivots; see recursive_projection.cuh.
//
// A closed simplex misses the query exactly if the offsets from the query to its corners lie in an open halfspace
// through the origin. For a set S of offsets, let H(S) be 1 if they do, and 0 if not. Let S / v be S projected along v.
//
// Lemma. For any v that is not zero, H(S + v) + H(S + (-v)) = H(S) + H(S / v).
//
// Proof. Let C be the set of normals u with u . s > 0 for every s in S. It is open and convex. The four terms say in
// turn that C has a point with u . v > 0, one with u . v < 0, any point, and one with u . v = 0. If C is empty, all are
// 0. If C meets the hyperplane u . v = 0, then being open it meets both of its sides, and all are 1. Otherwise, being
// convex, it lies on just one side, and both sums are 1.
//
// Give each offset a weight w, at first 1, and let y(w) = (1 + x)^w - 1. For a set A of offsets, let Z(A) be the sum
// over its subsets S of H(S) times the product of y(w) over S. As y(1) = x, the count that we want is the coefficient
// of x^(d+1) in Z. Split the subsets of B + v into those with v and those without, apply the lemma to the first, and
// use (1 + x)^w y(-w) = -y(w). That gives
//
//   Z(B + (v, w)) = (1 + x)^w Z(B + (-v, -w)) + y(w) Z(B / v).
//
// So an offset can be turned round, at the price of one term in a dimension less. The weights stay 1 or -1, and y(-1) =
// -x / (1 + x), so every term has the form sign * x^k * (1 + x)^power * Z. An offset faces forwards if its first
// coordinate that is not zero is positive. Once all do, every subset lies in an open halfspace, and Z is (1 + x) to the
// power of the total weight. Nothing in this needs general position.
//
// In a plane the recursion stops. A set in an open half-plane has a first ray, anticlockwise, and its other offsets lie
// within the half-turn after that ray. So Z is 1 plus the sum over the rays of y(weight on the ray) (1 + x)^(weight
// within its half-turn), which running sums give after one sort.
#include "angular_sort.cuh"

constexpr int kMostLimbs = 8;
constexpr int kKnownPairs = kOnGpu ? 8 : 256;

// An item's weight, if it was turned and if it was not.
DEVICE int turned_weight(double item) { return (1 - 2 * (int(bits_of(item)) & 1)) * (int(bits_of(item)) >> 1 & 1); }
DEVICE int kept_weight(double item) { return (1 - 2 * (int(bits_of(item)) & 1)) - turned_weight(item); }

// leads[i] = the turned weight less the other, of item i. Returns this thread's part of the turned weight.
HOT int find_leads(const double* items, Index count, int* leads) {
  int turned = 0;
  for (Index i = block::rank(); i < count; i += block::size()) {
    leads[i] = turned_weight(items[i]) - kept_weight(items[i]), turned += turned_weight(items[i]);
  }
  return turned;
}

// One limb of the sum of weight * C(power, 2). The power is that of the item's side, moved by the running sum of the
// leads.
HOT Weight sum_pairs(const double* items, const int* leads, Index count, int kept_power, int turned_power, int shift,
                     Weight mask) {
  Weight sum = 0;
  for (Index i = block::rank(); i < count; i += block::size()) {
    const int tag = int(bits_of(items[i])), negative = tag & 1, turned = -(tag >> 1 & 1);
    const unsigned power = (turned & (turned_power - leads[i])) + (~turned & (kept_power + leads[i])) - negative;
    const Weight pairs = Weight(Word(power) * (power - 1) >> 1 >> shift) & mask;
    sum += (pairs ^ -Weight(negative)) + negative;
  }
  return sum;
}

HOT bool has_near_pair(const double* items, Index count, double reach) {
  Index near = 0;
  for (Index i = 1 + block::rank(); i < count; i += block::size()) near += items[i] - items[i - 1] <= reach;
  return block::most(near);
}

struct MissingSimplices {
  Offsets& offsets;
  SlopeOrder order;
  const Weight* binomials;  // (limbs, d - 1, n + 1): C(power, d + 1 - k), in digits so small that no sum overflows
  int limbs, bits;
  int* lines;  // 2 n
  Weight sums[kMostLimbs];
  // A level stands for sign * x^k * (1 + x)^power * Z. Its offsets before `turned` face forwards.
  int signs[kMostColumns], powers[kMostColumns], turned[kMostColumns];
  // A sort asks about a pair several times. Each thread keeps the exact turns that it has found in this plane.
  Word planes, known_pairs[kKnownPairs];
  signed char known_turns[kKnownPairs];

  DEVICE const Weight* row(int limb, int pivots) const {
    return binomials + Index(limb * (offsets.d - 1) + pivots) * (offsets.n + 1);
  }

  DEVICE bool faces_back(Level level, int i) {
    int sign = 0;
    for (int c = 0; c < level.width && sign == 0; ++c) sign = level.sign(c, i);
    offsets.gave_up |= sign == kUndecided;
    return sign < 0;
  }

  DEVICE bool takes(int k, int p, int) {
    const Level level = offsets.level(k);
    if (!faces_back(level, p)) return false;
    int gained = 0;
    for (int i = turned[k] + block::rank(); i < p; i += block::size()) {
      if (!level.weights[i] || !faces_back(level, i)) continue;
      for (int c = 0; c < level.width; ++c) level.values(c)[i] = -level.values(c)[i];
      gained += int(level.weights[i]), level.weights[i] = -level.weights[i];
    }
    powers[k] += block::sum(gained), turned[k] = p;
    return true;
  }

  DEVICE void arrive(int k, int p, Eliminated, bool owns) {
    const Level level = offsets.level(k);
    const bool is_negative = k && offsets.level(k - 1).weights[p] < 0;
    const int parent_sign = k ? signs[k - 1] : 1;
    signs[k] = is_negative ? -parent_sign : parent_sign;
    powers[k] = k ? powers[k - 1] - is_negative : 0;
    turned[k] = 0;
    int forwards = 0;
    for (int i = block::rank(); i < level.n && level.width > 2; i += block::size()) {
      if (level.weights[i] && !faces_back(level, i)) forwards += int(level.weights[i]);
    }
    forwards = block::sum(forwards);
    for (int limb = 0; limb < limbs && owns && block::rank() == 0; ++limb)
      sums[limb] += signs[k] * row(limb, k)[powers[k] + forwards];
  }

  DEVICE int remembered_turn(Level level, int i, int j) {
    const int first = offsets.first_duplicates[i], second = offsets.first_duplicates[j];
    if (first == second) return 0;
    const Word pair = (planes * level.n + lesser(first, second)) * level.n + greater(first, second);
    const int slot = int((pair * 0x9e3779b97f4a7c15ull >> 40) % kKnownPairs);
    const int flip = (first < second) == ((level.weights[i] < 0) == (level.weights[j] < 0)) ? 1 : -1;
    if (known_pairs[slot] != pair) {
      const int sign = offsets.exact_turn(i, j);
      if (sign == kUndecided) return sign;
      known_pairs[slot] = pair, known_turns[slot] = (signed char)(sign * flip);
    }
    return known_turns[slot] * flip;
  }

  // Positive if item b has the greater slope.
  DEVICE int turn(Level level, double a, double b) {
    if (magnitude(b - a) > order.reach) return b > a ? 1 : -1;
    const int i = order.offset(a), j = order.offset(b);
    const double *as = level.values(0), *bs = level.values(1), *a_sizes = level.sizes(0), *b_sizes = level.sizes(1);
    int sign = sign_within(cross_of(as[i], bs[j], bs[i], as[j]),
                           3 * level.tolerance * (a_sizes[i] * b_sizes[j] + b_sizes[i] * a_sizes[j]));
    if (sign == kUndecided && offsets.d == 2) {
      double corners[3][kPointWidth];
      for (int c = 0; c < kPointWidth; ++c) {
        const double* column = offsets.points + Index(c) * offsets.n;
        corners[0][c] = offsets.query_at(c), corners[1][c] = column[i], corners[2][c] = column[j];
      }
      sign = exact_orientation(corners[0], corners[1], corners[2]);
    } else if (sign == kUndecided) {
      sign = remembered_turn(level, i, j);
    }
    offsets.gave_up |= sign == kUndecided;
    return sign == kUndecided ? 0 : order.is_turned(a) == order.is_turned(b) ? sign : -sign;
  }

  // Finishes the order, and marks the items that lie on the line of the one before. Returns whether any does.
  DEVICE bool find_ties(Level level, int* is_tied) {
    const double *items = order.items, reach = order.reach;
    if (!has_near_pair(items, order.count, reach)) return false;
    for (bool is_sorted = false;; is_sorted = true) {
      int found = 0;  // 1 for a tie, 2 for a pair out of order
      for (int i = block::rank(); i < order.count; i += block::size()) is_tied[i] = 0;
      block::sync();  // the marks are clear
      block::for_each_where(
          1, order.count, [=](Index i) { return flag(items[i] - items[i - 1] <= reach); },
          [&](int i) {
            const int sign = turn(level, items[i - 1], items[i]);
            is_tied[i] = sign == 0, found = greater(found, sign < 0 ? 2 : int(sign == 0));
          });
      found = block::most(found);
      if (found < 2 || is_sorted) return found;
      block::sort(order.items, order.count, [&](double a, double b) { return turn(level, a, b) > 0; });
    }
  }

  // An item's half-turn holds neither the other side of its line nor its own. The leads took in the earlier of those.
  DEVICE void discount_ties(int* leads) {
    const double* items = order.items;
    int *own = lines, *starts = lines + offsets.n, *turned_sums = leads + offsets.n,
        *kept_sums = turned_sums + offsets.n;
    block::scan(
        order.count, [=](int i) { return 1 - own[i]; },
        [=](int i, Weight before) {
          if (!own[i]) starts[before] = i;
          own[i] = int(before) - own[i];
        });
    block::scan(
        order.count, [=](int i) { return turned_weight(items[i]); },
        [=](int i, Weight before) { turned_sums[i] = int(before); });
    block::scan(
        order.count, [=](int i) { return kept_weight(items[i]); },
        [=](int i, Weight before) { kept_sums[i] = int(before); });
    block::sync();  // the lines and the sums are complete
    for (int i = block::rank(); i < order.count; i += block::size()) {
      const int start = starts[own[i]];
      leads[i] += order.is_turned(items[i]) ? kept_sums[i] - kept_sums[start] : turned_sums[start] - turned_sums[i];
    }
  }

  // A half-turn holds the later items of its own side, and the earlier ones of the other.
  DEVICE void plane(int last) {
    const int k = offsets.d - 2;
    ++planes;
    offsets.gave_up |= order.sort(offsets.level(k), last);
    const bool has_ties = find_ties(offsets.level(k), lines);
    int* leads = order.scratch;
    const int turned_total = block::sum(find_leads(order.items, order.count, leads));
    block::running_sums(leads, order.count);
    block::sync();  // the sums are complete
    const int kept_total = order.count ? turned_total - leads[order.count - 1] : 0;
    if (has_ties) discount_ties(leads);
    for (int limb = 0; limb < limbs && limb * bits < 64; ++limb) {
      sums[limb] += signs[k] * sum_pairs(order.items, leads, order.count, powers[k] + kept_total,
                                         powers[k] + turned_total, limb * bits, (Weight(1) << bits) - 1);
    }
  }
};

// One block takes one task, and gives its limbs of the count, then whether it gave up.
KERNEL void count_missing_simplices(const double* points, NULLABLE const int* first_duplicates, int n,
                                    const double* queries, int m, int d, const double* units, Index first, Index parts,
                                    Index span, int digits, double* tables, Weight* level_weights, double* items,
                                    int* scratch, const Weight* binomials, int limbs, int bits, int* lines,
                                    NULLABLE unsigned* exact_scratch, int exact_words, Weight* results) {
  const Task task = task_at(first, parts, span, digits);
  Path path;
  Offsets offsets(points, first_duplicates, n, queries, m, d, task.query, tables, level_weights,
                  {exact_scratch, exact_words, d > 2}, path);
  MissingSimplices count{offsets,   SlopeOrder(items, scratch, n),
                         binomials, limbs,
                         bits,      lines + block::index() * 2 * n,
                         {},        {},
                         {},        {},
                         0,         {},
                         {}};
  if (!offsets.is_missing()) {
    count.arrive(0, -1, offsets.start(nullptr, units + task.query / m * d), task.begin == 0);
    project_recursively(offsets, task, count);
  }
  for (int limb = 0; limb <= limbs; ++limb) {
    const Weight sum = block::sum(limb < limbs ? count.sums[limb] : Weight(offsets.gave_up));
    if (block::rank() == 0) results[block::index() * (limbs + 1) + limb] = sum;
  }
}
