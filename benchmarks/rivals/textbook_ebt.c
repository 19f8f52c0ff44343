/* The textbook Escalator Boxcar Train (de Roos 1988) for the chemostat Daphnia model.
 *
 * Whole cohorts mature and die at once. Newborns collect in a boundary cohort, which is closed at the
 * end of each cohort interval. Cash and Karp's Runge-Kutta pair controls the error of the whole state.
 *
 * usage: textbook_ebt COHORT_INTERVAL DURATION TOLERANCE < lines of "mu supply"
 * It writes the food level of each day, as raw doubles. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_COHORTS 4096
#define LB 0.8
#define LJ 2.5
#define LM 6.6
#define GAMMA 0.17
#define RMAX 10.0
#define KAPPA (1.0 / 3)
#define XI 7e-6
#define NU 1.8e6
#define DECAY 0.5
#define AMAX 70.0

typedef struct {
  double number, length;
} Cohort;

/* The boundary cohort holds its number and the sum of its lengths beyond LB. The others follow,
 * youngest first. */
typedef union {
  struct {
    double food;
    Cohort boundary, cohorts[MOST_COHORTS];
  };
  double all[3 + 2 * MOST_COHORTS];
} State;

typedef struct {
  double mu, supply, tolerance, step;
  int cohorts;
} Run;

static double response(double food) { return XI * food / (1 + XI * food); }

static void derivatives(const Run* run, const State* restrict y, State* restrict rate) {
  const double f = response(y->food), final_length = LM * f, mu = run->mu;
  double surface = LB * (LB * y->boundary.number + 2 * y->boundary.length), eggs = 0;
  for (int i = 0; i < run->cohorts; i++) {
    const Cohort c = y->cohorts[i];
    const double area = c.number * c.length * c.length;
    rate->cohorts[i].number = -mu * c.number;
    rate->cohorts[i].length = c.length < final_length ? GAMMA * (final_length - c.length) : 0;
    surface += area;
    if (c.length < LJ) continue;
    const double share = c.length <= final_length ? f : (f - KAPPA * c.length / LM) / (1 - KAPPA);
    if (share > 0) eggs += share * area;
  }
  const double growth = GAMMA * ((final_length - LB) * y->boundary.number - y->boundary.length);
  rate->food = run->supply - DECAY * y->food - NU * f * surface;
  rate->boundary.number = RMAX / (LM * LM) * eggs - mu * y->boundary.number;
  rate->boundary.length = (final_length > LB ? growth : 0) - mu * y->boundary.length;
}

/* One step into `next`. Returns the error over the tolerance. */
static double cash_karp(const Run* run, const State* y, double h, State* next) {
  static const double A[5][5] = {{1. / 5},
                                 {3. / 40, 9. / 40},
                                 {3. / 10, -9. / 10, 6. / 5},
                                 {-11. / 54, 5. / 2, -70. / 27, 35. / 27},
                                 {1631. / 55296, 175. / 512, 575. / 13824, 44275. / 110592, 253. / 4096}};
  static const double FIFTH[6] = {37. / 378, 0, 250. / 621, 125. / 594, 0, 512. / 1771};
  static const double FOURTH[6] = {2825. / 27648, 0, 18575. / 48384, 13525. / 55296, 277. / 14336, 1. / 4};
  static State k[6];
  const int size = 3 + 2 * run->cohorts;

  derivatives(run, y, &k[0]);
  for (int stage = 0; stage < 5; stage++) {
    memcpy(next->all, y->all, size * sizeof(double));
    for (int j = 0; j <= stage; j++)
      for (int i = 0; i < size; i++) next->all[i] += h * A[stage][j] * k[j].all[i];
    derivatives(run, next, &k[stage + 1]);
  }
  double worst = 1e-12;
  for (int i = 0; i < size; i++) {
    double change = 0, error = 0;
    for (int j = 0; j < 6; j++) {
      change += h * FIFTH[j] * k[j].all[i];
      error += h * (FIFTH[j] - FOURTH[j]) * k[j].all[i];
    }
    next->all[i] = y->all[i] + change;
    error = fabs(error) / (run->tolerance * (fabs(y->all[i]) + fabs(h * k[0].all[i]) + 1e-3));
    if (error > worst) worst = error;
  }
  return worst;
}

static void integrate(Run* run, State* y, double interval) {
  static State next;
  for (double left = interval; left > 1e-12;) {
    const double h = fmin(run->step, left), error = cash_karp(run, y, h, &next);
    if (error > 1) {
      run->step = h * fmax(0.1, 0.9 * pow(error, -0.25));
      continue;
    }
    memcpy(y->all, next.all, (3 + 2 * run->cohorts) * sizeof(double));
    left -= h;
    if (h == run->step) run->step = fmin(interval, h * fmin(4, 0.9 * pow(error, -0.2)));
  }
}

/* Close the boundary cohort, and remove the oldest and the starved. */
static void renumber(Run* run, State* y, double interval) {
  if (run->cohorts < lround(AMAX / interval)) run->cohorts++;
  memmove(y->cohorts + 1, y->cohorts, (run->cohorts - 1) * sizeof(Cohort));
  const double born = y->boundary.number, longest = LM * response(y->food) / KAPPA;
  y->cohorts[0] = (Cohort){born, born > 0 ? LB + y->boundary.length / born : LB};
  y->boundary = (Cohort){0, 0};
  for (int i = 0; i < run->cohorts; i++)
    if (y->cohorts[i].length > longest) y->cohorts[i].number = 0;
}

int main(int count, char** arguments) {
  if (count != 4 || AMAX / atof(arguments[1]) > MOST_COHORTS) return 2;
  const double interval = atof(arguments[1]), duration = atof(arguments[2]);
  static State y;
  for (Run run = {.tolerance = atof(arguments[3])}; scanf("%lf %lf", &run.mu, &run.supply) == 2;) {
    run.step = interval, run.cohorts = 1;
    y.food = run.supply / DECAY, y.boundary = (Cohort){0, 0}, y.cohorts[0] = (Cohort){1e-3, LB};
    for (long done = 1; done <= lround(duration / interval); done++) {
      integrate(&run, &y, interval);
      renumber(&run, &y, interval);
      if (done % lround(1 / interval) == 0) fwrite(&y.food, sizeof y.food, 1, stdout);
    }
  }
  return 0;
}
