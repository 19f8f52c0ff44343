// The rightmost root of a characteristic function.
//
// A scan up a vertical line counts the roots to its right by the argument principle, and its dips
// seed the secant method. Known roots are divided out. A root is the rightmost only once a scan to
// its left has accounted for every root, so none is missed for want of a good first guess.
#pragma once
#include "characteristic.hpp"

struct Eigenvalue {
  Complex value;
  TheoryStatus status;
};

class RootFinder {
  static constexpr int MOST_ROOTS = 96, LONG_CHAIN = 8, MOST_SAMPLES = 16000, MOST_PACKS = MOST_SAMPLES / LANES,
                       MOST_SEEDS = 2 * LANES < 16 ? 16 : 2 * LANES;
  // |lambda| times the mesh's step, up to which it counts roots well, and locates them to 1e-5.
  static constexpr double COUNTS = 5, LOCATES = 1.6;
  // What `count_roots` gives where it has no count.
  static constexpr int MESH_TOO_COARSE = -1, COUNT_FAILED = -2;
  // The search gives up after so many lines, lines that no life has a transform at, failed counts and finer meshes.
  static constexpr int MOST_LINES = 60, MOST_REFUSALS = 4, MOST_FAILURES = 3, MOST_REFINEMENTS = 7;

  // Distances in lambda are in units of `frequency()`, as roots of a delay lie about 2 pi of those apart.
  static constexpr double SPACING = 1.25;           // of a scan's samples: a fifth of a turn of the longest delay
  static constexpr double NO_DELAY_SPACING = 1e-4;  // without delays, where the samples soon grow geometrically
  static constexpr double NUDGE = 1e-3;             // to pass a root, or to give one at zero a size
  static constexpr double SIDESTEP = 1e-2;          // of a line whose count has failed, as when it hits a root
  static constexpr double NEXT_TO_THE_AXIS = 0.1;
  static constexpr double FILLED = 3;    // the width of the dip that a root makes
  static constexpr double NEXT_TO = 15;  // two roots of a chain to either side

  // The cosine of the turn between two samples: below which more are taken, and below which its sense is unknown.
  static constexpr double WIDE_TURN = 0.4, AMBIGUOUS_TURN = -0.5;
  static constexpr int MOST_NESTINGS = 12;  // of samples between samples, which reaches rounding
  // While the lives alter the function by less than this share, they cannot add a turn. A scan goes on for a
  // factor beyond the last place where they did more, and so past the known roots too.
  static constexpr double QUIET = 0.6, BEYOND = 1.8, PAST_A_ROOT = 0.65;
  static constexpr int FEWEST_SAMPLES = 10;
  // From there the samples grow by this logarithm, until every factor of the function has ended its turn.
  static constexpr double LOG_STRIDE = 0.35, FAR = 100;
  static constexpr double WHOLE = 0.3;  // how near a count must be to a whole number

  // The secant method starts this share of the samples' spacing from a dip. It ends on a step and a last step this
  // short, on the root's scale, with the square of the value down by SMALL_VALUE.
  static constexpr int MOST_SECANTS = 40;
  static constexpr double FIRST_STEP = 0.1, LAST_STEP = 1e-8, STEP_BEFORE = 1e-3, SMALL_VALUE = 1e-6;
  static constexpr double SAME_ROOT = 1e-6;  // a hundred last steps
  static constexpr double MULTIPLE = 1e-5;
  static constexpr double MOVED = 0.1;           // a root that a finer mesh moves by this share was none
  static constexpr double SAFETY = 0.95;         // on a mesh's step, so that the root may move a little
  static constexpr double NEAR_THE_CHAIN = 0.8;  // of minus the death rate, to the left of which roots crowd

  Characteristic& function;
  Vec<Complex, MOST_ROOTS> roots;  // with the imaginary part not negative
  int root_count = 0, degree = function.degree;
  struct Seed {
    Complex at;
    double depth, spacing;
  };
  Vec<Seed, MOST_SEEDS> seeds;
  int seed_count = 0;
  double prepared_for = 0, longest_step = HUGE_VALUE;
  double loudest = 0;  // the frequency up to which the lives mattered on the last line

