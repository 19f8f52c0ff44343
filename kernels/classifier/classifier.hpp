// From the signals of a run to its regime. Nothing here depends on what is recorded, or on how the signals came about.
#pragma once
#include "assessment.hpp"

class Classifier {
  static constexpr int BLOCKS_BETWEEN_ASSESSMENTS = 4;  // a thirty-second to a sixteenth of the run, or more at first
  static constexpr double MOST_ACCURACY = 0.01;         // however loose it may be: more could be another regime
  static constexpr double COHORT_NOISE = 1e-3;          // of a cycle, at the interval that suits a model

  double duration, accuracy, coarseness, earliest;
  Signals peak = {};

 public:
  static constexpr int FIRST_SPAN = 8 * History::FIRST_BLOCK;  // intervals until the first assessment
  History history;

  // Where a coarser run has been watched for slow modes, this one need not be from the time `unwatched_from` on; else
  // that is 0. Its noise is `coarseness` times the usual.
  KERNEL_INLINE Classifier(const Periodicity& forcing, double interval, double run_duration, double wanted_accuracy,
                           double run_coarseness, double unwatched_from, double* memory)
      : duration(run_duration),
        accuracy(smaller(wanted_accuracy, MOST_ACCURACY)),
        coarseness(run_coarseness),
        earliest(unwatched_from),
        history(forcing, interval, duration, memory) {}

  // At the end of every interval. True if an assessment is due.
  KERNEL_INLINE bool sample(double intervals_done, const Depths& depths) {
    FOR (j, Model::SIGNALS) peak[j] = larger(peak[j], magnitude(history.now()[j]));
    return history.sample(intervals_done, depths) && history.blocks.count % BLOCKS_BETWEEN_ASSESSMENTS == 0 &&
           history.blocks.count >= 8;
  }

  KERNEL_SELDOM Verdict assess(const AllLives& lives, bool is_last, bool may_stop_near_rest) {
    const double time_left = is_last ? 0 : duration - history.time();
    const bool watches = earliest == 0 || history.time() < earliest;
    const Limits limits = {accuracy,          STOPPING_SHARE * accuracy, watches ? time_left : 0,
                           time_left,         coarseness * COHORT_NOISE, is_last,
                           may_stop_near_rest};
    return Assessment(history, peak, lives, limits).verdict;
  }
};
