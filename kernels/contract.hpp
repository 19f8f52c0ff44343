// All that generated code must provide. Each kernel asserts its concept, and a test holds the generator to
// providing nothing else. The records that cross between Python and C++ are in `sweep/_codegen/program.py`.
//
// Generated functions run at three rates, and take what varies more slowly from an array that was filled earlier:
//   c       Constants  what depends on the parameters and the length of the step
//   inputs  Inputs     what individuals read of the environment, the sums and the time
//   x       fields     of an individual: the states that grow, its age, its records, and what the kernel tracks
// `sides` says which of its switches are on. Nothing on an individual makes a comparison of order by itself.
#pragma once
#include "support/basics.hpp"

struct Range;
using Set = unsigned long long;  // of switches or fields, a bit for each

template <class, class>
constexpr bool SAME = false;
template <class T>
constexpr bool SAME<T, T> = true;

// A value of that type, or a constant of it.
template <class Found, class Wanted>
concept Is = SAME<Found, Wanted> || SAME<Found, const Wanted&>;

// The terms of a population's rates that may have a hump, as bounds over ranges of the fields. See support/humps.hpp.
template <class P, class Inputs, int SWITCHES = P::SWITCHES>
concept HasHumpTerms = requires(Inputs inputs, Vec<Range, P::FIELDS>& box, Vec<Range, SWITCHES>& sides) {
  { P::HUMP_TERMS } -> Is<int>;
  { P::hump_terms(inputs, box, sides) } -> Is<Vec<Range, P::HUMP_TERMS>>;
  { P::hump_sizes(inputs, box, sides) } -> Is<Vec<Range, P::HUMP_TERMS>>;  // that their rounding errors go with
};

// ---- The random variables, in the simulation and on a mesh ----

// The hump terms of some. The first fields are the shares of the way through their ranges, and the next are
// those of the individual who draws them.
template <class D, class Inputs>
concept HasDrawTerms = HasHumpTerms<D, Inputs, 0> && requires(int k) {
  { D::SHARES } -> Is<int>;
  { D::classes(k) } -> Is<int>;  // the nodes of each
  { D::READS_THE_ORIGIN } -> Is<bool>;
};

// ---- The simulation ----

// What a function of individuals gets: a pack of them.
template <class P>
using Fields = Vec<Pack, P::FIELDS>;
template <class P>
using Sides = Vec<Mask, P::SWITCHES>;

// A way in which individuals arrive in the population A::Species: as newborns, as recruits, or after a jump or a
// crossing in the population A::Origin. See lumping.hpp.
template <class A, class Inputs>
concept Arrival = requires(Inputs inputs, Fields<typename A::Origin> origin, Sides<typename A::Origin> sides, int a) {
  // How many come: for each birth, or for each who jumps or crosses. Of recruits, how many in a unit of time.
  { A::rate(inputs, origin, sides) } -> Is<Pack>;
  { A::excess(inputs, origin, sides) } -> Is<Pack>;  // positive beyond the range of a provision that they read
  { A::VARIANTS } -> Is<int>;                        // more than one where a state is random
  { A::shares(inputs, origin, sides) } -> Is<Vec<Pack, A::VARIANTS>>;
  // NaN for a field that has no history yet.
  { A::states(inputs, origin, sides) } -> Is<Vec<Fields<typename A::Species>, A::VARIANTS>>;
  { A::varies(a) } -> Is<bool>;    // whether they may differ in a field
  { A::AXES } -> Is<int>;          // along which they spread
  { A::axis(a) } -> Is<int>;       // the field of each
  { A::IS_COUNT } -> Is<bool>;     // whether there is one axis, and that holds only whole numbers
  { A::PLACES } -> Is<int>;        // along each
  { A::CLASSES } -> Is<int>;       // PLACES^AXES; each has a train
  { A::FIRST_TRAIN } -> Is<int>;   // among those of its population
  { A::INDEX } -> Is<int>;         // among the arrivals in that
  { A::NEIGHBOURS } -> Is<int>;    // if it is a node of random variables: for how many of them it is not the first
  { A::neighbour(a) } -> Is<int>;  // so many trains back is the previous node of each
};

