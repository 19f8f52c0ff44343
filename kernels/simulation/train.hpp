// A train: the cohorts of one kind of newborn in order of birth, the youngest first.
//
// Each field is a column. A step reads one buffer and writes the other, so a rejected step costs
// nothing to undo. Empty cohorts stay on as markers, because their neighbours' widths need them.
//
// A column has two cells before its first cohort, for the next newborn and its neighbour. Behind its
// last cohort it has a whole pack more.
#pragma once
#include "switches.hpp"

// The alignment lets a GPU fetch several members in one load.
template <class P>
struct alignas(16) Train {
  // `number` counts the living. `intact` is the fraction that `dies_when` has spared so far.
  static constexpr int NUMBER = P::FIELDS, INTACT = P::FIELDS + 1, COLUMNS = P::COLUMNS;
  static_assert(COLUMNS == INTACT + 1);
  using State = Vec<double, P::FIELDS>;

  real *live, *spare;
  int first;  // of the youngest cohort in `live`; 0 after every step
  int count;
  int stride;
  int graded;  // 1 for cohorts of continuous births, 0 for point masses
  int capacity;
  int thin_at;                  // the count at which to look for cohorts to leave out
  bool open;                    // whether newborns still join the youngest cohort
  bool rests;                   // whether it gets no new markers, as its class is not in use
  bool by_age;                  // whether they are sure to stand in order of age, as those born into a train do
  real rough_age, rough_until;  // no cohort up to that age is pruned, until that time

  KERNEL_INLINE void attach(real* memory, const TrainPlace& place, bool continuous, bool born, int thinning) {
    live = memory + (long long)place.live;
    spare = memory + (long long)place.spare;
    stride = int(place.stride);
    capacity = int(place.room);
    thin_at = thinning;
    first = count = 0;
    rough_age = rough_until = 0;
    open = rests = false;
    graded = continuous;
    by_age = born;
  }

  KERNEL_INLINE real* column(int c) const { return live + (c * stride + first); }
  KERNEL_INLINE real* spare_column(int c) const { return spare + c * stride; }

  KERNEL_INLINE Vec<Pack, P::FIELDS> states(long long i) const {
    Vec<Pack, P::FIELDS> x;
    FOR (f, P::FIELDS) x[f] = load(column(f) + i);
    return x;
  }

  KERNEL_INLINE Vec<Pack, P::FIELDS> spare_states(long long i) const {
    Vec<Pack, P::FIELDS> x;
    FOR (f, P::FIELDS) x[f] = load(spare_column(f) + i);
    return x;
  }

  KERNEL_INLINE State state(int i) const {
    State x;
    FOR (f, P::FIELDS) x[f] = column(f)[i];
    return x;
  }

  KERNEL_INLINE Neighbourhood<P> around(long long i) const {
    return {states(i - graded), states(i), states(i + graded)};
  }

  // Write the cells around the cohorts: empty copies of the youngest and the oldest.
  KERNEL_INLINE void pad() const {
    const Train train = *this;  // a copy that no store can alias, and that need not be read again after a barrier
    if (train.count == 0) return;
    barrier();
    FOR (c, COLUMNS) {
      real* const cells = train.column(c);
      store(cells + train.count, Pack(c == NUMBER ? real(0) : cells[train.count - 1]));
      if (c < P::FIELDS) put(cells - 1, cells[0]);
    }
    barrier();
  }

  // Make the spare buffer the live one, and drop the empty cohorts at the old end. A grid keeps its nodes.
  KERNEL_INLINE void flip() {
    Train train = *this;  // as in `pad`
    train.spare = live;
    train.live = spare;
    train.first = 0;
    barrier();
    const real* number = train.column(NUMBER);
    const int markers = train.graded;
    int& kept = train.count;
    while (P::NODES == 0 && kept > markers && number[kept - 1] == 0 && number[kept - 1 - markers] == 0) --kept;
    train.pad();
    live = train.live;
    spare = train.spare;
    first = 0;
    count = kept;
  }

  KERNEL_CALL void realign() {
    for (int i = 0; i < count; i += LANES)
      FOR (c, COLUMNS) store(spare_column(c) + i, load(column(c) + i));
    flip();
  }

  // Start a new youngest cohort. False if there is no room.
  KERNEL_INLINE bool push(real number, const State x) {
    Train train = *this;                                // as in `pad`
    if (train.graded == 0 && number == 0) return true;  // point masses need no markers
    if (train.count == train.capacity) return false;
    if (train.first < 0) {
      realign();
      train = *this;
    }
    first = train.first = train.count == 0 ? 0 : train.first - 1;
    count = ++train.count;
    open = train.graded != 0;
    barrier();
    FOR (f, P::FIELDS) {
      put(train.column(f), real(x[f]));
      put(train.column(f) - 1, real(x[f]));
    }
    put(train.column(NUMBER), number);
    put(train.column(INTACT), real(1));
    barrier();
    if (train.count == 1) train.pad();
    return true;
  }

  // A train that is `idle` rests once its youngest cohort is a marker. It wakes with a marker from the train that has
  // stood in for it. False if there is no room for that.
  KERNEL_INLINE bool rest_while(bool idle, const Train& stand_in) {
    const bool wakes = rests && !idle;
    rests = idle && (rests || (!open && (count == 0 || column(NUMBER)[0] == 0)));
    if (rests && count == 1) count = 0;
    const int closed = stand_in.open;
    if (!wakes || stand_in.count <= closed) return true;
    const bool has_room = push(0, stand_in.state(closed));
    open = false;
    return has_room;
  }

  // Whether the open cohort has lived for a while, as it has where an interval has several steps.
  KERNEL_INLINE bool is_open_and_older() const { return open && column(P::AGE)[0] > 0; }

  // Add individuals to the open cohort, keeping the means of its states.
  //
  // If newborns have a `hazard` to get through before they are like its members, they count for less in those means, so
  // that the same number will get through. A plain mean would lose (mortality x interval)^2 / 24 of all births.
  KERNEL_INLINE bool deposit(real number, const State& x, double hazard = 0) {
    if (!open) return push(number, x);
    const real total = larger(column(NUMBER)[0] + number, real(0));
    real share = total > 0 ? number / total : 0;
    if (hazard > 0 && share < 1) share = real(-log1p(share * expm1(-hazard)) / hazard);
    Vec<real, P::FIELDS> mean;
    FOR (f, P::FIELDS) {
      const real old = column(f)[0];  // undefined, perhaps, if the cohort is empty
      mean[f] = share == 0 ? old : column(NUMBER)[0] == 0 ? real(x[f]) : old + share * (real(x[f]) - old);
    }
    barrier();
    FOR (f, P::FIELDS) put(column(f), mean[f]);
    put(column(NUMBER), total);
    barrier();
    return true;
  }
};

// Call action(train, i) for each pack of some trains.
template <class P, int TRAINS, class Action>
KERNEL_INLINE void each_pack(const Vec<Train<P>, TRAINS>& trains, Action action) {
  barrier();
#pragma unroll 1
  for (int t = 0; t < TRAINS; ++t)
    for (int i = 0; i < trains[t].count; i += LANES) action(trains[t], i);
}

template <int N>
KERNEL_INLINE Vec<Pack, N> spread(const Vec<double, N>& x) {
  Vec<Pack, N> packs;
  FOR (i, N) packs[i] = real(x[i]);
  return packs;
}

template <int N>
KERNEL_INLINE Vec<double, N> uniform(const Vec<Pack, N>& packs) {
  Vec<double, N> x;
  FOR (i, N) x[i] = uniform(packs[i]);
  return x;
}