  KERNEL_INLINE double frequency() const {
    return function.memory > 0 ? 1 / function.memory : larger(function.fastest, TRACE);
  }

  // Divide out the phase of the known roots, which is all that a scan needs.
  KERNEL_INLINE Complexes unwound(Complexes value, Complexes lambda) const {
    for (int k = 0; k < root_count; ++k)
      for (int conjugate = 0; conjugate < multiplicity(roots[k]); ++conjugate) {
        const Complexes factor = lambda - Complexes{roots[k].re, conjugate ? -roots[k].im : roots[k].im};
        const Wide scale = 1.0 / factor.size();
        value = value * Complexes{scale * factor.re, -scale * factor.im};
      }
    return value;
  }

  // The function, with the known roots next to a seed divided out. A whole chain of them would bend it so much
  // that the secant method passed by a root far from the chain.
  KERNEL_CALL Complexes deflated(Complexes lambda, Complexes seed) const {
    Complexes value = function(lambda);
    for (int k = 0; k < root_count; ++k)
      for (int conjugate = 0; conjugate < multiplicity(roots[k]); ++conjugate) {
        const Complexes root = {roots[k].re, conjugate ? -roots[k].im : roots[k].im};
        const Complexes divided = (roots[k].size() + frequency()) * (value / (lambda - root));
        const auto is_near =
            root_count <= LONG_CHAIN ? seed.re == seed.re : (seed - root).size() < NEXT_TO * frequency();
        value = {select(is_near, divided.re, value.re), select(is_near, divided.im, value.im)};
      }
    return value;
  }

  // The state of a scan: its last two samples, and the turns of the function's value so far.
  struct Scan {
    double real_part;
    bool high = false, sound = true;
    int packs = 0;
    double omega = -1, depth = HUGE_VALUE, earlier_depth = HUGE_VALUE, angle = 0;
    Complex value = {};
  };

  KERNEL_INLINE void add_seed(Seed seed) {
    int slot = seed_count;
    if (seed_count < MOST_SEEDS) ++seed_count;
    else if (seeds[--slot].depth <= seed.depth) return;
    for (; slot > 0 && seeds[slot - 1].depth > seed.depth; --slot) seeds[slot] = seeds[slot - 1];
    seeds[slot] = seed;
  }

  // Take in a pack of samples. Where the value turns too far between two, sample between them.
  // Returns by how much the lives still matter, relative to the limit for high frequencies.
  KERNEL_CALL double sample(Scan& scan, Wide omega, int nesting = 0) {
    scan.sound &= ++scan.packs < MOST_PACKS;
    const Complexes lambda = {scan.real_part, omega}, limit = function.at_high_frequency(lambda);
    const Complexes plain = scan.high ? limit : function(lambda), values = unwound(plain, lambda);
    // A dip is judged against the function's trend, with the known roots filled in.
    Wide depths = plain.size() * power(omega + (function.fastest + frequency()), Wide(-double(function.degree)));
    for (int k = 0; k < root_count; ++k)
      depths *= 1.0 + FILLED * frequency() / (lambda - Complexes{roots[k].re, roots[k].im}).size();
    const Wide sizes = values.size();
    for (int lane = 0; lane < LANES; ++lane) {
      const Complex value = {values.re[lane] / sizes[lane], values.im[lane] / sizes[lane]};
      const auto turn = [&] { return value * scan.value.conjugate(); };
      for (int inner = nesting + 1; scan.omega >= 0 && turn().re < WIDE_TURN && inner < MOST_NESTINGS && scan.sound;
           ++inner)
        sample(scan, scan.omega + (omega[lane] - scan.omega) * (lane_index() + 1.0) / (LANES + 1.0), inner);
      if (scan.omega >= 0) {
        const Complex by = turn();
        scan.sound &= by.re > AMBIGUOUS_TURN;
        const double half = by.im / (1 + by.re);  // the tangent of half the angle, and then a rational arctangent
        scan.angle += 2 * half * (15 + 4 * half * half) / (15 + 9 * half * half);
        if (scan.omega > 0 && scan.depth < scan.earlier_depth && scan.depth <= depths[lane])
          add_seed({{scan.real_part, scan.omega}, scan.depth, omega[lane] - scan.omega});
      }
      scan.earlier_depth = scan.depth;
      scan.depth = depths[lane];
      scan.omega = omega[lane];
      scan.value = value;
    }
    return lane_max((plain - limit).size() / limit.size());
  }

