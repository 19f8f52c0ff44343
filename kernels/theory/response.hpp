// How a population's lifetime totals respond to a perturbation that goes as exp(lambda t).
//
// Along a life, a perturbation y of the states and the hazard obeys y' = (A - lambda) y + B, with A
// and B the derivatives of the rates by the states and by the interactions. For u = y exp(lambda a)
// the matrix no longer holds lambda, so the Gauss collocation of each step is solved once, and a
// value of lambda then costs only products. A threshold is a step of no length with the jump terms.
#pragma once
#include "../support/linear.hpp"
#include "complex.hpp"
#include "life.hpp"

constexpr double GAUSS_OFFSET = 0.3872983346207417;  // of the outer nodes from the middle: sqrt(15) / 10

template <class P>
class Response {
  static constexpr int N = P::AGE + 1;  // the states with a rate, and the hazard
  static constexpr int F = P::FELT, O = P::COUPLED;
  using Plain = Life<P, Dual<0>>;
  using T = Dual<N + F>;
  using Linearised = Life<P, T>;

  // Columns: the N components of y at the start of the step, then each felt interaction at each node.
  using Row = Vec<double, N + 3 * F>;
  struct Step {
    double length;
    bool newborn;  // y starts afresh, from the first node's columns
    Vec<Row, N> end;
    Vec<Vec<Row, O>, 3> output;
    Vec<Vec<double, O>, 3> unperturbed;
  };

  static constexpr KERNEL_INLINE int place(int i) { return i < P::AGE ? i : Plain::HAZARD; }

  // Follows a life and writes its steps.
  struct Builder : Unobserved {
    Response& response;
    Linearised linear;
    double discount, finest;

    // Where few are left, the steps may be longer. They come in a few lengths only, because each new
    // length costs `at` its exponentials.
    double shortened(double h, double age, double hazard) const {
      const double most = age > response.prime_age ? exponential((hazard - response.prime_hazard) / 6) : 1;
      const double ratio = smaller(h / finest, clamp(most, 1.0, 8.0));
      double power_of_two = 8;
      while (power_of_two > ratio && ratio > 0) power_of_two /= 2;
      return finest * power_of_two * (ratio >= 1.5 * power_of_two ? 1.5 : 1);
    }

    template <class Value>
    typename Linearised::State seeded(Value value) const {
      typename Linearised::State y;
      FOR (i, Plain::FIRST_INTEGRAL) y[i] = value(i);
      FOR (i, N) y[place(i)].slope[i] = 1;
      return y;
    }

    // The integrands, with survival but without the discount.
    Vec<T, O> integrands(const typename Linearised::State& y, const typename Linearised::State& rates) const {
      const T survival = exponential(T(discount * y[P::AGE].value) - y[Plain::HAZARD]);
      Vec<T, O> weighted;
      FOR (k, O) weighted[k] = rates[Plain::FIRST_INTEGRAL + k] * survival;
      return weighted;
    }

    static Row row_of(const T& x) {
      Row row = {};
      FOR (j, N + F) row[j] = x.slope[j];
      return row;
    }

    bool birth(int kind) {
      Step* step = response.add(0);
      if (!step || !linear.begin(kind)) return step;
      step->newborn = true;
      FOR (i, N) step->end[i] = row_of(linear.y[place(i)]);
      return true;
    }

