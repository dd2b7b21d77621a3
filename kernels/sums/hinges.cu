// Many small linear programmes that share their rows. Each minimises sum(max(0, rows . v)) + linear . v over the v with
// constraint . v = 1. Zonoid depth is such a minimum.
//
// The method is the dual simplex with long steps (Barrodale and Roberts, 1973). A basis has k rows: the constraint, and
// k - 1 members, each a row whose term is 0 or at first a fixed coordinate of v. A step frees one member, and goes on
// while the sum falls. Each term is moved by a minute nudge, so that no vertex has more terms at 0 than it needs.
//
// A block owns a run of constraints, and starts each from the members that solved the one before. So neighbours should
// follow each other. Its threads share the rows, which are (k, n), in random order, and n is a multiple of kHingeRun.
#include "../primitives/atomic.cuh"
#include "../primitives/compact.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/sort.cuh"

constexpr int kHingeRun = 16;
constexpr int kHingeLanes = kOnGpu ? 1 : kHingeRun;  // rows that a thread takes at once
constexpr int kHingeStepsAColumn = 100;
constexpr double kHingeRounding = 1e-12;

struct Hinges {
  const double *rows, *lengths, *nudges, *linear;
  int n, k;
  double *terms, *rates, *kinks, *gains;  // n each
  double* table;                          // (2 k, k): the basis over its inverse
  double *place, *pull, *step;            // k each
  int* members;                           // k, of which the first is unused. Coordinate j is -1 - j.
  int *ahead, *listed;                    // n, and 1

  DEVICE double inverse(int i, int j) const { return table[(k + i) * k + j]; }

  // Sets products[i] to start(i) + rows[i] . factors, with `each` applied to every term of that sum.
  template <class Start, class Each>
  DEVICE void multiply(const double* factors, double* products, Start start, Each each) const {
    for (Index first = block::rank() * kHingeLanes; first < n; first += block::size() * kHingeLanes) {
      double sums[kHingeLanes];
      for (int i = 0; i < kHingeLanes; ++i) sums[i] = start(first + i);
      EACH_COLUMN
      for (Index j = 0; j < k; ++j) {
        const double factor = factors[j], *column = rows + j * n + first;
        EACH_LANE
        for (int i = 0; i < kHingeLanes; ++i) sums[i] += each(factor * column[i]);
      }
      for (int i = 0; i < kHingeLanes; ++i) products[first + i] = sums[i];
    }
    block::sync();  // the products are visible
  }

  // Returns the sum of value(i) over the rows.
  template <class Value>
  DEVICE double total(Value value) const {
    double sums[kHingeLanes] = {}, sum = 0;
    for (Index first = block::rank() * kHingeLanes; first < n; first += block::size() * kHingeLanes) {
      EACH_LANE
      for (int i = 0; i < kHingeLanes; ++i) sums[i] += value(first + i);
    }
    for (int i = 0; i < kHingeLanes; ++i) sum += sums[i];
    return block::sum(sum);
  }

  // Gauss and Jordan's elimination, by columns. A singular basis leaves values that are not finite.
  DEVICE void invert(const double* constraint) const {
    for (int i = block::rank(); i < k; i += block::size()) {
      const int member = members[i];
      for (int j = 0; j < k; ++j) {
        table[i * k + j] = i == 0 ? constraint[j] : member < 0 ? double(j == -1 - member) : rows[Index(j) * n + member];
        table[(k + i) * k + j] = i == j;
      }
    }
    block::sync();  // the table is filled
    for (int r = 0; r < k; ++r) {
      const double* lead = table + r * k;
      int pivot = r;
      for (int j = r + 1; j < k; ++j) pivot = magnitude(lead[j]) > magnitude(lead[pivot]) ? j : pivot;
      const double reciprocal = 1 / lead[pivot];
      for (int i = r + 1 + block::rank(); i < 2 * k; i += block::size()) {
        double* row = table + i * k;
        const double factor = row[pivot] * reciprocal;
        for (int j = 0; j < k; ++j) row[j] -= factor * lead[j];
        const double displaced = row[r];
        row[pivot] = displaced, row[r] = factor;
      }
      block::sync();  // the next leading row is final
    }
  }

  // Keeps the members if the last solution nearly meets this constraint too. Otherwise all coordinates but one are
  // fixed.
  DEVICE void start(const double* constraint, bool has_last) const {
    double met = 0;
    int largest = 0;
    for (int j = 0; j < k; ++j) {
      met += has_last ? constraint[j] * inverse(j, 0) : 0;
      largest = magnitude(constraint[j]) > magnitude(constraint[largest]) ? j : largest;
    }
    if (!(met > 0.01 && met < 100)) {
      for (int i = block::rank(); i < k; i += block::size()) members[i] = i <= largest ? -i : -1 - i;
    }
    block::sync();  // the last inverse has been read
  }

  // Finds the vertex, its terms, and the gradient of the terms that are above 0. Returns the vertex's size.
  DEVICE double visit() const {
    for (int j = block::rank(); j < k; j += block::size()) {
      double sum = inverse(j, 0);
      for (int i = 1; i < k; ++i) sum -= members[i] < 0 ? 0 : inverse(j, i) * nudges[members[i]];
      place[j] = sum;
    }
    block::sync();  // the vertex is known
    const double *own_nudges = nudges, *own_terms = terms;
    multiply(place, terms, [=](Index i) { return own_nudges[i]; }, [](double term) { return term; });
    for (int i = 1 + block::rank(); i < k; i += block::size()) {
      if (members[i] >= 0) terms[members[i]] = 0;
    }
    block::sync();  // the members' terms are 0
    double size = 0;
    for (Index j = 0; j < k; ++j) {
      const double *column = rows + j * n, sum = total([=](Index i) {
                                             const double value = column[i];
                                             return own_terms[i] > 0 ? value : 0;
                                           });
      if (block::rank() == 0) pull[j] = sum + linear[j];
      size = greater(size, magnitude(place[j]));
    }
    block::sync();  // the gradient is known
    return size;
  }