template <class Inputs, class... A>
KERNEL_INLINE constexpr bool are_arrivals(List<A...>) {
  return (Arrival<A, Inputs> && ...);
}

// The terms that may have a hump as the conditions change. Its FIELDS are an individual's, if it is a population's, and
// then the conditions. See exposure.hpp.
template <class E, class Constants, class System, int SWITCHES>
concept Exposure = HasHumpTerms<E, Constants, SWITCHES> && requires(Constants c, System system, int k) {
  { E::conditions(c, system) } -> Is<Vec<double, E::FIELDS>>;  // 0 for an individual's fields
  { E::is_held(k) } -> Is<bool>;                               // whether one is a comparison
};

// The random variables of the population D::Origin. Their last fields are conditions.
template <class Constants, class System, class... D>
KERNEL_INLINE constexpr bool are_draws(List<D...>) {
  return ((HasDrawTerms<D, Constants> && Exposure<D, Constants, System, 0> && D::CULPRIT >= 0) && ...);
}

// See jumps.hpp.
template <class J, class P, class Inputs>
concept JumpOf = are_arrivals<Inputs>(typename J::Arrivals()) && requires(Inputs inputs, Fields<P> x, Sides<P> sides) {
  { J::rate(inputs, x, sides) } -> Is<Pack>;
};

// What happens at a threshold. See crossings.hpp.
template <class C, class P, class Inputs>
concept CrossingOf =
    are_arrivals<Inputs>(typename C::Arrivals()) && requires(Inputs inputs, Fields<P> x, Sides<P> sides) {
      { C::SWITCH } -> Is<int>;
      { C::IS_ON } -> Is<bool>;       // the side of it that is past the threshold
      { C::IS_CERTAIN } -> Is<bool>;  // whether nobody stays there, not even one who arrives there
      { C::FIELD } -> Is<int>;        // the share of a cohort that has passed
      { C::staying(inputs, x, sides) } -> Is<Pack>;
      { C::carried(inputs, x, sides) } -> Is<Vec<Pack, P::FLUXES>>;
    };

// A sum over the population F::Origin that individuals of F::Species feel. See feelings.hpp.
template <class F, class Inputs>
concept Feeling = HasHumpTerms<typename F::Kernel, Inputs, 0> &&
                  requires(Inputs inputs, Fields<typename F::Species> x, Sides<typename F::Species> sides,
                           Fields<typename F::Origin> other, Sides<typename F::Origin> its_sides, Vec<Pack, 2> keys) {
                    { F::FIELD } -> Is<int>;       // the next has its slope
                    { F::VITAL_RATE } -> Is<int>;  // its place among those of its population
                    { F::weight(inputs, other, its_sides) } -> Is<Pack>;
                    { F::key(inputs, other, its_sides) } -> Is<Pack>;
                    // Without nodes, it is over those whose key lies between two bounds.
                    { F::bounds(inputs, x, sides) } -> Is<Vec<Pack, 2>>;
                    { F::HAS_LOW } -> Is<bool>;
                    { F::HAS_HIGH } -> Is<bool>;
                    // With nodes, each weight counts times a kernel of the individual's own key and the other's.
                    { F::NODES } -> Is<int>;
                    { F::own_key(inputs, x, sides) } -> Is<Pack>;
                    { F::kernel(inputs, keys) } -> Is<Pack>;
                    { F::IS_LOGARITHMIC } -> Is<bool>;  // whether the nodes should be even in the logarithms
                  };