    KERNEL_CALL bool step(const Plain& life, const typename Plain::State& f0, const typename Plain::State& y1,
                          const typename Plain::State& f1, double h) {
      constexpr double R = GAUSS_OFFSET, WEIGHT[3] = {5.0 / 18, 4.0 / 9, 5.0 / 18};
      constexpr double A[3][3] = {{5.0 / 36, 2.0 / 9 - 2 * R / 3, 5.0 / 36 - R / 3},
                                  {5.0 / 36 + 5 * R / 12, 2.0 / 9, 5.0 / 36 - 5 * R / 12},
                                  {5.0 / 36 + R / 3, 2.0 / 9 + 2 * R / 3, 5.0 / 36}};
      Step* step = response.add(h);
      if (!step) return false;
      Vec<typename Linearised::State, 3> rates;
      Vec<Vec<T, O>, 3> integrand;
      for (int j = 0; j < 3; ++j) {
        const double s = 0.5 + (j - 1) * R;
        const auto y =
            seeded([&](int i) { return hermite(life.y[i].value, h * f0[i].value, y1[i].value, h * f1[i].value, s); });
        rates[j] = linear.plain_rates(y, life.sides);
        integrand[j] = integrands(y, rates[j]);
      }

      Matrix<double, 3 * N> matrix = {};
      Vec<Row, 3 * N> node = {};  // u at the nodes
      for (int j = 0; j < 3; ++j)
        for (int i = 0; i < N; ++i) {
          matrix[j * N + i][j * N + i] = node[j * N + i][i] = 1;
          FOR (l, 3)
            FOR (k, N) matrix[j * N + i][l * N + k] -= h * A[j][l] * rates[l][place(i)].slope[k];
          FOR (l, 3)
            FOR (k, F) node[j * N + i][N + l * F + k] = h * A[j][l] * rates[l][place(i)].slope[N + k];
        }
      solve_pivoted(matrix, node);

      const auto accumulate = [&](Row& row, int j, const T& x) {
        for (int k = 0; k < N; ++k)
          FOR (column, N + 3 * F) row[column] += h * WEIGHT[j] * x.slope[k] * node[j * N + k][column];
        FOR (k, F) row[N + j * F + k] += h * WEIGHT[j] * x.slope[N + k];
      };
      for (int j = 0; j < 3; ++j) {
        for (int i = 0; i < N; ++i) accumulate(step->end[i], j, rates[j][place(i)]);
        for (int k = 0; k < O; ++k) {
          accumulate(step->output[j][k], j, integrand[j][k]);
          step->unperturbed[j][k] = h * WEIGHT[j] * integrand[j][k].value;
          FOR (f, F) response.direct[k][f] += h * WEIGHT[j] * integrand[j][k].slope[N + f];
        }
      }
      FOR (j, 3) response.offspring += step->unperturbed[j][0];
      response.last_age = larger(response.last_age, y1[P::AGE].value);
      return true;
    }

    // A perturbation delays the crossing, and for that long the old rates act instead of the new.
    KERNEL_CALL bool crossing(const Plain& life, const typename Plain::Sides& old_sides, int k) {
      Step* step = response.add(0);
      if (!step) return false;
      const auto y = seeded([&](int i) { return life.y[i].value; });
      linear.sides = old_sides;
      const auto before = linear.plain_rates(y, old_sides), after = linear.plain_rates(y, life.sides);
      const Row delay = row_of((-1 / linear.approach_speeds(y, before)[k]) * linear.distances(y)[k]);
      const auto old_integrands = integrands(y, before), new_integrands = integrands(y, after);
      const bool dead = life.is_dead();
      FOR (column, N + F) {
        FOR (i, N) step->end[i][column] += dead ? 0 : (before[place(i)].value - after[place(i)].value) * delay[column];
        FOR (o, O)
          step->output[0][o][column] = (old_integrands[o].value - (dead ? 0 : new_integrands[o].value)) * delay[column];
      }
      FOR (o, O)
        FOR (f, F) response.direct[o][f] += step->output[0][o][N + f];
      return true;
    }
  };

  // Finds the age at which most offspring are had, and the last at which they matter.
  struct Scout : Unobserved {
    Response& response;
    double peak = 0;
    bool step(const Plain& life, const typename Plain::State& f0, const typename Plain::State& y1,
              const typename Plain::State& f1, double) {
      const double flux = larger(f0[Plain::FIRST_INTEGRAL].value, f1[Plain::FIRST_INTEGRAL].value);
      if (flux > peak) {
        peak = flux;
        response.prime_age = y1[P::AGE].value;
        response.prime_hazard = y1[Plain::HAZARD].value;
      }
      response.death_rate =
          smaller(y1[Plain::HAZARD].value / y1[P::AGE].value, f1[Plain::HAZARD].value) - life.discount.value;
      if (flux > 1e-3 * peak) response.memory = larger(response.memory, y1[P::AGE].value);
      return true;
    }
  };

  Step* steps = nullptr;
  int count = 0, capacity = 0;
  double prime_age = 0, prime_hazard = 0;
  Vec<Vec<double, F>, O> direct = {};  // the response that takes no time