  // The number of unknown roots to the right of a line.
  KERNEL_CALL int count_roots(double real_part) {
    Scan scan = {real_part};
    seed_count = 0;
    const double spacing = function.memory > 0 ? SPACING * frequency() : NO_DELAY_SPACING * frequency();
    sample(scan, spacing * squared(lane_index() / double(LANES)));
    add_seed({{real_part, 0}, 0, spacing});
    // The limit for high frequencies has none of the known roots, so the scan must get past them first.
    double loud_until = FEWEST_SAMPLES * spacing;
    for (int k = 0; k < root_count; ++k) loud_until = larger(loud_until, PAST_A_ROOT * roots[k].im);
    while (function.memory > 0 && scan.omega < BEYOND * loud_until) {
      if (scan.omega * function.finest > COUNTS) return MESH_TOO_COARSE;
      if (!scan.sound) return COUNT_FAILED;
      if (!(sample(scan, scan.omega + spacing * (lane_index() + 1.0)) < QUIET))
        loud_until = larger(loud_until, scan.omega);
    }
    scan.high = true;
    loudest = loud_until;
    double reach = function.fastest + magnitude(real_part) + scan.omega;
    for (int k = 0; k < root_count; ++k) reach += roots[k].size();
    while (scan.omega < FAR * reach && scan.sound) {
      double turning = 0;  // of the known roots together, for each e-fold of the frequency
      for (int k = 0; k < root_count; ++k)
        turning +=
            2 * magnitude(real_part - roots[k].re) * scan.omega / (Complex{real_part, scan.omega} - roots[k]).norm();
      sample(scan, scan.omega * exponential(smaller(LOG_STRIDE, 1 / turning) * (lane_index() + 1.0)));
    }
    const double count = 0.5 * degree - scan.angle / PI, whole = round_down(count + 0.5);
    return scan.sound && magnitude(count - whole) < WHOLE && whole >= 0 ? int(whole) : COUNT_FAILED;
  }

  KERNEL_INLINE int multiplicity(Complex root) const { return root.im > 0 ? 2 : 1; }

