// Sums through a kernel K(own key, other key), such as a predation window.
//
// The kernel is interpolated in both keys, by cubics on a mesh over the range that each has. So the others' weights
// are shared out to their nodes, the kernel is applied from nodes to nodes, and each individual reads its sum from
// its own. That is linear in the cohorts, and of fourth order in the mesh.
//
// A long thin tail of old cohorts would stretch a mesh, and shake it whenever they are merged. So that of the others
// ends where about 1e-5 of their weight lies beyond. If those who feel have such a tail, they get no mesh.
#pragma once
#include "diffusion.hpp"

template <int NODES>
class Mesh {
  static constexpr int PADDED = (NODES + LANES - 1) / LANES * LANES;
  static_assert(SCRATCH_ROWS >= 4 && SCRATCH_ROW >= PADDED + 2 && NODES >= 4);
  bool is_logarithmic;
  double low, high, start, gap;

  // The weight of a node at this distance, in Lagrange's polynomial through the four nearest.
  static KERNEL_INLINE Pack cubic(Pack distance) {
    const Pack d = magnitude(distance), both = (real(1) - d) * (real(2) - d);
    return select(d >= real(2), Pack(0),
                  both * select(d < real(1), real(0.5) * (real(1) + d), (real(3) - d) * real(1.0 / 6)));
  }

 public:
  // A node beyond each end lies on the cubic through the last four, since the kernel may be undefined there.
  static KERNEL_INLINE constexpr real beyond(int k) { return k == 0 || k == 2 ? 4 : k == 1 ? -6 : -1; }

  KERNEL_INLINE Mesh(Pack least, Pack most, bool prefers_logarithms) : low(lane_min(least)), high(lane_max(most)) {
    is_logarithmic = prefers_logarithms && low > 0;
    start = is_logarithmic ? logarithm(low) : low;
    gap = ((is_logarithmic ? logarithm(high) : high) - start) / (NODES - 1);
  }

  KERNEL_INLINE Pack along(Pack key) const { return (is_logarithmic ? logarithm(key) : key) - real(start); }

  // By Markov's inequality, on the 16th powers of the distances from each end. `each` gives the keys and weights.
  template <class Each>
  KERNEL_INLINE bool leave_out_tails(Each each) {
    constexpr double BEYOND = 1e-5, STEPS = 4;
    if (is_logarithmic || !(gap > 0)) return false;  // logarithms shorten a tail by themselves
    const double span = gap * (NODES - 1);
    Pack all = 0;
    Vec<Pack, 2> powers = {};
    each([&](Pack key, Pack weight) {
      const Pack way = select(weight > real(0), along(key) * real(1 / span), Pack(0));
      all += weight;
      FOR (end, 2) powers[end] += weight * squared(squared(squared(squared(end ? real(1) - way : way))));
    });
    Vec<double, 2> reach;
    FOR (end, 2) {
      reach[end] = smaller(lane_sum(powers[end]) / (BEYOND * lane_sum(all)), 1.0);
      FOR (halving, 4) reach[end] = square_root(reach[end]);
      // In steps, so that the mesh stands still while the tail is thinned.
      if (reach[end] < 1) reach[end] = exponential(round_down(STEPS * logarithm(reach[end] * span)) / STEPS) / span;
    }
    if (!(reach[0] + reach[1] < 2 && reach[0] + reach[1] > 1)) return false;
    start += (1 - reach[1]) * span;
    gap *= reach[0] + reach[1] - 1;
    low = start;
    high = smaller(high, start + gap * (NODES - 1));
    return true;
  }

  KERNEL_INLINE bool is_empty() const { return low > high; }

  KERNEL_INLINE void write_keys(real* row) const {
    const double ratio = is_logarithmic ? exponential(gap) : 1;
    double key = low;
    for (int j = 0; j < PADDED; ++j, key = is_logarithmic ? key * ratio : key + gap)
      put(row + j, real(smaller(key, high)));
  }

  // Call action(j, weights) for each node that bears on the keys.
  template <class Action>
  KERNEL_INLINE void each_node(Pack key, Action action) const {
    const Pack place = gap > 0 ? smaller(Pack(NODES - 1), larger(Pack(0), along(key) * real(1 / gap))) : Pack(0);
    const int last = smaller(int(lane_max(place)) + 2, NODES);
    for (int j = int(lane_min(place)) - 1; j <= last; ++j) action(j, cubic(place - real(j)));
  }
};

KERNEL_INLINE void add_at(real* cell, double amount) {
  const real sum = *cell + real(amount);
  barrier();
  put(cell, sum);
  barrier();
}

enum KernelRow { WEIGHTS_ROW, SUMS_ROW, OTHER_KEYS_ROW, OWN_KEYS_ROW };  // of the scratch, with a cell for each node

