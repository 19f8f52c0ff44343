// The passes over a train: the cohort loop of a step, and its relatives that take no time.
#pragma once
#include "stretch.hpp"

template <class P>
using Tally = Vec<Pack, P::MOMENTS>;

// A state that is not a number fails every comparison, and so could hide in the branch that ignores
// it. Such a cohort always counts as cut; spoiling its number there makes the run fail.
template <class States, int N>
KERNEL_INLINE void expose_undefined(Pack&, const States&, const Vec<Mask, N>&) {}

template <class States, int N, unsigned long long USED>
KERNEL_INLINE void expose_undefined(Pack& number, const States& x, const Parts<N, USED>&) {
  FOR (f, States::size) number = select(x[f] != x[f] && number != real(0), x[f], number);
}

// The means over each cohort of value(sides), in which those whom `dies_when` has reached count as 0.
// Values that are `rates` do not turn negative merely by averaging.
template <class P, unsigned long long USED, class Value, class IsRate>
KERNEL_INLINE auto mean_of_spared(const Inputs& inputs, const Vec<Pack, P::FIELDS>& x,
                                  const Parts<P::SWITCHES, USED>& parts, Value value, IsRate is_rate) {
  auto mean = mean_of(parts, [&](const auto& sides) KERNEL_LAMBDA {
    auto values = value(sides);
    const Mask spared = P::spared(inputs, x, sides) > real(0);
    FOR (m, values.size) values[m] = select(spared, values[m], Pack(0));
    return values;
  });
  const auto central = value(parts.side);
  FOR (m, central.size)
    if (is_rate(m)) mean[m] = larger(mean[m], smaller(Pack(0), central[m]));
  return mean;
}

// The mean of rate(sides) over the living of each cohort.
template <class P, class Rate>
KERNEL_INLINE Pack mean_rate(const Inputs&, const Vec<Pack, P::FIELDS>&, const Vec<Mask, P::SWITCHES>& sides,
                             Rate rate) {
  return rate(sides);
}

template <class P, unsigned long long USED, class Rate>
KERNEL_INLINE Pack mean_rate(const Inputs& inputs, const Vec<Pack, P::FIELDS>& x, const Parts<P::SWITCHES, USED>& parts,
                             Rate rate) {
  const auto value = [&](const auto& sides) KERNEL_LAMBDA { return Vec<Pack, 2>{{Pack(1), rate(sides)}}; };
  const auto mean = mean_of_spared<P>(inputs, x, parts, value, [](int m) { return m == 1; });
  return P::DIES ? select(mean[0] > real(0), mean[1] / mean[0], rate(parts.side)) : mean[1];
}

// The share that survives a step. If nobody is cut, the model's own form may need no exponential.
template <class P>
KERNEL_INLINE Pack survival(const Inputs& inputs, const Vec<Pack, P::FIELDS>& x, const Vec<Mask, P::SWITCHES>& sides) {
  return P::survival(inputs, x, sides);
}

template <class P, unsigned long long USED>
KERNEL_INLINE Pack survival(const Inputs& inputs, const Vec<Pack, P::FIELDS>& x,
                            const Parts<P::SWITCHES, USED>& parts) {
  const auto value = [&](const auto& sides) KERNEL_LAMBDA { return Vec<Pack, 1>{{P::log_survival(inputs, x, sides)}}; };
  return exponential(mean_of(parts, value)[0]);
}

// An empty cohort may lie where the model is undefined.
template <int N>
KERNEL_INLINE void add_to(Vec<Pack, N>& tally, Pack number, Pack weight, const Vec<Pack, N>& each) {
  FOR (m, N) tally[m] = m == 0 ? tally[m] + number : select(number != real(0), tally[m] + weight * each[m], tally[m]);
}

