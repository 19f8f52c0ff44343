// The decision to stop a run, from the classifier's verdict and from what only the model can tell.
#pragma once
#include "../classifier/classifier.hpp"
#include "../diagnostics/absence.hpp"
#include "../diagnostics/nearness.hpp"

constexpr double OVERFLOWING = 1e100;  // its square, which the rings hold, still fits a double

KERNEL_INLINE bool overflows(const Signals& signals) {
  double total = 0;
  FOR (j, Model::OUTPUTS) total += magnitude(signals[j]);
  return !(total < OVERFLOWING);
}

struct Decision {
  Verdict verdict;
  Reason reason = Reason::none;  // none if the run must go on

  KERNEL_INLINE Decision& because(Reason why, Regime regime) {
    reason = why;
    verdict.is_near_rest &= verdict.regime == regime && regime != Regime::undecided;
    verdict.regime = regime;
    return *this;
  }
};

// After `patience` steps, a run may stop near rest.
KERNEL_SELDOM Decision decide(Stepper& stepper, Classifier& classifier, const AllLives& lives, bool may_stop_early,
                              double patience) {
  const Signals& now = classifier.history.now();
  bool is_defined = true, is_empty = Model::Populations::size > 0;
  FOR (j, Model::SIGNALS) is_defined &= is_finite(now[j]);
  FOR (j, Model::OUTPUTS) is_empty &= !Model::is_population(j) || now[j] == 0;
  if (stepper.failure != Reason::none) return Decision().because(stepper.failure, Regime::failed);
  if (!is_defined) return Decision().because(Reason::not_finite, Regime::failed);

  const bool is_last = stepper.intervals_done >= stepper.intervals || overflows(now);
  Decision decision = {classifier.assess(lives, is_last, stepper.steps >= patience && !is_empty && !overflows(now))};
  Verdict& verdict = decision.verdict;
  if (!is_last && (verdict.regime == Regime::undecided || !may_stop_early)) return decision;
  if (!is_last && verdict.period == 0 && !verdict.is_near_rest && is_next_to_a_jump(stepper, verdict.left))
    return decision;
  bool any_vanishes = false;
  FOR (j, Model::OUTPUTS) any_vanishes |= verdict.vanishing[j] && Model::species_of(j) >= 0;
  if (any_vanishes && verdict.regime != Regime::unbounded &&
      !vanishing_is_final(stepper, verdict.vanishing, verdict.fall)) {
    verdict.regime = Regime::undecided;
    if (!is_last) return decision;
  }

  if (overflows(now))
    return decision.because(Reason::overflow,
                            verdict.regime == Regime::extinction ? verdict.regime : Regime::unbounded);
  if (stepper.troughs.cut_short) return decision.because(Reason::underflow, Regime::undecided);
  if (!is_empty) return decision.because(is_last ? Reason::time_limit : Reason::converged, verdict.regime);
  FOR (j, Model::OUTPUTS) verdict.vanishing[j] |= now[j] == 0;
  return decision.because(Reason::died_out, Regime::extinction);
}