// Where a population's cohorts lie, and what it has in the model's lists.
template <class P>
concept HasLayout = requires {
  { P::INDEX } -> Is<int>;          // among the populations
  { P::OUTPUT } -> Is<int>;         // its number, among the outputs; its birth rate is the next
  { P::STATES } -> Is<int>;         // those that grow, which are the first fields
  { P::AGE } -> Is<int>;            // the next field; the records follow it
  { P::RECORDS_END } -> Is<int>;    // from here on, each tracked switch has two fields, and then each crossing one
  { P::FIRST_FELT } -> Is<int>;     // from here on, each feeling has two
  { P::FIELDS } -> Is<int>;         // in all
  { P::COLUMNS } -> Is<int>;        // the fields, the number and the intact share
  { P::TRAINS } -> Is<int>;         // the founders, the classes of newborns, those of jumps and crossings, and a last
  { P::FIRST_TRAIN } -> Is<int>;    // among those of all populations
  { P::PULSE_TRAIN } -> Is<int>;    // that last, if it is for point masses that arrive; otherwise -1
  { P::ARRIVALS } -> Is<int>;       // the ways into it
  { P::IS_JOINED } -> Is<bool>;     // whether jumps or crossings are among them
  { P::IS_FED } -> Is<bool>;        // whether any is from outside
  { P::BROOD_CLASSES } -> Is<int>;  // of all broods together
  { P::BIRTH_CLASSES } -> Is<int>;  // those of continuous births: of the broods if it is fertile, and of recruits
  { P::MOMENTS } -> Is<int>;        // totals over individuals, from which its sums are made; the first is their number
  { P::FLUXES } -> Is<int>;         // the last so many of them are fluxes through thresholds instead
  { P::FIRST_MOMENT } -> Is<int>;   // among those of all populations
};

// Its comparisons, each `level >= threshold`. See crossing.hpp and switches.hpp.
template <class P, class Inputs>
concept HasSwitches = requires(Inputs inputs, Fields<P> x, int k) {
  { P::SWITCHES } -> Is<int>;
  { P::STRICT } -> Is<Set>;             // those that are `>`
  { P::STAGES } -> Is<Set>;             // those that stay on
  { P::SELF_ACTING } -> Is<Set>;        // those that alter the growth of their own level
  { P::TRACKED } -> Is<Set>;            // these two kinds, whose crossing is read from a field of its own
  { P::FIXED } -> Is<Set>;              // those whose threshold never moves
  { P::CURVED } -> Is<Set>;             // those whose level may be far from linear in the states
  { P::IN_AGE } -> Is<Set>;             // those whose level is the age
  { P::IN_GROWTH } -> Is<Set>;          // those that `growth` reads
  { P::IN_RECORDS } -> Is<Set>;         // `raise_records`
  { P::IN_MORTALITY } -> Is<Set>;       // `survival`
  { P::IN_CENSUS } -> Is<Set>;          // `moments` and `spared`
  { P::IN_FERTILITY } -> Is<Set>;       // `fertility`, `growth` and the crossings
  { P::CROSSED } -> Is<Set>;            // the crossings
  { P::progress_field(k) } -> Is<int>;  // of a tracked switch; the next field has the side that it began on
  { P::twins(k) } -> Is<Set>;           // the switches with the same distance
  // Level less threshold, in the model's own terms.
  { P::distances(inputs, x) } -> Is<Vec<Pack, P::SWITCHES>>;
  { P::thresholds_of_distances(inputs) } -> Is<Vec<Pack, P::SWITCHES>>;
  // As they are compared: a tracked switch has its progress and 0.
  { P::levels(inputs, x) } -> Is<Vec<Pack, P::SWITCHES>>;
  { P::thresholds(inputs) } -> Is<Vec<Pack, P::SWITCHES>>;
};

// How an individual develops. See growth.hpp.
template <class P, class Inputs>
concept Grows = requires(Inputs inputs, Fields<P> x, Sides<P> sides) {
  { P::growth(inputs, x, sides) } -> Is<Vec<Pack, P::STATES>>;
  { P::growth_in_step(inputs, x, sides) } -> Is<Vec<Pack, P::STATES>>;       // times the step
  { P::growth_in_half_step(inputs, x, sides) } -> Is<Vec<Pack, P::STATES>>;  // times half of it
  { P::growth_jacobian(inputs, x, sides) } -> Is<Matrix<Pack, P::STATES>>;
  { P::is_coupled(0) } -> Is<bool>;      // whether a place in its LU factors, counted row by row, may be other than 0
  { P::STIFFNESS_KNOWN } -> Is<bool>;    // whether the next has a meaning
  { P::stiffness(inputs) } -> Is<Pack>;  // a bound on the Jacobian, for every individual
  { P::raise_records(inputs, x, sides) } -> Is<Fields<P>>;  // x, with its records up to date
  { P::age_matters(inputs, x) } -> Is<Pack>;                // 0 once no rate will ever depend on it again, else 1
  // Where its one state diffuses, that has no growth. See diffusion.hpp.
  { P::NODES } -> Is<int>;  // of the grid; otherwise 0
  { P::ends(inputs) } -> Is<Vec<Pack, 2>>;
  { P::admissible(inputs) } -> Is<Vec<Pack, 2>>;  // the range in which individuals may arrive
  { P::drift(inputs, x, sides) } -> Is<Pack>;
  { P::variance(inputs, x, sides) } -> Is<Pack>;
};

