// The characteristic function of a steady state: the determinant of its linearised equations.
#pragma once
#include "response.hpp"
#include "steady_states.hpp"

template <class Species>
struct Responses;

template <class... P>
struct Responses<List<P...>> : Response<P>... {
  template <class Action>
  KERNEL_INLINE void each(Action action) {
    (action(static_cast<Response<P>&>(*this), P()), ...);
  }
};

class Characteristic {
  // The unknowns are the interactions that act on anything, then the relative changes in birth rates.
  static constexpr int C = Model::COUPLED_INTERACTIONS, N = C + POPULATIONS;
  static constexpr int FEWEST_STEPS = 32;  // of the mesh, in the longest delay
  // Tolerances of the lives that lay a mesh, ordinary and fine, and by how much R0 may then differ from 1 on it.
  static constexpr double MESH = 20 * FINE, FINE_MESH = 0.01 * FINE, REPLACED = 1e-4, REPLACED_IF_STEEP = 1e-2;
  static constexpr double MOST_FOLDS =
      6;  // by which a root to the left may weigh the end of a life more than was meant
  using Entries = Vec<Vec<Complexes, N>, N>;

  const Constants& c;
  const SteadyState& state;
  Responses<Model::Populations> responses;
  Matrix<double, N> instant = {};  // the part that neither lambda nor the lives enter
  Vec<double, N> column_scale, row_scale;

  // The matrix for a pack of values of lambda, given the transform of each population's response.
  template <class Transformer>
  KERNEL_INLINE Entries entries(Complexes lambda, Transformer transform_of) {
    Entries matrix;
    FOR (i, N)
      FOR (j, N) matrix[i][j] = {instant[i][j], 0.0};
    FOR (i, Model::VARIABLES)
      if (state.point.present[i]) matrix[i][i] += lambda;
    responses.each([&](auto& response, auto p) {
      using P = decltype(p);
      const auto transform = transform_of(response);
      const auto subtract = [&](int row, double weight, int k) {
        matrix[row][C + P::INDEX] += -weight * transform.by_births[k];
        FOR (j, P::FELT) matrix[row][P::felt(j)] += -weight * transform.by_interactions[k][j];
      };
      subtract(C + P::INDEX, 1, 0);
      const double births = exponential(state.point.w[FIRST_BIRTH_RATE + P::INDEX]);
      FOR (k, P::COUPLED)
        if (P::sum_of(k) >= 0 && P::sum_of(k) < C) subtract(P::sum_of(k), births, k);
      if (state.point.present[FIRST_BIRTH_RATE + P::INDEX])
        FOR (m, P::MEANS) {
          subtract(P::mean_interaction(m), 1, P::FIRST_MEAN + m);
          subtract(P::mean_interaction(m), -state.interactions[P::mean_interaction(m)], 0);
        }
    });
    return matrix;
  }

  KERNEL_CALL Entries high_frequency_entries(Complexes lambda) {
    return entries(lambda, [](const auto& response) { return response.at_high_frequency(); });
  }

  // Bound the rates of the environment, with what the sums add to them at once.
  KERNEL_INLINE void find_fastest() {
    const Entries matrix = high_frequency_entries({});
    Matrix<double, Model::VARIABLES> jacobian;
    FOR (i, Model::VARIABLES)
      FOR (j, Model::VARIABLES) {
        jacobian[i][j] = matrix[i][j].re[0];
        for (int k = Model::VARIABLES; k < C; ++k)
          if (matrix[k][k].re[0] != 0) jacobian[i][j] -= matrix[i][k].re[0] * matrix[k][j].re[0] / matrix[k][k].re[0];
        if (!state.point.present[i]) jacobian[i][j] = 0;
      }
    FOR (i, Model::VARIABLES) {
      double rate = 0;
      FOR (j, Model::VARIABLES) rate += square_root(magnitude(jacobian[i][j] * jacobian[j][i]));
      fastest = larger(fastest, rate);
    }
  }

  // Gaussian elimination, in which each lane picks its own pivots.
  KERNEL_CALL Complexes determinant(Entries matrix) const {
    for (int i = 0; i < N; ++i)
      FOR (j, N) matrix[i][j] = row_scale[i] * column_scale[j] * matrix[i][j];
    Complexes product = {1.0, 0.0};
    for (int k = 0; k < N; ++k) {
      for (int i = k + 1; i < N; ++i) {
        const auto swap = matrix[i][k].norm() > matrix[k][k].norm();
        for (int j = k; j < N; ++j) {
          const Complexes a = matrix[k][j], b = matrix[i][j];
          matrix[k][j] = {select(swap, b.re, a.re), select(swap, b.im, a.im)};
          matrix[i][j] = {select(swap, -a.re, b.re), select(swap, -a.im, b.im)};
        }
      }
      product = product * matrix[k][k];
      matrix[k][k].re = select(matrix[k][k].norm() == 0.0, Wide(1.0), matrix[k][k].re);
      const Complexes reciprocal = matrix[k][k].inverse();
      for (int i = k + 1; i < N; ++i) {
        const Complexes factor = matrix[i][k] * reciprocal;
        for (int j = k + 1; j < N; ++j) matrix[i][j] = matrix[i][j] - factor * matrix[k][j];
      }
    }
    return product;
  }

