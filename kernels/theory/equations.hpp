// The equations of a steady state.
//
// The interactions are the environment's variables, its implicit variables, the sums and the mean
// states at birth. Those that a life depends on are unknowns, with the logarithms of the birth
// rates; the other sums follow from the lives. A species is a population, or a variable whose rate
// vanishes with it, such as a predator. An absent one is held at a trace, so its growth rate exists.
#pragma once
#include "../support/linear.hpp"
#include "life.hpp"

constexpr int POPULATIONS = Model::Populations::size;
constexpr int ENVIRONMENT = Model::VARIABLES + Model::UNKNOWNS;
constexpr int FIRST_BIRTH_RATE = Model::SOLVED_INTERACTIONS, SIZE = FIRST_BIRTH_RATE + POPULATIONS;
constexpr double LOG_TRACE = -230;           // where an absent species is held; its square still fits a double
constexpr double TRACE = 1e-80;              // a magnitude below which a value counts as zero, in any units
constexpr double ROUGH = 1e-5, FINE = 1e-9;  // tolerances of a life: for finding the way, and for the result
constexpr double CONVERGED = 100 * FINE;     // a relative change that the error of fine lives can make
constexpr double NO_OFFSPRING = 1e-12;       // keeps a mean over offspring defined when there are none

using Unknowns = Vec<double, SIZE>;

KERNEL_INLINE constexpr bool is_species(int i) { return i >= FIRST_BIRTH_RATE || Model::is_species(i); }

constexpr int SPECIES = [] {
  int count = 0;
  for (int i = 0; i < SIZE; ++i) count += is_species(i);
  return count;
}();

// The rates of the variables, then the residuals of the implicit ones.
template <int N>
KERNEL_INLINE auto environment_at(const Constants& c, const Vec<Dual<N>, Model::INTERACTIONS>& interactions) {
  return without_cancellation(interactions, [&](const auto& x) { return Model::environment(c, x); });
}

struct Point {
  Unknowns w = {};
  Vec<bool, SIZE> logarithmic = {}, present = {};  // `present` is true for all but absent species

  KERNEL_INLINE bool has_population() const {
    bool any_present = false;
    FOR (p, POPULATIONS) any_present |= present[FIRST_BIRTH_RATE + p];
    return any_present;
  }
};

struct SteadyState {
  Point point;
  Interactions interactions;
  int index = 0;            // see `index_of`
  bool is_invaded = false;  // whether an absent species would grow
};

// With zero for the variables that are absent.
KERNEL_INLINE Interactions without_traces(const SteadyState& state) {
  Interactions interactions = state.interactions;
  FOR (i, Model::VARIABLES)
    if (!state.point.present[i]) interactions[i] = 0;
  return interactions;
}

KERNEL_INLINE Vec<double, Model::OUTPUTS> outputs_of(const Constants& c, const SteadyState& state) {
  const auto outputs = Model::outputs<Dual<0>>(c, constant_interactions<Dual<0>>(without_traces(state)));
  Vec<double, Model::OUTPUTS> values;
  FOR (j, Model::OUTPUTS) values[j] = outputs[j].value;
  return values;
}

// The largest relative difference in the environment or in a birth rate.
KERNEL_CALL double distance(const Point& a, const Point& b) {
  double largest = 0;
  FOR (i, SIZE) {
    if (i >= ENVIRONMENT && i < FIRST_BIRTH_RATE) continue;
    const double x = a.logarithmic[i] ? exponential(a.w[i]) : a.w[i],
                 y = b.logarithmic[i] ? exponential(b.w[i]) : b.w[i];
    const double size = larger(magnitude(x), magnitude(y)) + TRACE;
    largest = larger(largest, a.present[i] == b.present[i] ? magnitude(x - y) / size : HUGE_VALUE);
  }
  return largest;
}

struct Evaluation {
  Vec<Dual<SIZE>, SIZE> residual;
  Vec<Dual<SIZE>, SIZE> growth =
      {};  // for each head of a variable that is a species; R0 of a population that is present
  Interactions interactions;
  TheoryStatus offspring = TheoryStatus::solved;
};