// How it dies, breeds and is counted. See cohorts.hpp and population.hpp.
template <class P, class Constants, class System, class Inputs>
concept BreedsAndDies = requires(Constants c, System system, Inputs inputs, Fields<P> x, Sides<P> sides, int m) {
  { P::survival(inputs, x, sides) } -> Is<Pack>;      // of the step, at a constant mortality
  { P::log_survival(inputs, x, sides) } -> Is<Pack>;  // its logarithm
  { P::MAY_BE_SINGULAR } -> Is<bool>;                 // whether the mortality may be infinite at birth
  { P::UNIFORM_MORTALITY } -> Is<bool>;         // whether that is the same for all, and nobody leaves within a step
  { P::spared(inputs, x, sides) } -> Is<Pack>;  // 0 where `dies_when` holds, otherwise 1
  { P::DIES } -> Is<bool>;                      // whether it ever does
  { P::DIES_BY_SIDES } -> Is<bool>;             // whether the sides alone decide that
  { P::fecundity(inputs, x, sides) } -> Is<Pack>;
  { P::IS_FERTILE } -> Is<bool>;               // whether it has one
  { P::BREEDS } -> Is<bool>;                   // whether it has that or recruits
  { P::BIRTHS_DEPEND_ON_MOTHER } -> Is<bool>;  // whether a brood's share or state does, or there are recruits
  { P::moments(inputs, x, sides) } -> Is<Vec<Pack, P::MOMENTS>>;
  { P::is_fecundity(m) } -> Is<bool>;      // whether the birth rate is made of this moment
  { P::births(c, system) } -> Is<double>;  // that rate, with the recruits
  { P::recruitment(c, system) } -> Is<double>;
  { P::FOUNDERS } -> Is<int>;
  { P::founders(c, system) } -> Is<Vec<Vec<double, P::COLUMNS>, P::FOUNDERS>>;
  { P::at_birth(c, system) } -> Is<Vec<double, P::FIELDS>>;  // for the fields that a founder was not given
};

// What the classifier asks of it. See survey.hpp, absence.hpp, steepness.hpp, thresholds.hpp and blame.hpp.
template <class P, class Inputs>
concept IsSurveyed = requires(Inputs inputs, Fields<P> x, Sides<P> sides, Vec<Range, P::FIELDS>& box,
                              Vec<Range, P::SWITCHES>& ranges, int k) {
  { P::HAS_DELAYS } -> Is<bool>;                   // whether an individual's fate depends on its state
  { P::IS_STRUCTURED } -> Is<bool>;                // whether that or an output does
  { P::fertility(inputs, x, sides) } -> Is<Pack>;  // positive if it starts new cohorts, by any means
  { P::VITAL_RATES } -> Is<int>;
  { P::vital_rates(inputs, x, sides) } -> Is<Vec<Pack, P::VITAL_RATES>>;  // every expression on it
  { P::FECUNDITY } -> Is<int>;                                            // the place of that among them
  { P::MORTALITY } -> Is<int>;                                            // likewise
  { P::FIRST_JUMP } -> Is<int>;         // likewise, of the rate of its first jump, or -1
  { P::DIES_WHEN } -> Is<int>;          // likewise
  { P::RECRUITMENT } -> Is<int>;        // likewise, or -1
  { P::feeds(k) } -> Is<Set>;           // the populations that one of them sends individuals to
  { P::source_of_felt(k) } -> Is<int>;  // the population that one of its feelings is over
  { P::CULPRIT } -> Is<int>;            // the population's place among the culprits; its vital rates follow it
  { P::GRID_CULPRIT } -> Is<int>;       // that of a state that diffuses, or -1
  { P::PROVISION_CULPRIT } -> Is<int>;  // that of its provisions, or -1
  { P::SHAPES } -> Is<int>;             // the vital rates that are smooth, and might be steep
  { P::CURVED_SHAPES } -> Is<int>;      // the first so many; the others have only kinks, which may make a hump
  { P::shapes(inputs, box, ranges) } -> Is<Vec<Range, P::SHAPES>>;  // their bounds, over ranges of the fields and sides
  { P::FIRST_GROWTH_TERM } -> Is<int>;      // among the hump terms; those of the growth come last
  { P::vital_rate_of_hump(k) } -> Is<int>;  // the first that has this term, or -1
  { P::vital_rate_of_shape(k) } -> Is<int>;
  { P::is_hazard(k) } -> Is<bool>;  // whether a shape is a rate of leaving, rather than something to add up
};