  // Where R0 is very sensitive to the interactions, the lives must be followed more closely.
  bool fine = false;

  KERNEL_CALL bool lay_mesh(double real_part, double step) {
    bool done = true;
    double last_age = 0;
    memory = 0;
    death_rate = HUGE_VALUE;
    responses.each([&](auto& response, auto) {
      done = done && response.survey(c, state.interactions, real_part, fine ? FINE : ROUGH);
      memory = larger(memory, response.memory);
      if (response.memory > 0) death_rate = smaller(death_rate, response.death_rate);
    });
    finest = smaller(step, memory / FEWEST_STEPS);
    responses.each([&](auto& response, auto) {
      done = done && response.build(c, state.interactions, real_part, finest, fine ? FINE_MESH : MESH);
      last_age = larger(last_age, response.last_age);
    });
    leftmost = last_age > 0 ? real_part - MOST_FOLDS / last_age : -HUGE_VALUE;
    find_fastest();
    return done;
  }

  // On the mesh too, each population that is present must replace itself.
  KERNEL_INLINE bool mesh_reproduces_state() {
    bool replaced = true;
    responses.each([&](auto& response, auto p) {
      if (state.point.present[FIRST_BIRTH_RATE + p.INDEX])
        replaced &= magnitude(response.offspring - 1) < (fine ? REPLACED_IF_STEEP : REPLACED);
    });
    return replaced;
  }

 public:
  int degree = 0;                      // the power of lambda with which the function grows
  double invasion_rate = -HUGE_VALUE;  // the highest growth rate of an absent variable
  double fastest = 0;                  // a bound on the rates of the environment by itself
  double memory = 0;                   // the longest delay that matters; 0 if there is none
  double finest = 0;                   // step of the mesh
  double death_rate = 0;               // the lowest; chains of roots tend to lie near its negative
  double leftmost = 0;                 // real part of lambda down to which the mesh holds

  KERNEL_CALL Characteristic(const Constants& constants, const SteadyState& steady, unsigned char* space,
                             long long bytes)
      : c(constants), state(steady) {
    auto interactions = constant_interactions<Dual<C>>(state.interactions);
    FOR (j, C) interactions[j].slope[j] = 1;
    const auto environment = environment_at(c, interactions);
    FOR (i, N) {
      instant[i][i] = 1;
      column_scale[i] = 1;
    }
    FOR (i, ENVIRONMENT)
      FOR (j, C) instant[i][j] = -environment[i].slope[j];
    // An absent variable grows by itself, whatever else is perturbed. Its root is known, and it is left out.
    FOR (i, Model::VARIABLES) {
      degree += state.point.present[i];
      if (state.point.present[i]) continue;
      invasion_rate = larger(invasion_rate, environment[i].value / state.interactions[i]);
      FOR (j, N) instant[i][j] = instant[j][i] = i == j;
    }
    FOR (j, C) column_scale[j] = magnitude(state.interactions[j]) + exponential(LOG_TRACE);
    find_fastest();
    FOR (i, N)
      row_scale[i] =
          1 / column_scale[i] / (i < Model::VARIABLES && state.point.present[i] && fastest > 0 ? fastest : 1);
    for (int i = Model::VARIABLES; i < ENVIRONMENT; ++i) {
      double largest = 0;
      FOR (j, C) largest = larger(largest, magnitude(instant[i][j]) * column_scale[j]);
      row_scale[i] = 1 / largest;
    }
    responses.each([&](auto& response, auto p) {
      const long long share = bytes / larger(POPULATIONS, 1) / 64 * 64;
      response.attach(space + decltype(p)::INDEX * share, share);
    });
  }

  // Prepare for values of lambda with real part from `real_part` on, with steps of at most `step`.
  KERNEL_CALL bool prepare(double real_part, double step) {
    if (!lay_mesh(real_part, step)) return false;
    if (mesh_reproduces_state()) return true;
    fine = true;
    return lay_mesh(real_part, step) && mesh_reproduces_state();
  }

  KERNEL_CALL Complexes operator()(Complexes lambda) {
    return determinant(entries(lambda, [&](const auto& response) { return response.at(lambda); }));
  }

  // Its limit for fast oscillations, which the lives average out.
  KERNEL_CALL Complexes at_high_frequency(Complexes lambda) { return determinant(high_frequency_entries(lambda)); }
};
