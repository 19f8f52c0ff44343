// The entry points of the theory of periodically forced models.
//
// A period is cut into slots, in order: stretches of time, and events. The last population is the environment alone.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "exports.hpp"
#include "theory/dual.hpp"
#include "contract.hpp"
#include "support/range.hpp"
#include "model.hpp"
#include "theory/seasons.hpp"

static_assert(AnalysedModel<Model, Constants, Dual<0>>);

// The interactions are the time of birth, the environment that sets a newborn's states, and that in which it starts.
constexpr int CARRIED = (Model::INTERACTIONS - 1) / 2;

// Follow the environment through one period from `start`, and write the interactions of a birth in each slot.
// `start` gets the values at the end. Returns whether that succeeded.
KERNEL_EXPORT long long orbit(const double* parameters, const Slot* slots, long long count, double* start,
                              double* births) {
  [[maybe_unused]] const FlushDenormals flush;
  bool succeeded = true;
  for_each(Model::Populations(), [&](auto p) {
    if constexpr (decltype(p)::INDEX == Model::Populations::size - 1) {
      Interactions first = {};
      FOR (i, CARRIED) first[1 + CARRIED + i] = start[i];
      SeasonalLife<decltype(p)> world(Model::constants(parameters), first, 0, slots[count - 1].end, 0);
      for (long long k = 0; k < count && !world.has_failed; ++k) {
        double* birth = births + k * Model::INTERACTIONS;
        birth[0] = 0.5 * (slots[k].start + slots[k].end);
        world.live_until(birth[0]);
        FOR (i, CARRIED) birth[1 + i] = birth[1 + CARRIED + i] = world.life.y[i].value;
        world.pass(slots[k], 0);
        if (slots[k].event >= 0)
          FOR (i, CARRIED) birth[1 + CARRIED + i] = world.life.y[i].value;
      }
      FOR (i, CARRIED) start[i] = world.life.y[i].value;
      succeeded = !world.has_failed;
    }
  });
  return succeeded;
}

// Add up the discounted offspring that a newborn of each slot has in each slot, and their mothers' ages, with a row for
// each mother. A slot whose time of birth is NaN has no newborns. Returns whether every life could be followed to its
// end.
KERNEL_EXPORT long long renewal(const double* parameters, const Slot* slots, long long count, const double* births,
                                long long population, double discount, double* offspring, double* ages,
                                const volatile int* cancelled) {
  [[maybe_unused]] const FlushDenormals flush;
  // The few who outlive a bad season may found the next generation, so a life goes on for a period after it has faded.
  constexpr double FADED = 25;
  constexpr long long MOST_SLOTS = 1 << 21;
  const double period = slots[count - 1].end;
  bool failed = false;
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    if constexpr (P::INDEX < Model::Populations::size - 1)
      for (long long from = 0; P::INDEX == population && from < count && !failed; ++from) {
        const Interactions at_birth = interactions_from(births + from * Model::INTERACTIONS);
        for (int kind = 0; kind < P::KINDS && is_finite(at_birth[0]); ++kind) {
          SeasonalLife<P> one(Model::constants(parameters), at_birth, kind, period, discount);
          long long k = from + (slots[from].event >= 0);
          for (long long last = k + count; one.is_alive && k < last && !failed; ++k) {
            const auto found = one.pass(slots[k % count], period * double(k / count));
            if (one.hazard() < FADED) last = k + 1 + count;
            failed = one.has_failed || !(found[0] >= 0) || k > MOST_SLOTS || *cancelled;
            offspring[from * count + k % count] += found[0];
            ages[from * count + k % count] += found[1];
          }
        }
      }
  });
  return !failed;
}