template <class P, class Inputs, class... J, class... C>
KERNEL_INLINE constexpr bool has_departures(List<J...>, List<C...>) {
  return (JumpOf<J, P, Inputs> && ...) && (CrossingOf<C, P, Inputs> && ...);
}

template <class P, class Constants, class System, class Inputs>
concept SimulatedPopulation =
    HasLayout<P> && HasSwitches<P, Inputs> && Grows<P, Inputs> && BreedsAndDies<P, Constants, System, Inputs> &&
    IsSurveyed<P, Inputs> && HasHumpTerms<P, Inputs> &&
    Exposure<typename P::Exposure, Constants, System, P::SWITCHES> && are_arrivals<Inputs>(typename P::Broods()) &&
    are_arrivals<Inputs>(typename P::Recruits()) &&
    has_departures<P, Inputs>(typename P::Jumps(), typename P::Crossings());

// What an event does to the population E::Species. All three see the individual as it was before.
template <class E, class Inputs>
concept EffectOfEvent = requires(Inputs inputs, Fields<typename E::Species> x, Sides<typename E::Species> sides) {
  { E::offspring(inputs, x, sides) } -> Is<Pack>;
  { E::BREEDS } -> Is<bool>;  // whether there are any
  { E::survival(inputs, x, sides) } -> Is<Pack>;
  { E::state(inputs, x, sides) } -> Is<Fields<typename E::Species>>;
};

template <class Inputs, class... E>
KERNEL_INLINE constexpr bool are_effects(List<E...>) {
  return (EffectOfEvent<E, Inputs> && ...);
}

template <class E, class M, class Constants, class System, class Inputs>
concept EventOf = are_effects<Inputs>(typename E::Effects()) && requires(Constants c, System system) {
  { E::INDEX } -> Is<int>;
  { E::variables(c, system) } -> Is<Vec<double, M::VARIABLES>>;  // after it
};

// The environment: variables with a rate, and unknowns that make their residuals zero. See environment.hpp.
template <class M, class Constants, class System>
concept HasEnvironment = requires(Constants c, System system) {
  { M::VARIABLES } -> Is<int>;
  { M::initial_variables(c) } -> Is<Vec<double, M::VARIABLES>>;
  { M::rates(c, system) } -> Is<Vec<double, M::VARIABLES>>;
  { M::UNKNOWNS } -> Is<int>;
  { M::initial_unknowns(c) } -> Is<Vec<double, M::UNKNOWNS>>;
  { M::residuals(c, system) } -> Is<Vec<double, M::UNKNOWNS>>;
  { M::lower_bounds(c, system) } -> Is<Vec<double, M::UNKNOWNS>>;
  { M::upper_bounds(c, system) } -> Is<Vec<double, M::UNKNOWNS>>;
  // Derivatives at fixed moments.
  { M::rate_jacobian(c, system) } -> Is<Matrix<double, M::VARIABLES>>;
  { M::rates_by_unknowns(c, system) } -> Is<Vec<Vec<double, M::UNKNOWNS>, M::VARIABLES>>;
  { M::residual_jacobian(c, system) } -> Is<Matrix<double, M::UNKNOWNS>>;
  { M::residuals_by_variables(c, system) } -> Is<Vec<Vec<double, M::VARIABLES>, M::UNKNOWNS>>;
};