// Add cohorts to the moments. If they are `mortal`, first remove those that `dies_when` has reached.
template <class P>
KERNEL_INLINE void count_in(Tally<P>& tally, const Inputs& inputs, const Vec<Pack, P::FIELDS>& x,
                            const Vec<Mask, P::SWITCHES>& sides, bool mortal, Pack& number, Pack&) {
  if (mortal) number = select(P::spared(inputs, x, sides) > real(0), number, Pack(0));
  add_to(tally, number, number, P::moments(inputs, x, sides));
}

// Death is final, so the `intact` share of a cohort only falls. The first moment is the share that is spared.
template <class P, unsigned long long USED>
KERNEL_INLINE void count_in(Tally<P>& tally, const Inputs& inputs, const Vec<Pack, P::FIELDS>& x,
                            const Parts<P::SWITCHES, USED>& parts, bool mortal, Pack& number, Pack& intact) {
  const auto moments = [&](const auto& sides) KERNEL_LAMBDA { return P::moments(inputs, x, sides); };
  const auto each = mean_of_spared<P>(inputs, x, parts, moments, [](int m) { return P::is_fecundity(m); });
  if constexpr (!P::DIES) return add_to(tally, number, number, each);
  const Pack spared = larger(each[0], Pack(0)), basis = mortal ? larger(spared, intact) : spared;
  if (!any(basis != real(1) || spared != real(1))) return add_to(tally, number, number, each);  // spares a division
  const Pack whole = select(basis > real(0), number / basis, Pack(0));
  if (mortal) {
    number = select(spared < intact, whole * spared, number);
    intact = smaller(intact, spared);
  }
  add_to(tally, number, whole, each);
}

// A hazard may be infinite at birth while its integral is not, as is Weibull's with a shape below 1. The midpoint rule
// then misses much of it until a cohort is so many steps old.
inline constexpr real SINGULAR_STEPS = 4;

// The share that survives the way between two states. Each panel of Gauss's two-point rule is half as long as the last,
// toward the start. On a power of the age their integrals form a geometric series, whose sum stands for the rest.
template <class P, class Switches>
KERNEL_CALL Pack survival_from_birth(const Inputs& inputs, const Fields<P>& from, const Fields<P>& to,
                                     const Switches& switches) {
  constexpr int PANELS = 10;
  constexpr real NODE = 0.28867513459481287;  // from the middle of a panel: 1 / sqrt(12)
  Pack sum = 0, last = 0, earlier = 0;
  real length = 0.5;
  for (int panel = 0; panel < PANELS; ++panel, length /= 2) {
    earlier = last;
    last = 0;
    for (int side = -1; side <= 1; side += 2) {
      Fields<P> x;
      FOR (f, P::FIELDS) x[f] = from[f] + length * (real(1.5) + side * NODE) * (to[f] - from[f]);
      const auto value = [&](const auto& sides) { return Vec<Pack, 1>{{P::log_survival(inputs, x, sides)}}; };
      last += real(0.5) * length * mean_of(switches, value)[0];
    }
    sum += last;
  }
  const Pack ratio = select(last != real(0), last / earlier, Pack(0));
  return select(ratio >= real(1), Pack(0), exponential(sum + last * ratio / (real(1) - ratio)));
}