  // The secant method from every seed, a pack at a time. Returns how many new roots lie right of a line.
  KERNEL_CALL int polish_seeds(double real_part, double rightmost = HUGE_VALUE) {
    int found = 0;
    for (int first = 0; first < seed_count; first += LANES) {
      Complexes old, now;
      for (int lane = 0; lane < LANES; ++lane) {
        const Seed& seed = seeds[smaller(first + lane, seed_count - 1)];
        old.re[lane] = seed.at.re;
        old.im[lane] = seed.at.im + FIRST_STEP * seed.spacing;
        now.re[lane] = seed.at.re + FIRST_STEP * seed.spacing;
        now.im[lane] = old.im[lane];
      }
      const Complexes start = old;
      Complexes old_value = deflated(old, start);
      const Wide small = SMALL_VALUE * old_value.norm();
      auto moving = old.re == old.re, converged = !moving;
      for (int iteration = 0; iteration < MOST_SECANTS && any(moving); ++iteration) {
        const Complexes value = deflated(now, start);
        const Complexes step = (now - old) / (Complexes{1.0, 0.0} - old_value / value);
        const Wide size = now.size() + NUDGE * frequency(), length = step.size();
        // No step goes further than half of the way to the origin, or than two frequencies.
        const Wide damping = smaller(Wide(1.0), 0.5 * (size + 4 * frequency()) / length);
        // A short step also follows a huge value; a root has a small one.
        converged =
            converged ||
            (moving && (value.norm() == 0.0 || (length < LAST_STEP * size && (now - old).size() < STEP_BEFORE * size &&
                                                value.norm() < small)));
        moving = moving && !converged && length == length && size * function.finest < 2 * COUNTS &&
                 now.re > 2 * function.leftmost;
        old = now;
        old_value = value;
        now.re -= select(moving, damping * step.re, Wide(0.0));
        now.im -= select(moving, damping * step.im, Wide(0.0));
      }
      for (int lane = 0; lane < LANES && root_count < MOST_ROOTS; ++lane) {
        Complex root = {now.re[lane], magnitude(now.im[lane])};
        const double close = SAME_ROOT * (root.size() + NUDGE * frequency());
        if (root.im < close) root.im = 0;
        bool fresh = converged[lane] && root.re >= function.leftmost && root.size() * function.finest < COUNTS;
        fresh &= root.re <= rightmost;
        for (int k = 0; k < root_count; ++k) fresh &= (roots[k] - root).size() > close;
        if (!fresh) continue;
        roots[root_count++] = root;
        degree -= multiplicity(root);
        if (root.re > real_part) found += multiplicity(root);
      }
    }
    return found;
  }

  KERNEL_INLINE Complex rightmost_known() const {
    Complex best = {-HUGE_VALUE, 0};
    for (int k = 0; k < root_count; ++k)
      if (roots[k].re > best.re) best = roots[k];
    return best;
  }

  // Lay a new mesh. The known roots move a little with it, and are found again.
  KERNEL_CALL bool prepare(double real_part, double step) {
    if (!function.prepare(real_part, step)) return false;
    prepared_for = real_part;
    longest_step = step;
    seed_count = 0;
    for (int k = 0; k < root_count; ++k) add_seed({roots[k], -roots[k].re, NUDGE * frequency()});
    root_count = 0;
    degree = function.degree;
    polish_seeds(0);
    return true;
  }

  KERNEL_INLINE bool is_affordable(int samples) const { return BEYOND * loudest < samples * SPACING * frequency(); }

  // With no root on the right, a line just left of the axis shows that the state is stable. It needs no longer lives.
  KERNEL_CALL double bound_next_to_the_axis(double step) {
    if (!prepare(0, step)) return 0;
    double line = -smaller(NEXT_TO_THE_AXIS * frequency(), -0.5 * function.leftmost);
    for (int tries = 0; tries < MOST_FAILURES; ++tries, line *= NEXT_TO_THE_AXIS)
      if (count_roots(line) == 0) return larger(line, rightmost_known().re);
    return 0;
  }