// `solved` if offspring are as the equations assume: each with its provision, and all with one state at birth.
template <class P, class T>
KERNEL_INLINE TheoryStatus check_offspring(const Vec<T, P::INTEGRALS>& totals) {
  if (P::UNPROVIDED > 0 && totals[P::UNPROVIDED].value > CONVERGED * magnitude(totals[0].value))
    return TheoryStatus::no_provision;
  FOR (m, P::MEANS)
    if (P::square_of(m) > 0 && totals[0].value > 0) {
      const double mean = totals[P::FIRST_MEAN + m].value / totals[0].value,
                   square = totals[P::square_of(m)].value / totals[0].value;
      if (square - mean * mean > CONVERGED * square) return TheoryStatus::birth_states_differ;
    }
  return TheoryStatus::solved;
}

// Like log R0 near R0 = 1, but bounded. It keeps rising with R0 where a signed fecundity makes that negative.
template <class T>
KERNEL_INLINE T bounded_growth(const T& offspring) {
  return offspring.value >= 0 ? T(2) - T(4) / (offspring + T(1)) : T(4) / (T(1) - offspring) - T(6);
}

KERNEL_CALL Evaluation evaluate(const Constants& c, const Point& point, double tolerance) {
  using D = Dual<SIZE>;
  Vec<D, SIZE> unknown;
  FOR (i, SIZE)
    unknown[i] = point.logarithmic[i] ? exponential(D::variable(point.w[i], i)) : D::variable(point.w[i], i);

  // Sums are solved for per newborn, which leaves them well scaled at any birth rate.
  Vec<D, Model::INTERACTIONS> interactions;
  FOR (i, Model::INTERACTIONS) interactions[i] = i < FIRST_BIRTH_RATE ? unknown[i < SIZE ? i : 0] : D(0);
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    FOR (k, P::INTEGRALS)
      if (const int i = P::sum_of(k); i >= 0 && i < FIRST_BIRTH_RATE)
        interactions[i] = interactions[i] * unknown[FIRST_BIRTH_RATE + P::INDEX];
  });

  Evaluation result;
  FOR (i, SIZE) result.residual[i] = D::variable(0, i);  // what nothing sets stays as it is
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    using T = Dual<P::FELT>;
    constexpr int BIRTHS = FIRST_BIRTH_RATE + P::INDEX;
    if (!point.present[BIRTHS]) return;
    Vec<T, Model::INTERACTIONS> felt;
    FOR (i, Model::INTERACTIONS) felt[i] = interactions[i].value;
    FOR (j, P::FELT) felt[P::felt(j)].slope[j] = 1;
    const auto totals = lifetime_totals(Life<P, T>(c, felt, 0), tolerance);
    result.offspring = larger(result.offspring, check_offspring<P>(totals));

    Vec<D, P::INTEGRALS> total;
    FOR (k, P::INTEGRALS) {
      total[k] = totals[k].value;
      FOR (j, P::FELT)
        FOR (i, SIZE) total[k].slope[i] += totals[k].slope[j] * interactions[P::felt(j)].slope[i];
    }
    result.growth[BIRTHS] = total[0];
    result.residual[BIRTHS] = bounded_growth(total[0]);
    FOR (k, P::INTEGRALS)
      if (const int i = P::sum_of(k); i >= 0) {
        if (i < FIRST_BIRTH_RATE) result.residual[i] = unknown[i] - total[k];
        else interactions[i] = unknown[BIRTHS] * total[k];
      }
    const auto guess = P::template mean_guesses<D>(c, interactions);
    FOR (m, P::MEANS) {
      const D mean = (total[P::FIRST_MEAN + m] + NO_OFFSPRING * guess[m]) / (total[0] + D(NO_OFFSPRING));
      result.residual[P::mean_interaction(m)] = unknown[P::mean_interaction(m)] - mean;
    }
  });

  const auto environment = environment_at(c, interactions);
  FOR (i, ENVIRONMENT) {
    if (is_species(i)) result.growth[i] = environment[i] / unknown[i];
    if (point.present[i]) result.residual[i] = is_species(i) ? result.growth[i] : environment[i];
  }
  FOR (i, Model::INTERACTIONS) result.interactions[i] = interactions[i].value;
  return result;
}