// Those of the pack at i who have outlived their mortality, now that they have `grown`.
//
// A tent takes a level to change evenly, which the maturity of an embryo is far from doing. So where growth has timed a
// crossing, the mortality changes at that moment.
template <class P>
KERNEL_INLINE Pack survivors(const Train<P>& train, const StepInputs& during, long long i, const Individual<P>& grown) {
  const Neighbourhood<P> from = train.around(i);
  const Fields<P> middle = halfway(from.own, grown.x);
  Parts<P::SWITCHES, TIMED<P>> timed = {};
  FOR (k, P::SWITCHES)
    if (in_set(TIMED<P>, k)) {
      const Mask late = grown.away[k] > real(0.5);
      timed.side[k] = select(late, Mask(!grown.side[k]), grown.side[k]);
      timed.tail[k] = select(late, real(1) - grown.away[k], -grown.away[k]);
    }
  const Pack number = load(train.column(train.NUMBER) + i);
  Pack share;
  const auto live = [&](const auto& switches) KERNEL_LAMBDA {
    share = survival<P>(during.middle, middle, switches);
    if constexpr (P::MAY_BE_SINGULAR)
      if (const Mask is_young = from.own[P::AGE] < (SINGULAR_STEPS - real(0.5)) * during.step; any(is_young))
        share = select(is_young, survival_from_birth<P>(during.middle, from.own, grown.x, switches), share);
  };
  with_switches<P, P::IN_MORTALITY>(during.start, from, during.middle, middle, 2, 1, live, timed);
  return select(number != real(0), number * share, number);
}

// The first pass of a step: grow into the spare buffer.
template <class P, bool ALL_SMOOTH>
KERNEL_INLINE void move_train(const Train<P>& train, const StepInputs& during, const StepInputs& same_in_memory) {
  for (long long i = 0; i < train.count; i += LANES) {
    const Individual<P> grown = grow<P, ALL_SMOOTH>(during, same_in_memory, train.states(i));
    if constexpr (DIES_EARLY<P> && P::NODES == 0)
      store(train.spare_column(train.NUMBER) + i, survivors(train, during, i, grown));
    FOR (f, P::FIELDS) store(train.spare_column(f) + i, grown.x[f]);
  }
}

// The second pass, for a pack that thresholds may cut: die and be counted.
template <class P>
KERNEL_INLINE void count_pack(const Train<P>& train, const StepInputs& during, long long i, Tally<P>& tally) {
  const Fields<P> x = train.spare_states(i);
  Pack number = DIES_EARLY<P> ? load(train.spare_column(train.NUMBER) + i) : survivors(train, during, i, {x, {}});
  Pack intact = load(train.column(train.INTACT) + i);
  with_switches<P, P::IN_CENSUS>(during.start, train.around(i), during.end, x, 1,
                                 BREAKS && !train.graded ? during.ahead : real(1),
                                 [&](const auto& switches) KERNEL_LAMBDA {
                                   expose_undefined(number, x, switches);
                                   count_in<P>(tally, during.end, x, switches, P::DIES, number, intact);
                                 });
  store(train.spare_column(train.NUMBER) + i, number);
  store(train.spare_column(train.INTACT) + i, intact);
}

// The same for the stretch that begins at i, if there is one. Moves i to its end, and returns what it adds to the
// tally. That is not a number if it has an empty cohort where the model is undefined.
template <class P>
KERNEL_INLINE Tally<P> count_stretch(const Train<P>& train, const StepInputs& during, long long& i, long long limit) {
  const Stretch<P> stretch(train, during, i, limit);
  Tally<P> tally = {};
#pragma unroll 1
  for (; i < stretch.end && stretch.holds(during, train.around(i), train.spare_states(i)); i += LANES) {
    const Fields<P> x = train.spare_states(i);
    Pack number = load((DIES_EARLY<P> ? train.spare_column(train.NUMBER) : train.column(train.NUMBER)) + i);
    if constexpr (!DIES_EARLY<P>) number *= P::survival(during.middle, halfway(train.states(i), x), stretch.side);
    const Tally<P> each = P::moments(during.end, x, stretch.side);
    FOR (m, P::MOMENTS) tally[m] += m == 0 ? number : number * each[m];
    store(train.spare_column(train.NUMBER) + i, number);
    store(train.spare_column(train.INTACT) + i, P::DIES ? load(train.column(train.INTACT) + i) : Pack(1));
  }
  return tally;
}