// How the model depends on time. See forcing.hpp and schedule.hpp, which also explains the clock.
template <class M, class Constants>
concept HasTime = requires(Constants c, Range& time, Range& clock) {
  { M::EVENTS } -> Is<int>;
  { M::event_firsts(c) } -> Is<Vec<double, M::EVENTS>>;
  { M::event_periods(c) } -> Is<Vec<double, M::EVENTS>>;
  { M::WAVES } -> Is<int>;  // sines, cosines and periodic tables
  { M::wave_periods(c) } -> Is<Vec<double, M::WAVES>>;
  { M::stated_period(c) } -> Is<double>;  // the model's `forcing_period`, or 0
  { M::LONE_SWITCHES } -> Is<int>;        // comparisons that change only once, like t > 200
  { M::lone_switch_times(c) } -> Is<Vec<double, M::LONE_SWITCHES>>;
  { M::DRIFTS } -> Is<bool>;  // whether time enters in any other way
  // Bounds over ranges of time: on whatever jumps in it, on the smooth terms, and on the largest terms in it alone.
  { M::TIME_SWITCHES } -> Is<int>;
  { M::time_switches(c, time, clock) } -> Is<Vec<Range, M::TIME_SWITCHES>>;
  { M::DRIVERS } -> Is<int>;
  { M::drivers(c, time, clock) } -> Is<Vec<Range, M::DRIVERS>>;
  { M::TIME_TERMS } -> Is<int>;
  { M::FELT_TERMS } -> Is<int>;  // the first so many; the others are the distances of switches
  { M::time_terms(c, time, clock) } -> Is<Vec<Range, M::TIME_TERMS>>;
};

// What joins the environment and the populations. See stepper.hpp and step_error.hpp.
template <class M, class Constants, class System>
concept IsCoupled = requires(const double* parameters, double step, Constants c, System system, int k) {
  { M::constants(parameters, step) } -> Is<Constants>;
  { M::MOMENTS } -> Is<int>;        // of all populations
  { M::CENSUS_ROUNDS } -> Is<int>;  // of counting, until sums that are weighted by sums are right
  { M::JUMPS } -> Is<bool>;         // whether any population has some
  { M::CROSSINGS } -> Is<bool>;     // whether any has some, or diffuses
  { M::INPUTS } -> Is<int>;
  { M::input_values(c, system) } -> Is<Vec<double, M::INPUTS>>;
  { M::is_held(k) } -> Is<bool>;  // whether an input is constant or a flag, and so not interpolated within a step
  { M::WATCHED } -> Is<int>;      // what individuals read, where the environment's own error does not cover it
  { M::watched(c, system) } -> Is<Vec<double, M::WATCHED>>;
  { M::watch_weight(k) } -> Is<double>;
};

// What the classifier sees of the model.
template <class M, class Constants, class System>
concept IsObserved = requires(Constants c, System system, int j) {
  { M::OUTPUTS } -> Is<int>;
  { M::SIGNALS } -> Is<int>;  // the outputs, and then the totals of the i-states that matter
  { M::signals(c, system) } -> Is<Vec<double, M::SIGNALS>>;
  { M::is_population(j) } -> Is<bool>;
  { M::is_birth_rate(j) } -> Is<bool>;
  { M::is_counter(j) } -> Is<bool>;       // it is, or reads, a running total on which nothing depends
  { M::species_of(j) } -> Is<int>;        // the signal's place among the variables and then the populations, or -1
  { M::LINEAR } -> Is<bool>;              // whether no individual's fate depends on the system or on a drift
  { M::CONTINUOUS_COHORTS } -> Is<bool>;  // whether any cohorts are not point masses
  // Where each kind begins in the list of `sweep/_codegen/culprits.py`.
  { M::FIRST_INITIAL_CULPRIT } -> Is<int>;
  { M::FIRST_RATE_CULPRIT } -> Is<int>;
  { M::FIRST_EQUATION_CULPRIT } -> Is<int>;
  { M::FIRST_EVENT_CULPRIT } -> Is<int>;
  { M::FIRST_OUTPUT_CULPRIT } -> Is<int>;
};