// Move by a Newton step, within the bounds of the implicit variables. Returns its relative size.
KERNEL_CALL double move(const Constants& c, Point& point, const Evaluation& at, const Unknowns& step) {
  const auto bounds = Model::bounds<Dual<0>>(c, constant_interactions<Dual<0>>(at.interactions));
  double longest = 0, size = 0;
  FOR (i, SIZE)
    if (point.logarithmic[i]) longest = larger(longest, magnitude(step[i]));
  constexpr double MOST_FOLDS = 2;  // beyond which an exponential is nothing like its tangent
  const double damping = longest > MOST_FOLDS ? MOST_FOLDS / longest : 1;
  FOR (i, SIZE) {
    const double old = point.w[i];
    point.w[i] += damping * step[i];
    if (i >= Model::VARIABLES && i < ENVIRONMENT) {
      const auto& bound = bounds[i >= Model::VARIABLES ? i - Model::VARIABLES : 0];
      point.w[i] = clamp(point.w[i], bound[0].value, bound[1].value);
    }
    const double scale = point.logarithmic[i] ? 1 : magnitude(old) + magnitude(point.w[i]) + TRACE;
    size = maximum(size, magnitude(step[i]) / scale);
  }
  return size;
}

// Solve J x = -residual, and J t = e_row. If `row` is an equation, `constraint` stands in for it.
KERNEL_CALL void newton_step(const Point& point, const Evaluation& at, int row, const Unknowns& constraint,
                             Unknowns& step, Unknowns& tangent) {
  Matrix<double, SIZE> matrix;
  Vec<Vec<double, 2>, SIZE> side;
  Unknowns scale;
  FOR (j, SIZE) scale[j] = point.logarithmic[j] || point.w[j] == 0 ? 1 : magnitude(point.w[j]);
  FOR (i, SIZE) {
    FOR (j, SIZE) matrix[i][j] = (i == row ? constraint[j] : at.residual[i].slope[j]) * scale[j];
    side[i] = {{i == row ? 0 : -at.residual[i].value, double(i == row)}};
  }
  solve_pivoted(matrix, side);
  FOR (j, SIZE) {
    step[j] = side[j][0] * scale[j];
    tangent[j] = side[j][1] * scale[j];
  }
}

// Newton's method on all equations, to the accuracy of lives at the `tolerance`.
KERNEL_SELDOM bool polish(const Constants& c, Point& point, Evaluation& at, double tolerance = FINE) {
  // Next to a bifurcation, the error of the lives alone moves the unknowns by more. Where R0 is very steep, it alone
  // keeps R0 from 1. So after half of the iterations a loose step will do, and a loose R0 after a tiny step.
  constexpr int MOST_ITERATIONS = 40;
  constexpr double LOOSE = 1e-3;
  const double converged = CONVERGED * (tolerance / FINE);
  Unknowns last = point.w;
  for (int iteration = 0; iteration < MOST_ITERATIONS; ++iteration) {
    at = evaluate(c, point, tolerance);
    Unknowns step, unused;
    const Unknowns tried = point.w;
    newton_step(point, at, -1, step, step, unused);
    const double size = move(c, point, at, step);
    if (size != size) {
      // The last step has led to where nobody breeds, or the like. Go half of the way back.
      if (iteration == 0) return false;
      FOR (i, SIZE) point.w[i] = 0.5 * (last[i] + tried[i]);
      continue;
    }
    last = tried;
    double growth = 0;
    FOR (p, POPULATIONS) growth = larger(growth, magnitude(at.residual[FIRST_BIRTH_RATE + p].value));
    if (size < (2 * iteration < MOST_ITERATIONS ? converged : LOOSE) &&
        growth < (10 * size < converged ? LOOSE : converged))
      return true;
  }
  return false;
}