  // Returns the member whose edge falls most steeply, and sets `step` to that edge and `fall` to its slope.
  DEVICE int steepest_edge(double& fall) const {
    int freed = 0;
    double factor = 0;
    fall = 0;
    for (int i = 1; i < k; ++i) {
      double along = 0, square = 0;
      for (int j = 0; j < k; ++j) along += pull[j] * inverse(j, i), square += inverse(j, i) * inverse(j, i);
      const double unit = 1 / sqrt(square), up = -(along + (members[i] >= 0)) * unit, down = along * unit;
      if (greater(up, down) > fall) freed = i, fall = greater(up, down), factor = up > down ? unit : -unit;
    }
    for (int j = block::rank(); j < k; j += block::size()) step[j] = inverse(j, freed) * factor;
    block::sync();  // the edge is known
    return freed;
  }

  // Lists the terms that change sign within `reach` along the edge, and returns how much they add to its slope.
  DEVICE double list_kinks(double reach) const {
    if (block::rank() == 0) *listed = 0;
    block::sync();  // the list is empty
    const double *own_terms = terms, *own_rates = rates;
    double sum = 0;
    block::for_each_where(
        0, n, [=](Index i) { return flag(own_terms[i] * (own_terms[i] + reach * own_rates[i]) < 0); },
        [&](int i) {
          const double gain = magnitude(rates[i]);
          if (!(gain > kHingeRounding * lengths[i])) return;
          const int at = atomic::add(listed, 1);
          ahead[at] = i, kinks[at] = magnitude(terms[i]) / gain, gains[at] = gain, sum += gain;
        });
    return block::sum(sum);
  }

  // Returns the row at whose kink the sum stops falling, or -1 if none lies ahead. The search starts with the kinks
  // that evenly spread terms would need, and then bisects their list, which is in random order.
  DEVICE int entering(double fall, double size) const {
    multiply(step, rates, [](Index) { return 0.0; }, [](double term) { return term; });
    const double needed = fall * (1 - kHingeRounding);
    double reach = 8 * size * fall / n;
    for (int tries = 0; list_kinks(reach) < needed && tries < 6; ++tries) reach = tries < 5 ? 6 * reach : 0x1p400;
    const int length = *listed;
    int enough = -1, last = -1;
    double low = -1, high = kLargest;
    for (int at = 0; at < length; ++at) {
      const double kink = kinks[at];
      if (!((low < kink) & (kink < high))) continue;
      double sum = 0;
      for (int i = block::rank(); i < length; i += block::size()) sum += gains[i] * double(kinks[i] <= kink);
      if (block::sum(sum) >= needed) {
        high = kink, enough = ahead[at];
      } else {
        low = kink, last = ahead[at];
      }
    }
    return enough < 0 ? last : enough;
  }

  // Returns the least sum, which is not finite if a basis was singular. The v is then the inverse's first column.
  DEVICE double solve(const double* constraint) const {
    for (int turn = 0; turn < kHingeStepsAColumn * k; ++turn) {
      invert(constraint);
      double fall = 0;
      const double size = visit();
      const int freed = steepest_edge(fall), row = fall > kHingeRounding * n ? entering(fall, size) : -1;
      if (row < 0) break;
      if (block::rank() == 0) members[freed] = row;
      block::sync();  // the basis has changed
    }
    // In rising order and without the nudges, so that the way here leaves no trace.
    if (block::rank() == 0) insertion_sort(members + 1, k - 1, [](int a, int b) { return a < b; });
    block::sync();  // the members are in order
    invert(constraint);
    for (int j = block::rank(); j < k; j += block::size()) place[j] = inverse(j, 0);
    block::sync();  // the vertex is known
    multiply(place, terms, [](Index) { return 0.0; }, [](double term) { return term; });
    multiply(place, rates, [](Index) { return 0.0; }, [](double term) { return magnitude(term); });
    const double *values = terms, *sizes = rates;
    double sum = total([=](Index i) { return values[i] > kHingeRounding * sizes[i] ? values[i] : 0; });
    for (int j = 0; j < k; ++j) sum += place[j] * linear[j];
    return sum;
  }
};

// One block solves `run` of the `count` constraints. Its scratch is 4 n + 2 k k + 3 k doubles, and n + k + 1 integers.
KERNEL void solve_hinges(const double* rows, const double* lengths, const double* nudges, const double* linear, int n,
                         int k, const double* constraints, int count, int run, double* reals, int* integers,
                         double* least) {
  const Index length = n;
  double *long_lists = reals + block::index() * (4 * length + 2 * k * k + 3 * k), *vectors = long_lists + 4 * length;
  int* members = integers + block::index() * (length + k + 1);
  const Hinges hinges{rows,
                      lengths,
                      nudges,
                      linear,
                      n,
                      k,
                      long_lists,
                      long_lists + length,
                      long_lists + 2 * length,
                      long_lists + 3 * length,
                      vectors + 3 * k,
                      vectors,
                      vectors + k,
                      vectors + 2 * k,
                      members,
                      members + k + 1,
                      members + k};
  const Index first = block::index() * run;
  for (Index q = first; q < lesser(first + run, Index(count)); ++q) {
    hinges.start(constraints + q * k, q > first);
    const double sum = hinges.solve(constraints + q * k);
    if (block::rank() == 0) least[q] = sum;
  }
}
