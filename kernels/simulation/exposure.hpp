// Humps that a rate goes through as the conditions change, like deaths within a narrow range of temperature.
//
// Each step is searched for one (support/humps.hpp), from a step before it to a step after, so that none hides at its
// ends. Once a hump has been met, the curvature of the terms counts toward the error of every step.
#pragma once
#include "../support/humps.hpp"
#include "environment.hpp"
#include "population.hpp"

template <class E>
class ExposureError {
  static constexpr double WEIGHT = 0.1;  // as for all that individuals feel
  static constexpr double NOISE = 1e-6;  // of the size of its parts: a term that stays below this may be rounding
  using Point = Vec<double, E::FIELDS>;
  using Box = Vec<Range, E::FIELDS>;
  bool has_met_one = false;
  Vec<double, E::HUMP_TERMS> peak = {};

  // A hump that does not double its term is an error of no more than a step, which the ladder shows.
  template <int SWITCHES>
  static KERNEL_CALL bool may_double(const Constants& c, const Box& box, const Vec<Range, SWITCHES>& sides) {
    const auto bounds = E::hump_terms(c, box, sides);
    const auto any_does = [&](const Vec<Range, E::HUMP_TERMS>& sizes) {
      bool any = false;
      FOR (k, E::HUMP_TERMS) any |= bounds[k].width() > larger(magnitude(bounds[k]).low, NOISE * sizes[k].low);
      return any;
    };
    return any_does({}) && any_does(E::hump_sizes(c, box, sides));
  }

  template <int SWITCHES>
  KERNEL_INLINE bool hides_one(const Constants& c, const Point& start, const Point& end,
                               const Vec<Range, SWITCHES>& sides) {
    Point from, to;
    Box box;
    FOR (f, E::FIELDS) {
      from[f] = start[f] - (end[f] - start[f]);
      to[f] = end[f] + (end[f] - start[f]);
      box[f] = hull(from[f], to[f]);
    }
    return may_double(c, box, sides) && HumpSearch<E, Constants, SWITCHES>(c, from, to, sides).term() >= 0;
  }

  template <int SWITCHES>
  KERNEL_SELDOM double curvature(const Constants& c, const Vec<Point, 3>& path, const Vec<Range, SWITCHES>& sides) {
    Vec<double, E::HUMP_TERMS> second = {};
    for (int i = 0; i < 3; ++i) {
      Box x;
      FOR (f, E::FIELDS) x[f] = path[i][f];
      const auto terms = E::hump_terms(c, x, sides);
      const auto sizes = E::hump_sizes(c, x, sides);
      FOR (k, E::HUMP_TERMS) {
        second[k] += (i == 1 ? -2 : 1) * terms[k].low;
        const double size = larger(magnitude(terms[k].low), NOISE * sizes[k].high);
        if (is_finite(size)) peak[k] = larger(peak[k], size);
      }
    }
    double worst = 0;
    FOR (k, E::HUMP_TERMS)
      if (magnitude(second[k]) > worst * peak[k]) worst = magnitude(second[k]) / peak[k];
    return worst;
  }

 public:
  // Over the tolerance, for an individual with the fields `own`.
  template <int OWN, int SWITCHES>
  KERNEL_INLINE double of(const Constants& c, const System& now, const EnvironmentStep& step, double tolerance,
                          const Vec<double, OWN>& own, const Vec<Range, SWITCHES>& sides) {
    Vec<Point, 3> path = {{E::conditions(c, now), E::conditions(c, step.middle), E::conditions(c, step.end)}};
    FOR (i, 3) {
      FOR (f, OWN) path[i][f] = own[f];
      FOR (f, E::FIELDS)
        if (E::is_held(f)) path[i][f] = path[0][f];
    }
    if (!hides_one(c, path[0], path[2], sides)) return has_met_one ? WEIGHT * curvature(c, path, sides) / tolerance : 0;
    has_met_one = true;
    return 2;
  }
};

template <class>
class Exposures;

template <class... P>
class Exposures<List<P...>> : ExposureError<Model::Exposure>, ExposureError<typename P::Exposure>... {
  // Where the cohorts of a train differ, some are always within a hump. So its ends stand for all.
  template <class Q>
  KERNEL_INLINE double of_trains(const Constants& c, const System& now, const EnvironmentStep& step,
                                 Population<Q>& population, const Inputs& inputs, double tolerance) {
    double worst = 0;
    if constexpr (Q::Exposure::HUMP_TERMS > 0) {
      barrier();
      population.each_train([&](const Train<Q>& train) {
        for (int i = 0; i < train.count; i += larger(train.count - 1, 1)) {
          const auto x = train.state(i);
          const auto side = sides_of<Q>(inputs, spread(x));
          Vec<Range, Q::SWITCHES> sides;
          FOR (k, Q::SWITCHES) sides[k] = any(side[k]);
          worst = larger(worst, ExposureError<typename Q::Exposure>::of(c, now, step, tolerance, x, sides));
        }
      });
      barrier();
    }
    return worst;
  }

 public:
  KERNEL_INLINE double error([[maybe_unused]] const Constants& c, [[maybe_unused]] const System& now,
                             [[maybe_unused]] const EnvironmentStep& step, Populations& community,
                             [[maybe_unused]] const StepInputs& during, [[maybe_unused]] double tolerance) {
    double worst = 0;
    if constexpr (Model::Exposure::HUMP_TERMS > 0)
      worst = ExposureError<Model::Exposure>::of(c, now, step, tolerance, Vec<double, 0>(), Vec<Range, 0>());
    community.each([&](auto& population, auto) {
      worst = larger(worst, of_trains(c, now, step, population, during.start, tolerance));
    });
    return worst;
  }
};