// The relative change in a solution that the error of the lives can make. It is large next to a bifurcation.
KERNEL_SELDOM double blur(const Point& point, const Evaluation& at, double tolerance = FINE) {
  double largest = 0;
  for (int row = FIRST_BIRTH_RATE; row < SIZE; ++row) {
    Unknowns step, change;
    if (!point.present[row]) continue;
    newton_step(point, at, row, at.residual[row].slope, step, change);
    FOR (i, SIZE)
      if (point.logarithmic[i]) largest = larger(largest, 10 * tolerance * magnitude(change[i]));
  }
  return largest;
}

template <int N>
KERNEL_INLINE int sign_of_determinant(Matrix<double, N> a) {
  int sign = 1;
  for (int k = 0; k < N; ++k) {
    for (int i = k + 1; i < N; ++i)
      if (magnitude(a[i][k]) > magnitude(a[k][k])) {
        const auto row = a[i];
        a[i] = a[k];
        a[k] = row;
        sign = -sign;
      }
    sign *= (a[k][k] > 0) - (a[k][k] < 0);
    for (int i = k + 1; i < N; ++i)
      for (int j = k + 1; j < N; ++j) a[i][j] -= a[i][k] / a[k][k] * a[k][j];
  }
  return sign;
}

// The index of a steady state among the species that are present: 1 if an even number of real roots is positive,
// as when it is stable; -1 if an odd number, as at a saddle; and 0 if that cannot be told.
KERNEL_SELDOM int index_of(const Constants& c, const Evaluation& at, const Point& point) {
  Matrix<double, SIZE> jacobian;
  FOR (i, SIZE) {
    const bool is_rate = point.present[i] && (i < Model::VARIABLES || i >= FIRST_BIRTH_RATE);
    FOR (j, SIZE) jacobian[i][j] = is_rate ? -at.residual[i].slope[j] : at.residual[i].slope[j];
  }
  // An implicit equation may be written with either sign.
  auto interactions = constant_interactions<Dual<Model::UNKNOWNS>>(at.interactions);
  FOR (j, Model::UNKNOWNS) interactions[Model::VARIABLES + j].slope[j] = 1;
  const auto environment = environment_at(c, interactions);
  Matrix<double, Model::UNKNOWNS> implicit = {};
  FOR (i, Model::UNKNOWNS) implicit[i] = environment[Model::VARIABLES + i].slope;
  return sign_of_determinant(jacobian) * sign_of_determinant(implicit);
}

// The steady state with no species, which the environment reaches from its initial values.
KERNEL_SELDOM bool find_empty_state(const Constants& c, Point& point, Evaluation& at) {
  const auto initial = Model::initial<Dual<0>>(c);
  FOR (i, SIZE) {
    point.logarithmic[i] = is_species(i);
    point.present[i] = !is_species(i);
  }
  FOR (i, SIZE) point.w[i] = is_species(i) ? LOG_TRACE : i < ENVIRONMENT ? initial[i < ENVIRONMENT ? i : 0].value : 0;
  double rate = -1;  // one over the step of the implicit Euler method
  // The step doubles each time, so these span any two time scales. No life is involved, so rest is to rounding.
  constexpr int MOST_STEPS = 200;
  constexpr double AT_REST = 1e-11, POSITIVE = 1e-70;
  for (int iteration = 0; iteration < MOST_STEPS; ++iteration, rate /= 2) {
    at = evaluate(c, point, ROUGH);
    if (rate < 0)
      FOR (i, Model::VARIABLES) rate = larger(rate, point.present[i] ? 2 * magnitude(at.residual[i].slope[i]) : 0);
    FOR (i, Model::VARIABLES)
      if (point.present[i]) at.residual[i].slope[i] -= rate > 0 ? rate : 1;
    Unknowns step, unused;
    newton_step(point, at, -1, step, step, unused);
    const double size = move(c, point, at, step);
    if (size != size) return false;
    if (size > AT_REST) continue;
    FOR (i, Model::VARIABLES)
      if (!is_species(i) && point.w[i] > POSITIVE) {
        point.logarithmic[i] = true;
        point.w[i] = logarithm(point.w[i]);
      }
    at = evaluate(c, point, ROUGH);
    return true;
  }
  return false;
}
