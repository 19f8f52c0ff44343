// Finding the steady states, the unstable ones too.
//
// The search starts with no species. From each state that it knows, it follows the curve of each absent species, and
// every curve that branches off those. Seeds lead it to the curves that are joined to none of these.
#pragma once
#include "curve.hpp"
#include "seed.hpp"

class SteadyStates {
  static constexpr int MOST = 127, MOST_BRANCHES = 1024;
  static constexpr double AT_A_BIFURCATION = 20 * ROUGH;  // a growth that rough lives cannot tell from zero
  static constexpr double FLAT = 1e-2;        // a slope of the growth so small marks a fold or a branch point
  static constexpr double SAME_STATE = 1e-5;  // far above the error of a polished state, away from bifurcations
  static constexpr double SAME_BRANCH = 1e-2;

  struct Branch {
    SteadyState from;
    int held, entering;
  };

  const Constants& c;
  Vec<Branch, (SPECIES > 1 ? MOST_BRANCHES : 1)> branches;
  int branch_count = 0, states_followed = 0, branches_followed = 0;
  bool followed = true;                    // every curve, to its end
  bool escapes = false, marginal = false;  // either of which leaves the sum of the indices open

  KERNEL_INLINE void note(const Course& course) {
    followed &= course.complete;
    escapes |= course.escapes;
  }

  // The index of the state that Newton's method reaches, or UNSOLVED.
  KERNEL_SELDOM int solve(Point point) {
    Evaluation at;
    if (!polish(c, point, at)) return UNSOLVED;
    offspring = larger(offspring, at.offspring);
    const double close = SAME_STATE + blur(point, at);
    marginal |= close > 10 * SAME_STATE;
    for (int k = 0; k < count; ++k)
      if (distance(found[k].point, point) <= close) return k;
    if (count == MOST) {
      followed = false;
      return UNSOLVED;
    }
    found[count] = {point, at.interactions, index_of(c, at, point)};
    return count++;
  }

  // Both ways along the curve of one unknown. Returns whether it was followed to its ends.
  KERNEL_SELDOM bool pass_through(const Point& point, int unknown) {
    const Course up = Curve(c, *this, unknown, unknown).leave(point, 1),
                 down = Curve(c, *this, unknown, unknown).leave(point, -1);
    escapes |= is_species(unknown) && (up.escapes || down.escapes);
    return up.complete && down.complete;
  }

  KERNEL_SELDOM void explore() {
    while (states_followed < count || branches_followed < branch_count)
      if (states_followed < count) {
        SteadyState& state = found[states_followed++];
        for (int species = 0; species < SIZE; ++species)
          if (!state.point.present[species]) {
            const Course course = Curve(c, *this, species, species).enter(state);
            state.is_invaded |= course.first_growth > 0;
            note(course);
          }
      } else {
        const Branch& next = branches[branches_followed++];
        note(Curve(c, *this, next.held, next.entering).enter(next.from));
      }
  }

 public:
  Vec<SteadyState, MOST> found;
  int count = 0;
  TheoryStatus offspring = TheoryStatus::solved;

  KERNEL_SELDOM explicit SteadyStates(const Constants& constants) : c(constants) {
    Point empty;
    Evaluation at;
    followed = find_empty_state(c, empty, at);
    if (!followed) return;
    found[count++] = {empty, at.interactions, index_of(c, at, empty)};
    // The environment may have several states by itself. A variable that is no species can be held like one.
    for (int i = 0; i < Model::VARIABLES; ++i)
      if (!is_species(i) && empty.logarithmic[i]) pass_through(empty, i);
    explore();
  }

  // Look for states near some values of the interactions, of which any may be NaN.
  KERNEL_SELDOM void sow(const Interactions& seed) {
    Point point = point_near(c, seed);
    const int known = count, state = solve(point);
    if (state >= 0 && state < known) return;
    if (state >= 0) point = found[state].point;
    for (int species = 0; species < SIZE; ++species)
      if (is_species(species) && point.present[species]) followed &= pass_through(point, species) || state < 0;
    explore();
  }

  // Where abundances are bounded, the indices of the states that nothing can invade add up to 1 (Hofbauer 1990,
  // doi:10.1016/0362-546X(90)90092-U). Any other sum shows that a state was missed.
  KERNEL_INLINE bool is_complete() const {
    int sum = 0;
    bool is_open = escapes || marginal;
    for (int k = 0; k < count; ++k) {
      sum += found[k].is_invaded ? 0 : found[k].index;
      is_open |= found[k].index == 0;
    }
    return followed && (is_open || sum == 1);
  }

  KERNEL_SELDOM int accept(const Station& station) {
    const int state = solve(station.point);
    // At a bifurcation itself, a state is neither there nor not.
    if (state != UNSOLVED || magnitude(station.growth) >= AT_A_BIFURCATION || magnitude(station.slope) >= FLAT)
      return state;
    marginal = true;
    return MARGINAL;
  }

  KERNEL_SELDOM void branch(const SteadyState& from, int held, int entering) {
    for (int k = 0; k < branch_count; ++k)
      if (branches[k].held == held && branches[k].entering == entering &&
          distance(branches[k].from.point, from.point) < SAME_BRANCH)
        return;
    if (branch_count == branches.size) followed = false;
    else branches[branch_count++] = {from, held, entering};
  }
};