  KERNEL_INLINE Step* add(double length) {
    if (count == capacity) return nullptr;
    Step* step = steps + count++;
    *step = {};
    step->length = length;
    FOR (i, N) step->end[i][i] = 1;
    return step;
  }

 public:
  double memory = 0;      // the span of ages that matters; 0 if nobody breeds
  double last_age = 0;    // of the mesh
  double offspring = 0;   // in a life, on the mesh
  double death_rate = 0;  // on average over a life, or at its end if that is lower

  struct Transform {
    Vec<Complexes, O> by_births = {};
    Vec<Vec<Complexes, F>, O> by_interactions = {};
  };

  KERNEL_INLINE void attach(unsigned char* space, long long bytes) {
    steps = reinterpret_cast<Step*>(space);
    capacity = bytes / sizeof(Step);
  }

  // Look over a life, for values of lambda whose real part is at least `discount`.
  KERNEL_CALL bool survey(const Constants& c, const Interactions& interactions, double discount, double tolerance) {
    memory = last_age = offspring = count = 0;
    direct = {};
    const Plain life(c, constant_interactions<Dual<0>>(interactions), discount);
    return is_finite(lifetime_totals(life, tolerance, Scout{{}, *this})[0].value);
  }

  // Then lay the mesh, with steps of at most `finest` where the population's weight lies.
  KERNEL_CALL bool build(const Constants& c, const Interactions& interactions, double discount, double finest,
                         double tolerance) {
    auto felt = constant_interactions<T>(interactions);
    FOR (j, F) felt[P::felt(j)].slope[N + j] = 1;
    Builder builder = {{}, *this, Linearised(c, felt, 0), discount, finest};
    Plain life(c, constant_interactions<Dual<0>>(interactions), discount);
    for (int kind = 0; kind < P::KINDS && memory > 0; ++kind) {
      if (!life.begin(kind)) continue;
      if (!builder.birth(kind) || LifeIntegrator<P, Dual<0>>(life, tolerance).run(builder) > Ending::faded)
        return false;
    }
    return true;
  }

  KERNEL_INLINE Transform at_high_frequency() const {
    Transform result;
    FOR (k, O)
      FOR (f, F) result.by_interactions[k][f] = {direct[k][f], 0.0};
    return result;
  }

  KERNEL_CALL Transform at(Complexes lambda) const {
    const double largest = lane_max(lambda.size());
    const Complexes one = {1.0, 0.0};
    Transform result;
    Vec<Vec<Complexes, N>, F> y = {};
    Vec<Complexes, 3> grown, shrunk;  // exp(lambda s) and its inverse at the nodes
    Complexes discounted = one, across = one;
    double length = -1;
    for (const Step* step = steps; step < steps + count; ++step) {
      if (step->length != length) {
        Complexes up, down;
        length = step->length;
        exponentials((0.5 * length) * lambda, 0.5 * length * largest, grown[1], shrunk[1]);
        exponentials((GAUSS_OFFSET * length) * lambda, GAUSS_OFFSET * length * largest, up, down);
        grown[0] = grown[1] * down;
        grown[2] = grown[1] * up;
        shrunk[0] = shrunk[1] * up;
        shrunk[2] = shrunk[1] * down;
        across = shrunk[1] * shrunk[1];
      }
      if (step->newborn) {
        y = {};
        discounted = one;
      }
      FOR (k, O) {
        const auto& weight = step->unperturbed;
        result.by_births[k].add_product(discounted,
                                        weight[0][k] * shrunk[0] + weight[1][k] * shrunk[1] + weight[2][k] * shrunk[2]);
      }
      FOR (f, F) {
        const auto start = y[f];
        const auto apply = [&](const Row& row) {
          Complexes sum = row[0] * start[0];
          FOR (i, N - 1) sum += row[i + 1] * start[i + 1];
          FOR (l, 3) sum += row[N + l * F + f] * grown[l];
          return sum;
        };
        FOR (k, O)
          FOR (j, 3) result.by_interactions[k][f].add_product(shrunk[j], apply(step->output[j][k]));
        FOR (i, N) y[f][i] = across * apply(step->end[i]);
      }
      discounted = discounted * across;
    }
    return result;
  }
};