// Into the spare column of the field. False if there is nobody to feel or to be felt, and so no mesh.
template <class F>
KERNEL_CALL bool sum_by_kernel(const Vec<Train<typename F::Species>, F::Species::TRAINS>& own,
                               const Vec<Train<typename F::Origin>, F::Origin::TRAINS>& others, const Inputs& inputs,
                               real* scratch) {
  using P = typename F::Species;
  using Q = typename F::Origin;
  constexpr int N = F::NODES;
  constexpr real FAR = 1e37;
  real *const weights = scratch_row(scratch, WEIGHTS_ROW), *const sums = scratch_row(scratch, SUMS_ROW);
  real *const other_keys = scratch_row(scratch, OTHER_KEYS_ROW), *const own_keys = scratch_row(scratch, OWN_KEYS_ROW);

  // The keys and the weights wait in spare columns.
  Pack least = FAR, most = -FAR;
  bool is_positive = true;
  barrier();
  for (int t = 0; t < others.size; ++t)
    visit(others[t], inputs, [&](int i, Pack number, const Fields<Q>& x, const auto& switches) {
      const Pack key = F::key(inputs, x, sides_of<Q>(inputs, x));
      const Pack each =
          mean_rate<Q>(inputs, x, switches, [&](const auto& sides) { return F::weight(inputs, x, sides); });
      const Pack weight = select(number != real(0), select(key == key, number * each, key), Pack(0));
      least = select(weight != real(0), smaller(least, key), least);
      most = select(weight != real(0), larger(most, key), most);
      is_positive &= !any(weight < real(0));
      store(others[t].spare_column(Train<Q>::NUMBER) + i, key);
      store(others[t].spare_column(Train<Q>::INTACT) + i, weight);
    });
  Mesh<N> from(least, most, F::IS_LOGARITHMIC);
  least = FAR;
  most = -FAR;
  each_pack(own, [&](const Train<P>& train, int i) {
    const Fields<P> x = train.states(i);
    const Pack key = F::own_key(inputs, x, sides_of<P>(inputs, x));
    least = smaller(least, key);
    most = larger(most, key);
    store(train.spare_column(F::FIELD) + i, from.is_empty() ? Pack(0) : key);
  });
  Mesh<N> to(least, most, F::IS_LOGARITHMIC);
  if (from.is_empty() || to.is_empty()) return false;
  from.leave_out_tails([&](auto action) {
    each_pack(others, [&](const Train<Q>& train, int i) {
      action(load(train.spare_column(train.NUMBER) + i), magnitude(load(train.spare_column(train.INTACT) + i)));
    });
  });
  const bool has_a_tail = to.leave_out_tails([&](auto action) {
    each_pack(own, [&](const Train<P>& train, int i) {
      action(load(train.spare_column(F::FIELD) + i), larger(load(train.column(train.NUMBER) + i), Pack(0)));
    });
  });

  from.write_keys(other_keys);
  to.write_keys(own_keys);
  for (int j = -1; j <= N; ++j) put(weights + j, real(0));
  each_pack(others, [&](const Train<Q>& train, int i) {
    const Pack weight = load(train.spare_column(train.INTACT) + i);
    if (!any(weight != real(0))) return;
    from.each_node(load(train.spare_column(train.NUMBER) + i),
                   [&](int j, Pack share) { add_at(weights + j, lane_sum(share * weight)); });
  });
  for (int k = 0; k < 4; ++k) {
    add_at(weights + k, Mesh<N>::beyond(k) * weights[-1]);
    add_at(weights + N - 1 - k, Mesh<N>::beyond(k) * weights[N]);
  }

  Pack lowest = 0;
  const auto over_nodes = [&](Pack key) {
    Pack sum = 0;
    for (int j = 0; j < N; ++j) {
      if (weights[j] == 0) continue;
      const Pack kernel = F::kernel(inputs, Vec<Pack, 2>{{key, Pack(other_keys[j])}});
      lowest = smaller(lowest, kernel);
      sum += weights[j] * kernel;
    }
    return sum;
  };
  for (int i = 0; i < N; i += LANES) store(sums + i, over_nodes(load(own_keys + i)));
  is_positive &= lane_min(lowest) == 0;
  barrier();
  Vec<real, 2> outer = {};
  FOR (k, 4) {
    outer[0] += Mesh<N>::beyond(k) * sums[k];
    outer[1] += Mesh<N>::beyond(k) * sums[N - 1 - k];
  }
  put(sums - 1, outer[0]);
  put(sums + N, outer[1]);

  each_pack(own, [&](const Train<P>& train, int i) {
    real* const cells = train.spare_column(F::FIELD) + i;
    const Pack key = load(cells);
    Pack sum = key - key;
    if (has_a_tail) sum += over_nodes(key);
    else to.each_node(key, [&](int j, Pack share) { sum += share * sums[j]; });
    store(cells, is_positive ? larger(sum, Pack(0)) : sum);
  });
  return true;
}