  KERNEL_SELDOM Eigenvalue search() {
    const double none = not_a_number();
    const Eigenvalue not_found = {{none, none}, TheoryStatus::eigenvalue_not_found};
    if (!prepare(0, HUGE_VALUE)) return not_found;
    if (function.degree == 0 && function.memory == 0 && function.invasion_rate > -HUGE_VALUE)
      return {{-HUGE_VALUE, none}, TheoryStatus::eigenvalue_is_bound};
    double line = 0, clear = HUGE_VALUE, crowded = -HUGE_VALUE;  // no unknown root lies right of `clear`
    double step_at_zero = 0;
    for (int round = 0, refinements = 0, refusals = 0, failures = 0; round < MOST_LINES; ++round) {
      // An endless life has no transform left of minus its last death rate, and close to that its delays grow without
      // bound. Once stability is settled, a root that has not shown itself is worth less work.
      const bool is_settled = clear < 0 && root_count == 0;
      if (line < function.leftmost &&
          !(prepare(line, longest_step) && is_affordable(is_settled ? MOST_SAMPLES / 4 : MOST_SAMPLES))) {
        if (is_settled) break;
        if (!prepare(prepared_for, longest_step)) return not_found;
        if (++refusals == MOST_REFUSALS) break;
        line = 0.5 * (line + clear);
        continue;
      }
      const int count = count_roots(line);
      if (count == MESH_TOO_COARSE) {
        // Further right the delays weigh less. If a root is there, a coarser mesh may do. Far to the right, though,
        // such a mesh has roots of its own.
        if (polish_seeds(line, LOCATES / function.finest) > 0 && rightmost_known().re > line + frequency()) {
          line = rightmost_known().re - NUDGE * frequency();
          continue;
        }
        if (++refinements > MOST_REFINEMENTS || !prepare(prepared_for, 0.5 * function.finest)) break;
        continue;
      }
      if (count == COUNT_FAILED) {
        if (++failures == MOST_FAILURES) break;
        line -= SIDESTEP * frequency();
        continue;
      }
      if (line == 0) step_at_zero = longest_step;
      const bool accounted = count == 0 && rightmost_known().re >= line;
      if (accounted || polish_seeds(line) >= count) clear = smaller(clear, line);
      else crowded = larger(crowded, line);

      const Complex best = rightmost_known();
      // Beside a long chain of roots a count can slip. A line well clear of the chain checks it.
      if (best.re >= clear && root_count > LONG_CHAIN && count_roots(best.re + 2 * frequency()) > 0) {
        line = crowded = best.re + 2 * frequency();
        clear = HUGE_VALUE;
        continue;
      }
      // A multiple root is found only once. It is the rightmost if there is none beyond its own blur.
      const double just_right = best.re + MULTIPLE * (best.size() + NUDGE * frequency());
      if (root_count > 0 && just_right >= clear) {
        if (best.size() * function.finest <= LOCATES) return {best, TheoryStatus::solved};
        if (!prepare(prepared_for, SAFETY * LOCATES / best.size())) return not_found;
        if ((rightmost_known() - best).size() > MOVED * best.size()) {
          clear = HUGE_VALUE;
          crowded = -HUGE_VALUE;
        } else return {rightmost_known(), TheoryStatus::solved};
        continue;
      }
      const double just_left = best.re - NUDGE * frequency();
      if (root_count > 0 && just_left > crowded) line = just_left;
      else if (root_count > 0 && just_right > crowded) line = just_right;
      else if (crowded > -HUGE_VALUE)
        line = clear < HUGE_VALUE ? 0.5 * (crowded + clear) : crowded + larger(magnitude(crowded), frequency());
      else
        line = function.memory > 0 ? smaller(clear - 2 * frequency(), -NEAR_THE_CHAIN * function.death_rate)
                                   : 2 * clear - frequency();
    }
    if (clear == 0) clear = bound_next_to_the_axis(step_at_zero);
    return clear < 0 ? Eigenvalue{{clear, none}, TheoryStatus::eigenvalue_is_bound} : not_found;
  }

 public:
  KERNEL_INLINE explicit RootFinder(Characteristic& characteristic) : function(characteristic) {}

  // Whether every mode decays at least at this rate. One count shows that, and no root need be found.
  KERNEL_CALL bool decays_at(double rate) {
    if (!(function.invasion_rate < -rate)) return false;
    double step = HUGE_VALUE;
    for (int refinements = 0; refinements <= MOST_REFINEMENTS && function.prepare(0, step); ++refinements) {
      degree = function.degree;
      const int count = count_roots(-smaller(larger(rate, NUDGE * frequency()), -0.5 * function.leftmost));
      if (count != MESH_TOO_COARSE) return count == 0;
      step = 0.5 * function.finest;
    }
    return false;
  }

  KERNEL_CALL Eigenvalue rightmost() {
    const Eigenvalue found = search();
    return function.invasion_rate >= found.value.re ? Eigenvalue{{function.invasion_rate, 0}, TheoryStatus::solved}
                                                    : found;
  }
};
