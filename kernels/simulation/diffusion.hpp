// Diffusion in a state. Its cohorts stand still, as the nodes of an even grid, and individuals hop between them.
//
// With the drift v, the variance s^2 = 2 D in a unit of time, and nodes d apart, the rates of a hop up and down are
//
//   D / d^2 + v / (2 d)      and      D / d^2 - v / (2 d).
//
// That is the central difference scheme for n_t = -(v n)_x + (D n)_xx, which is Ito's. D is raised where a rate would
// be negative. A node at an end has half a cell: it reflects at twice the rate, or keeps all that reach it until they
// are taken away. The hops are integrated by Heun's method, in parts of a step that keep all numbers positive. Half of
// the step's mortality acts before them and half after.
#pragma once
#include "cohorts.hpp"

// Row k of the scratch space. It has a cell before its first node, and a pack and a cell after its last.
KERNEL_INLINE real* scratch_row(real* scratch, int k) { return scratch + k * SCRATCH_ROW + 1; }

template <class P>
KERNEL_INLINE void lay_grid(Train<P>& grid, const Inputs& inputs) {
  const auto ends = uniform(P::ends(inputs));
  grid.count = P::NODES;
  for (int j = 0; j < P::NODES; ++j) {
    const double x = j + 1 < P::NODES ? ends[0] + (ends[1] - ends[0]) * j / (P::NODES - 1) : ends[1];
    FOR (c, P::COLUMNS) put(grid.column(c) + j, real(c == 0 ? x : c == grid.INTACT));
  }
  grid.pad();
}

// Where a state lies among the nodes.
template <class P>
KERNEL_INLINE double place_on_grid(const Train<P>& grid, double x) {
  const real* const nodes = grid.column(0);
  return clamp((x - nodes[0]) / (nodes[P::NODES - 1] - nodes[0]), 0.0, 1.0) * (P::NODES - 1);
}

// Share individuals between the two nearest nodes.
template <class P>
KERNEL_CALL void add_to_grid(const Train<P>& grid, double number, double x) {
  if (number == 0 || grid.count == 0) return;
  const double place = place_on_grid(grid, x);
  const int j = int(smaller(P::NODES - 2.0, place));  // not a number goes to the end, and spoils it
  real* const at = grid.column(grid.NUMBER) + j;
  const real lower = at[0] + real(number * (j + 1 - place)), upper = at[1] + real(number * (place - j));
  barrier();
  put(at, larger(lower, real(0)));
  put(at + 1, larger(upper, real(0)));
  barrier();
}

template <class... C>
KERNEL_INLINE constexpr bool absorbs(List<C...>, [[maybe_unused]] bool upper) {
  return ((C::IS_ON == upper) || ...);
}

// A trial step, into the spare buffer. Returns the numbers that the two ends have absorbed.
template <class P>
KERNEL_CALL Vec<double, 2> diffuse(const Train<P> grid, const StepInputs& during, real* scratch) {
  constexpr int N = P::NODES, PADDED = (N + LANES - 1) / LANES * LANES, MOST_PARTS = 1 << 14;
  constexpr double MOST_HOPS = 0.8;  // in a part; at 1, Heun's method would leave a zigzag undamped
  constexpr Vec<bool, 2> ABSORBS = {{absorbs(typename P::Crossings(), false), absorbs(typename P::Crossings(), true)}};
  static_assert(SCRATCH_ROWS >= 5 && SCRATCH_ROW >= PADDED + 2);
  real *const up = scratch_row(scratch, 0), *const down = scratch_row(scratch, 1),
              *const kept = scratch_row(scratch, 2);
  real *const number = scratch_row(scratch, 3), *const ahead = scratch_row(scratch, 4);
  const real low = grid.column(0)[0], high = grid.column(0)[N - 1], per_gap = (N - 1) / (high - low);
  barrier();
  FOR (k, 5) {
    put(scratch_row(scratch, k) - 1, real(0));
    put(scratch_row(scratch, k) + PADDED, real(0));
  }

  Pack fastest = 0;
  for (int i = 0; i < N; i += LANES) {
    const Neighbourhood<P> here = grid.around(i);
    Fields<P> x = grid.spare_states(i);
    FOR (f, P::FIELDS) x[f] = real(0.5) * (x[f] + here.own[f]);
    with_tents<P, ~0ull>(during.middle, here, during.middle, x, 0, 1, [&](const auto& switches) {
      const auto rates = mean_of(switches, [&](const auto& sides) {
        const Inputs& at = during.middle;
        return Vec<Pack, 3>{{P::drift(at, x, sides), P::variance(at, x, sides), P::log_survival(at, x, sides)}};
      });
      const Pack carried = real(0.5) * per_gap * rates[0];
      const Pack mixed = maximum(real(0.5) * squared(per_gap) * rates[1], magnitude(carried));
      const Mask first = x[0] <= low, last = x[0] >= high;
      const Pack rise = mixed + carried, fall = mixed - carried;
      const Pack ups = select(last, Pack(0), select(first, ABSORBS[0] ? Pack(0) : real(2) * rise, rise));
      const Pack downs = select(first, Pack(0), select(last, ABSORBS[1] ? Pack(0) : real(2) * fall, fall));
      const Mask taken = (ABSORBS[0] ? first : Mask()) || (ABSORBS[1] ? last : Mask());
      const Pack half = select(taken, Pack(1), exponential(real(0.5) * rates[2]));
      store(up + i, ups);
      store(down + i, downs);
      store(kept + i, select(mixed == mixed, half, mixed));  // an undefined variance must fail the run
      store(number + i, half * load(grid.column(grid.NUMBER) + i));
      fastest = larger(fastest, ups + downs);
    });
  }

  // Too many parts make the step fail, and so a shorter one is tried.
  const double wanted = larger(round_up(during.step * lane_max(fastest) / MOST_HOPS), 1.0);
  const int parts = wanted <= MOST_PARTS ? int(wanted) : 1;
  const real time = wanted <= MOST_PARTS ? during.step / parts : real(not_a_number());
  const auto euler = [&](const real* from, int i) KERNEL_LAMBDA {
    const Pack own = load(from + i),
               gain = load(up + i - 1) * load(from + i - 1) + load(down + i + 1) * load(from + i + 1);
    return own + time * (gain - (load(up + i) + load(down + i)) * own);
  };
  for (int part = 0; part < parts; ++part) {
    barrier();
    for (int i = 0; i < N; i += LANES) store(ahead + i, euler(number, i));
    barrier();
    for (int i = 0; i < N; i += LANES) store(number + i, real(0.5) * (load(number + i) + euler(ahead, i)));
  }

  for (int i = 0; i < N; i += LANES) store(grid.spare_column(grid.NUMBER) + i, load(kept + i) * load(number + i));
  barrier();
  if (ABSORBS[0]) put(grid.spare_column(grid.NUMBER), real(0));
  if (ABSORBS[1]) put(grid.spare_column(grid.NUMBER) + N - 1, real(0));
  const Vec<double, 2> absorbed = {{number[0], number[N - 1]}};
  barrier();
  return absorbed;
}