template <class P>
KERNEL_INLINE void count_train(const Train<P>& train, const StepInputs& during, Tally<P>& tally) {
  // The oldest go first. They are mostly at a threshold, and that slow work then overlaps the rest.
  const long long oldest = train.count - 1 & -LANES;
  long long i = oldest, undefined_until = 0;
  do {
    count_pack(train, during, i, tally);
    i = i == oldest ? 0 : i + LANES;
    if constexpr (STRETCHES)
      if (i >= undefined_until && i < oldest) {
        long long end = i;
        const Tally<P> more = count_stretch(train, during, end, oldest);
        Pack checksum = more[0];
        FOR (m, P::MOMENTS - 1) checksum += more[m + 1];
        if (any(checksum != checksum)) {
          undefined_until = end;
        } else {
          FOR (m, P::MOMENTS) tally[m] += more[m];
          i = end;
        }
      }
  } while (i < oldest);
}

// The cohorts' step. A processor overlaps the packs of two short loops better than those of one long one.
template <class P, bool ALL_SMOOTH, class Between>
KERNEL_INLINE void advance_train(const Train<P> train, const StepInputs& in_memory, Tally<P>& tally, Between between) {
  // A copy that no store can alias stays in registers, if there is room for it.
  const StepInputs copy = in_memory, &during = Model::INPUTS <= 32 ? copy : in_memory;
  move_train<P, ALL_SMOOTH>(train, during, in_memory);
  if constexpr (HAS_LEAVERS<P>) between();
  count_train(train, during, tally);
}

// The states of cohorts a short time later.
template <class P>
KERNEL_INLINE Vec<Pack, P::FIELDS> moved_on(const Inputs& inputs, Vec<Pack, P::FIELDS> x, real time) {
  if (time == 0) return x;
  const auto rate = P::growth(inputs, x, sides_of<P>(inputs, x));
  FOR (i, P::STATES) x[i] += time * rate[i];
  x[P::AGE] += time;
  return x;
}

// Call action(i, number, x, switches) for the cohorts as they stand, with their switches as they will be
// a time `ahead`.
template <class P, class Action>
KERNEL_INLINE void visit(const Train<P>& train, const Inputs& inputs, Action action, real ahead = 0) {
  for (int i = 0; i < train.count; i += LANES) {
    const Neighbourhood<P> here = train.around(i);
    const Pack number = load(train.column(train.NUMBER) + i);
    with_switches<P, ~0ull>(inputs, here, inputs, moved_on<P>(inputs, here.own, ahead), 0, 1,
                            [&](const auto& switches) KERNEL_LAMBDA { action(i, number, here.own, switches); });
  }
}

// Point masses die gradually over a step. At a break in time, each is either whole or gone.
template <class P>
KERNEL_INLINE void make_whole(Train<P>& train, const Inputs& inputs, real ahead) {
  barrier();
  for (int i = 0; i < train.count; i += LANES) {
    const auto x = moved_on<P>(inputs, train.states(i), ahead);
    const Pack number = load(train.column(train.NUMBER) + i), intact = load(train.column(train.INTACT) + i);
    const Mask alive = P::spared(inputs, x, sides_of<P>(inputs, x)) > real(0) && intact >= real(0.5);
    store(train.column(train.NUMBER) + i, select(alive, number / intact, Pack(0)));
    store(train.column(train.INTACT) + i, Pack(1));
  }
  barrier();
}

// Call change(number, x, switches) to alter the cohorts where they stand.
template <class P, class Change>
KERNEL_INLINE void alter(Train<P>& train, const Inputs& inputs, Change change) {
  visit(train, inputs, [&](int i, Pack number, Vec<Pack, P::FIELDS> x, const auto& switches) {
    Pack changed = number;
    change(changed, x, switches);
    FOR (f, P::FIELDS) store(train.spare_column(f) + i, x[f]);
    store(train.spare_column(train.NUMBER) + i, select(number != real(0), changed, number));
    store(train.spare_column(train.INTACT) + i, load(train.column(train.INTACT) + i));
  });
  train.flip();
}