template <class M, class Constants, class System, class Inputs, class... P, class... E, class... F>
KERNEL_INLINE constexpr bool has_simulated_parts(List<P...>, List<E...>, List<F...>) {
  static_assert((Feeling<F, Inputs> && ...));
  static_assert((SimulatedPopulation<P, Constants, System, Inputs> && ...));
  static_assert((EventOf<E, M, Constants, System, Inputs> && ...));
  return true;
}

// The header also defines the types Constants, Inputs, Moments and System. The feelings are in the order in which they
// can be computed.
template <class M, class Constants, class System, class Inputs>
concept SimulatedModel =
    HasEnvironment<M, Constants, System> && HasTime<M, Constants> && IsCoupled<M, Constants, System> &&
    IsObserved<M, Constants, System> && Exposure<typename M::Exposure, Constants, System, 0> &&
    are_draws<Constants, System>(typename M::Draws()) && are_arrivals<Inputs>(typename M::JumpArrivals()) &&
    are_arrivals<Inputs>(typename M::CrossingArrivals()) &&
    has_simulated_parts<M, Constants, System, Inputs>(typename M::Populations(), typename M::Events(),
                                                      typename M::Feelings());

// ---- The theory ----
//
// Its functions take one individual at a time, in any kind of number T, which carries the derivatives. The
// interactions are the environment's variables, its unknowns, the means over offspring and the sums. They are in order:
// first those that must be solved for, then the others that act on anything, then the rest.

template <class P, class M, class Constants, class T>
concept AnalysedPopulation = requires(Constants c, Vec<T, M::INTERACTIONS> interactions, Vec<T, P::INPUTS> inputs,
                                      Vec<T, P::FIELDS> x, Vec<bool, P::SWITCHES> sides, int k) {
  { P::INDEX } -> Is<int>;
  { P::FIELDS } -> Is<int>;  // the states that grow, the age and the records
  { P::AGE } -> Is<int>;
  { P::RECORDS } -> Is<int>;
  { P::INPUTS } -> Is<int>;
  { P::template inputs<T>(c, interactions) } -> Is<Vec<T, P::INPUTS>>;
  { P::FELT } -> Is<int>;  // how many interactions a life depends on
  { P::felt(k) } -> Is<int>;

  { P::SWITCHES } -> Is<int>;
  { P::STRICT } -> Is<Set>;
  { P::STAGES } -> Is<Set>;
  { P::RECURRING } -> Is<Set>;  // those of a staircase, whose distance is a zigzag
  { P::template distances<T>(inputs, x) } -> Is<Vec<T, P::SWITCHES>>;  // -1 for a switch that nothing reads
  { P::template raise_records<T>(inputs, x, sides) } -> Is<Vec<T, P::FIELDS>>;
  { P::template spared<T>(inputs, x, sides) } -> Is<T>;
  // The rates of the fields, the mortality, and then what is integrated over a life. The fecundity is the first of
  // those.
  { P::template rates<T>(inputs, x, sides) } -> Is<Vec<T, P::FIELDS + 1 + P::INTEGRALS>>;
  { P::INTEGRALS } -> Is<int>;
  { P::COUPLED } -> Is<int>;         // so many of them act on anything
  { P::sum_of(k) } -> Is<int>;       // the interaction that an integral is, for each newborn; or -1
  { P::AGE_OF_MOTHERS } -> Is<int>;  // the integral of fecundity times age
  { P::UNPROVIDED } -> Is<int>;      // that of fecundity times how far beyond its provisions a mother is; or 0

  { P::EVENTS } -> Is<int>;
  // For each event: the fields after it, the share who survive it, and the offspring that it brings.
  { P::template pulses<T>(inputs, x, sides) } -> Is<Vec<Vec<T, P::FIELDS + 2>, P::EVENTS>>;

  { P::KINDS } -> Is<int>;
  { P::template newborns<T>(inputs) } -> Is<Vec<Vec<T, P::FIELDS + 1>, P::KINDS>>;  // the fields, and the share
  // What a mother passes on enters by its mean over all offspring.
  { P::MEANS } -> Is<int>;
  { P::FIRST_MEAN } -> Is<int>;  // among the integrals
  { P::mean_interaction(k) } -> Is<int>;
  { P::square_of(k) } -> Is<int>;  // the integral of its square, which shows whether they are alike; or 0
  { P::template mean_guesses<T>(c, interactions) } -> Is<Vec<T, P::MEANS>>;
};

