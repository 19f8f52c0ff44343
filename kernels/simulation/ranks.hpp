// Sums over the individuals whose key lies above a bound, such as the shade of all larger trees.
//
// Those with just that key count half. Between two cohorts of continuous arrivals the sum is interpolated, which makes
// it the trapezoid rule; point masses count whole or not at all. A train is sorted once, unless it is in order already,
// and each bound is then a binary search.
#pragma once
#include "cohorts.hpp"

template <class F>
class Ranking {
  using Origin = typename F::Origin;
  real *const keys, *const above;  // the train's spare columns; above[j] is the weight of the cohorts from j on
  const int count;
  const bool graded;

  KERNEL_INLINE void swap(int i, int j) {
    const real key = keys[i], other_key = keys[j], weight = above[i], other_weight = above[j];
    barrier();
    put(keys + i, other_key);
    put(keys + j, key);
    put(above + i, other_weight);
    put(above + j, weight);
    barrier();
  }

  KERNEL_CALL void sift_down(int parent, int end) {
    for (int child = 2 * parent + 1; child < end; parent = child, child = 2 * parent + 1) {
      if (child + 1 < end && keys[child + 1] > keys[child]) ++child;
      if (!(keys[child] > keys[parent])) return;
      swap(parent, child);
    }
  }

  KERNEL_INLINE void heapsort() {
    for (int parent = count / 2 - 1; parent >= 0; --parent) sift_down(parent, count);
    for (int end = count - 1; end > 0; --end) {
      swap(0, end);
      sift_down(0, end);
    }
  }

  // How many keys, from the lowest, are `is_below`.
  template <class IsBelow>
  KERNEL_INLINE Pack search(IsBelow is_below) const {
    int step = 1;
    while (2 * step <= count) step *= 2;
    Pack found = 0;
    for (; step > 0; step /= 2) {
      const Pack further = smaller(found + real(step), Pack(real(count)));
      found = select(is_below(gather(keys, further - real(1))), further, found);
    }
    return found;
  }

 public:
  bool is_positive = true;  // whether no weight is negative

  KERNEL_CALL Ranking(const Train<Origin>& train, const Inputs inputs)
      : keys(train.spare_column(train.NUMBER)),
        above(train.spare_column(train.INTACT)),
        count(train.count),
        graded(train.graded) {
    barrier();
    visit(train, inputs, [&](int i, Pack number, const Fields<Origin>& x, const auto& switches) {
      const Pack key = F::key(inputs, x, sides_of<Origin>(inputs, x));
      const Pack weight =
          mean_rate<Origin>(inputs, x, switches, [&](const auto& sides) { return F::weight(inputs, x, sides); });
      store(keys + i, select(key == key, key, Pack(0)));
      store(above + i, select(number != real(0), select(key == key, number * weight, key), Pack(0)));
    });
    barrier();
    bool sorted = true;
    for (int j = 1; j < count; ++j) sorted &= keys[j - 1] <= keys[j];
    if (!sorted) heapsort();
    double total = 0;
    for (int j = count; j >= 0; --j) {
      const real weight = j < count ? above[j] : 0;
      is_positive &= weight >= 0;
      total += weight;
      barrier();
      put(above + j, real(total));
    }
    barrier();
  }

  KERNEL_INLINE Pack total() const { return above[0]; }

  KERNEL_CALL Pack over(Pack bound) const {
    const Pack first = search([&](Pack key) { return key < bound; });
    const Pack end = search([&](Pack key) { return key <= bound; });
    const Pack sharp = real(0.5) * (gather(above, first) + gather(above, end));
    const Mask between = first == end && first > real(0) && first < real(count);
    if (!graded || !any(between)) return select(bound == bound, sharp, bound);
    const Pack right = select(between, first, Pack(1)), left = right - real(1), at = gather(keys, left);
    const Pack way = (bound - at) / (gather(keys, right) - at);
    const Pack beside = (real(1) - way) * gather(above, left) + way * gather(above, right + real(1));
    return select(between, real(0.5) * (sharp + beside), select(bound == bound, sharp, bound));
  }
};

// Into the spare column of the field.
template <class F>
KERNEL_INLINE void sum_by_rank(const Vec<Train<typename F::Species>, F::Species::TRAINS>& own,
                               const Vec<Train<typename F::Origin>, F::Origin::TRAINS>& others, const Inputs& inputs) {
  using P = typename F::Species;
  each_pack(own, [&](const Train<P>& train, int i) { store(train.spare_column(F::FIELD) + i, Pack(0)); });
  for (int t = 0; t < others.size; ++t) {
    if (others[t].count == 0) continue;
    const Ranking<F> ranking(others[t], inputs);
    each_pack(own, [&](const Train<P>& train, int i) {
      const Fields<P> x = train.states(i);
      const auto bounds = F::bounds(inputs, x, sides_of<P>(inputs, x));
      Pack sum = F::HAS_LOW ? ranking.over(bounds[0]) : ranking.total();
      if (F::HAS_HIGH)
        sum = select(F::HAS_LOW ? bounds[1] < bounds[0] : Mask(), Pack(0), sum - ranking.over(bounds[1]));
      if (ranking.is_positive) sum = larger(sum, Pack(0));
      store(train.spare_column(F::FIELD) + i, load(train.spare_column(F::FIELD) + i) + sum);
    });
  }
}
