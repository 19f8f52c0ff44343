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
  static constexpr int MOST_ROOTS = 96, LONG_CHAIN = 8, MOST_PACKS = 16000 / LANES,
                       MOST_SEEDS = 2 * LANES < 16 ? 16 : 2 * LANES;
  // |lambda| times the mesh's step, up to which it counts roots well, and locates them to 1e-5.
  static constexpr double COUNTS = 5, LOCATES = 1.6;

  Characteristic& function;
  Vec<Complex, MOST_ROOTS> roots;  // with the imaginary part not negative
  int root_count = 0, degree = Model::VARIABLES;
  struct Seed {
    Complex at;
    double depth, spacing;
  };
  Vec<Seed, MOST_SEEDS> seeds;
  int seed_count = 0;
  double prepared_for = 0, longest_step = HUGE_VALUE;

  KERNEL_INLINE double frequency() const {
    return function.memory > 0 ? 1 / function.memory : larger(function.fastest, 1e-30);
  }

  // Divide out the known roots. Each factor is scaled, so that many of them do not underflow; a
  // scan needs only the phase.
  KERNEL_INLINE Complexes deflated(Complexes value, Complexes lambda, bool phase_only = false) const {
    for (int k = 0; k < root_count; ++k)
      for (int conjugate = 0; conjugate < multiplicity(roots[k]); ++conjugate) {
        const Complexes factor = lambda - Complexes{roots[k].re, conjugate ? -roots[k].im : roots[k].im};
        const Wide scale = phase_only ? 1.0 / factor.size() : (roots[k].size() + frequency()) / factor.norm();
        value = value * Complexes{scale * factor.re, -scale * factor.im};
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
    const Complexes plain = scan.high ? limit : function(lambda), values = deflated(plain, lambda, true);
    // A dip is judged against the function's trend, with the known roots filled in.
    Wide depths = plain.size() * power(omega + (function.fastest + frequency()), Wide(-double(Model::VARIABLES)));
    for (int k = 0; k < root_count; ++k)
      depths *= 1.0 + 3 * frequency() / (lambda - Complexes{roots[k].re, roots[k].im}).size();
    const Wide sizes = values.size();
    for (int lane = 0; lane < LANES; ++lane) {
      const Complex value = {values.re[lane] / sizes[lane], values.im[lane] / sizes[lane]};
      const auto turn = [&] { return value * scan.value.conjugate(); };
      for (int inner = nesting + 1; scan.omega >= 0 && turn().re < 0.4 && inner < 12 && scan.sound; ++inner)
        sample(scan, scan.omega + (omega[lane] - scan.omega) * (lane_index() + 1.0) / (LANES + 1.0), inner);
      if (scan.omega >= 0) {
        const Complex by = turn();
        scan.sound &= by.re > -0.5;
        const double half = by.im / (1 + by.re);  // the tangent of half the angle
        scan.angle += 2 * half * (15 + 4 * half * half) / (15 + 9 * half * half);
        if (scan.omega > 0 && scan.depth < scan.earlier_depth && scan.depth <= depths[lane])
          add_seed({{scan.real_part, scan.omega}, scan.depth, omega[lane] - scan.omega});
      }
      scan.earlier_depth = scan.depth, scan.depth = depths[lane], scan.omega = omega[lane], scan.value = value;
    }
    return lane_max((plain - limit).size() / limit.size());
  }

  // The number of unknown roots to the right of a line. -1 if the mesh is too coarse, -2 on failure.
  KERNEL_CALL int count_roots(double real_part) {
    Scan scan = {real_part};
    seed_count = 0;
    const double spacing = function.memory > 0 ? 1.25 * frequency() : 1e-4 * frequency();
    sample(scan, spacing * squared(lane_index() / double(LANES)));
    add_seed({{real_part, 0}, 0, spacing});
    // The limit for high frequencies has none of the known roots, so the scan must get past them first.
    double loud_until = 10 * spacing;
    for (int k = 0; k < root_count; ++k) loud_until = larger(loud_until, 0.65 * roots[k].im);
    while (function.memory > 0 && scan.omega < 1.8 * loud_until) {
      if (scan.omega * function.finest > COUNTS) return -1;
      if (!scan.sound) return -2;
      if (!(sample(scan, scan.omega + spacing * (lane_index() + 1.0)) < 0.6))
        loud_until = larger(loud_until, scan.omega);
    }
    scan.high = true;
    double reach = function.fastest + magnitude(real_part) + scan.omega;
    for (int k = 0; k < root_count; ++k) reach += roots[k].size();
    while (scan.omega < 100 * reach) sample(scan, scan.omega * exponential(0.35 * (lane_index() + 1.0)));
    const double count = 0.5 * degree - scan.angle / PI, whole = round_down(count + 0.5);
    return scan.sound && magnitude(count - whole) < 0.3 && whole >= 0 ? int(whole) : -2;
  }

  KERNEL_INLINE int multiplicity(Complex root) const { return root.im > 0 ? 2 : 1; }

  // The secant method from every seed, a pack at a time. Returns how many new roots lie right of a line.
  KERNEL_CALL int polish_seeds(double real_part) {
    int found = 0;
    for (int first = 0; first < seed_count; first += LANES) {
      Complexes old, now;
      for (int lane = 0; lane < LANES; ++lane) {
        const Seed& seed = seeds[smaller(first + lane, seed_count - 1)];
        old.re[lane] = seed.at.re, old.im[lane] = seed.at.im + 0.1 * seed.spacing;
        now.re[lane] = seed.at.re + 0.1 * seed.spacing, now.im[lane] = old.im[lane];
      }
      Complexes old_value = deflated(function(old), old);
      const Wide small = 1e-6 * old_value.norm();
      auto moving = old.re == old.re, converged = !moving;
      for (int iteration = 0; iteration < 40 && any(moving); ++iteration) {
        const Complexes value = deflated(function(now), now);
        const Complexes step = (now - old) / (Complexes{1.0, 0.0} - old_value / value);
        const Wide size = now.size() + 1e-3 * frequency(), length = step.size();
        const Wide damping = smaller(Wide(1.0), 0.5 * (size + 4 * frequency()) / length);
        // A short step also follows a huge value; a root has a small one.
        converged = converged ||
                    (moving && (value.norm() == 0.0 ||
                                (length < 1e-8 * size && (now - old).size() < 1e-3 * size && value.norm() < small)));
        moving = moving && !converged && length == length && size * function.finest < 2 * COUNTS &&
                 now.re > 2 * function.leftmost;
        old = now, old_value = value;
        now.re -= select(moving, damping * step.re, Wide(0.0)), now.im -= select(moving, damping * step.im, Wide(0.0));
      }
      for (int lane = 0; lane < LANES && root_count < MOST_ROOTS; ++lane) {
        Complex root = {now.re[lane], magnitude(now.im[lane])};
        const double close = 1e-6 * (root.size() + 1e-3 * frequency());
        if (root.im < close) root.im = 0;
        bool fresh = converged[lane] && root.re >= function.leftmost && root.size() * function.finest < COUNTS;
        for (int k = 0; k < root_count; ++k) fresh &= (roots[k] - root).size() > close;
        if (!fresh) continue;
        roots[root_count++] = root, degree -= multiplicity(root);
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
    prepared_for = real_part, longest_step = step, seed_count = 0;
    for (int k = 0; k < root_count; ++k) add_seed({roots[k], -roots[k].re, 1e-3 * frequency()});
    root_count = 0, degree = Model::VARIABLES;
    polish_seeds(0);
    return true;
  }

 public:
  KERNEL_INLINE explicit RootFinder(Characteristic& characteristic) : function(characteristic) {}

  KERNEL_CALL Eigenvalue rightmost() {
    const double none = not_a_number();
    const Eigenvalue not_found = {{none, none}, TheoryStatus::eigenvalue_not_found};
    if (!prepare(0, HUGE_VALUE)) return not_found;
    double line = 0, clear = HUGE_VALUE, crowded = -HUGE_VALUE;  // no unknown root lies right of `clear`
    for (int round = 0, refinements = 0, refusals = 0, failures = 0; round < 60; ++round) {
      if (line < function.leftmost && !prepare(line, longest_step)) {
        // An endless life has no transform left of minus its last death rate.
        if (!prepare(prepared_for, longest_step)) return not_found;
        if (++refusals == 4) break;
        line = 0.5 * (line + clear);
        continue;
      }
      const int count = count_roots(line);
      if (count == -1) {
        // Further right the delays weigh less. If a root is there, a coarser mesh may do.
        if (polish_seeds(line) > 0 && rightmost_known().re > line + frequency()) {
          line = rightmost_known().re - 1e-3 * frequency();
          continue;
        }
        if (++refinements > 7 || !prepare(prepared_for, 0.5 * function.finest)) break;
        continue;
      }
      if (count == -2) {
        if (++failures == 3) break;
        line -= 1e-2 * frequency();
        continue;
      }
      const bool accounted = count == 0 && rightmost_known().re >= line;
      if (accounted || polish_seeds(line) >= count) clear = smaller(clear, line);
      else crowded = larger(crowded, line);

      const Complex best = rightmost_known();
      // Beside a long chain of roots a count can slip. A line well clear of the chain checks it.
      if (best.re >= clear && root_count > LONG_CHAIN && count_roots(best.re + 2 * frequency()) > 0) {
        line = crowded = best.re + 2 * frequency(), clear = HUGE_VALUE;
        continue;
      }
      if (best.re >= clear) {
        if (best.size() * function.finest <= LOCATES) return {best, TheoryStatus::solved};
        if (!prepare(prepared_for, 0.95 * LOCATES / best.size())) return not_found;
        if ((rightmost_known() - best).size() > 0.1 * best.size()) clear = HUGE_VALUE, crowded = -HUGE_VALUE;
        else return {rightmost_known(), TheoryStatus::solved};
        continue;
      }
      const double just_left = best.re - 1e-3 * frequency();
      if (root_count > 0 && just_left > crowded) line = just_left;
      else if (crowded > -HUGE_VALUE)
        line = clear < HUGE_VALUE ? 0.5 * (crowded + clear) : crowded + larger(magnitude(crowded), frequency());
      else
        line = function.memory > 0 ? smaller(clear - 2 * frequency(), -0.8 * function.death_rate)
                                   : 2 * clear - frequency();
    }
    return clear < 0 ? Eigenvalue{{clear, none}, TheoryStatus::eigenvalue_is_bound} : not_found;
  }
};