template <class M, class Constants, class T, class... P>
KERNEL_INLINE constexpr bool has_analysed_parts(List<P...>) {
  static_assert(((AnalysedPopulation<P, M, Constants, T> && HasHumpTerms<P, Vec<double, P::INPUTS>>) && ...));
  return true;
}

// The header also defines the type Constants. For derivatives by the parameters, those and the constants are of type T.
template <class M, class Constants, class T>
concept AnalysedModel = has_analysed_parts<M, Constants, T>(typename M::Populations()) &&
                        requires(const double* parameters, Constants c, Vec<T, M::INTERACTIONS> interactions, int i) {
                          { M::PARAMETERS } -> Is<int>;
                          { M::constants(parameters) } -> Is<Constants>;
                          { M::INTERACTIONS } -> Is<int>;
                          { M::SOLVED_INTERACTIONS } -> Is<int>;
                          { M::COUPLED_INTERACTIONS } -> Is<int>;
                          { M::VARIABLES } -> Is<int>;
                          { M::UNKNOWNS } -> Is<int>;
                          { M::is_species(i) } -> Is<bool>;  // whether a variable at zero stays there
                          { M::template initial<T>(c) } -> Is<Vec<T, M::VARIABLES + M::UNKNOWNS>>;
                          {
                            M::template environment<T>(c, interactions)
                          } -> Is<Vec<T, M::VARIABLES + M::UNKNOWNS>>;  // rates, then residuals
                          { M::template bounds<T>(c, interactions) } -> Is<Vec<Vec<T, 2>, M::UNKNOWNS>>;
                          { M::OUTPUTS } -> Is<int>;
                          { M::template outputs<T>(c, interactions) } -> Is<Vec<T, M::OUTPUTS>>;
                        };

// ---- The theory on a mesh ----
//
// A leg is the part of a life from an arrival to the next jump. In x, its fields are followed by what the individual
// feels, and then by a knot of what is felt and the width of its tent. The caller computes the inputs.

template <int K>
struct Index {};

// Each of P::Kernels has the terms of what it feels, in its own key and the other's.
template <class Inputs, class... K, class... D>
KERNEL_INLINE constexpr bool are_searched(List<K...>, List<D...>) {
  return (HasHumpTerms<K, Inputs, 0> && ...) && (HasDrawTerms<D, Inputs> && ...);
}

template <class P, class T>
concept FollowedPopulation =
    HasHumpTerms<P, Vec<double, P::INPUTS>> &&
    are_searched<Vec<double, P::INPUTS>>(typename P::Kernels(), typename P::Draws()) &&
    requires(Vec<T, P::INPUTS> inputs, Vec<T, P::FIELDS + P::FEELINGS + 2> x, Vec<bool, P::SWITCHES> sides) {
      { P::INDEX } -> Is<int>;
      { P::AGE } -> Is<int>;  // the last of the fields
      { P::RECURRING } -> Is<Set>;
      { P::STRICT } -> Is<Set>;
      { P::STAGES } -> Is<Set>;
      { P::template distances<T>(inputs, x) } -> Is<Vec<T, P::SWITCHES>>;
      { P::template spared<T>(inputs, x, sides) } -> Is<T>;  // 0 where the leg ends
      // The rates of the fields, that of deaths and jumps, and then integrands. The first of those is that of arrivals.
      { P::template rates<T>(inputs, x, sides) } -> Is<Vec<T, P::FIELDS + 1 + P::INTEGRALS>>;
      // For each Index<k>: what is felt of a unit of weight at the knot.
      requires P::FEELINGS == 0 || requires {
        { P::template term<T>(inputs, x, Index<0>()) } -> Is<T>;
      };
    };

template <class M>
concept FollowedModel = requires {
  typename M::Populations;
  requires M::INTERACTIONS == 0;
};
