// Watching a run step by step, for the classifier. What the user records plays no part.
//
// Time is cut up in three ways, each with a ring:
// - blocks of equal length, which cover the run since the last change in its forcing;
// - strobes, one for each forcing period;
// - returns, from one upward crossing of a level by one signal to the next: a Poincare section.
#pragma once
#include "harmonics.hpp"
#include "spans.hpp"

// The running totals of a span that has yet to end.
struct OpenSpan {
  double length, step_error, shortest_step, longest_step;
  Pulses pulses;
  Signals sum, squares;  // twice the integrals
  Signals low, high, sampled_low, sampled_high;

  KERNEL_INLINE void reset() {
    length = step_error = longest_step = 0;
    shortest_step = HUGE_VALUE;
    pulses = {};
    sum = squares = {};
    FOR (j, Model::SIGNALS) {
      low[j] = sampled_low[j] = HUGE_VALUE;
      high[j] = sampled_high[j] = -HUGE_VALUE;
    }
  }

  KERNEL_INLINE void add(const Signals& from, const Signals& to, double time) {
    length += time;
    FOR (j, Model::SIGNALS) {
      sum[j] += time * (from[j] + to[j]);
      squares[j] += time * (from[j] * from[j] + to[j] * to[j]);
      low[j] = smaller(low[j], to[j]);
      high[j] = larger(high[j], to[j]);
    }
  }

  // Raise the signals by a little, for a time.
  KERNEL_INLINE void correct(const Signals& signals, const Signals& rise, double time) {
    FOR (j, Model::SIGNALS) {
      sum[j] += 2 * time * rise[j];
      squares[j] += 4 * time * rise[j] * signals[j];
    }
  }

  KERNEL_CALL void join(const OpenSpan& other) {
    length += other.length;
    FOR (p, Pulses::size) pulses[p] += other.pulses[p];
    step_error = larger(step_error, other.step_error);
    shortest_step = smaller(shortest_step, other.shortest_step);
    longest_step = larger(longest_step, other.longest_step);
    FOR (j, Model::SIGNALS) {
      sum[j] += other.sum[j];
      squares[j] += other.squares[j];
      low[j] = smaller(low[j], other.low[j]);
      high[j] = larger(high[j], other.high[j]);
      sampled_low[j] = smaller(sampled_low[j], other.sampled_low[j]);
      sampled_high[j] = larger(sampled_high[j], other.sampled_high[j]);
    }
  }

  KERNEL_CALL void close_into(SpanRing& ring, const Depths& depths) {
    Span& span = ring.append();
    span.length = length;
    span.pulses = pulses;
    span.step_error = step_error;
    span.shortest_step = shortest_step;
    span.longest_step = longest_step;
    const double weight = 0.5 / length;
    FOR (j, Model::SIGNALS) {
      const bool held = Model::species_of(j) >= 0 && high[j] < NEAR_THE_FLOOR;
      const double depth = held ? depths[larger(Model::species_of(j), 0)] : 0;
      span.of[j] = {sum[j] * weight, squares[j] * weight, low[j], high[j], sampled_low[j], sampled_high[j], depth};
    }
    reset();
  }
};

struct Section {
  int signal = -1;  // none
  double level = 0;
  double rearming_level = 0;  // the signal must fall below this between two crossings, so that ripple makes none
};

class History {
  static constexpr int MOST_BLOCKS = 128;  // they are then joined in pairs, so a window has 8 to 16
  static_assert(3 * SpanRing::CAPACITY * sizeof(Span) <= (SPAN_CELLS - SCRATCH_ROWS * SCRATCH_ROW) * sizeof(double),
                "the rings need more room");

  OpenSpan fresh, block, strobe, lap;  // `fresh` has yet to be added to the others
  Signals latest = {};
  double latest_time = 0;
  double first_interval, strobe_intervals, block_intervals;  // 0 intervals in a strobe if there are none
  double block_end, strobe_end;
  bool armed = false, has_crossed = false;
  double lead = 0, earlier_lead = 0, earlier_step = 0;  // the section's signal after the last two steps

  Signals slope = {}, bend = {};  // of the signals in the last step, and of the parabolas through the last two

  // Steps fall alike in every period of a forcing, and would always miss its peaks by as much. A parabola finds
  // them, with the lesser of two successive curvatures, so that a jump makes none.
  KERNEL_INLINE void seek_extremes(const Signals& signals, double step) {
    const bool joined = step > 0 && earlier_step > 0;
    const double per_step = 1 / step, per_both = 1 / (step + earlier_step);
    FOR (j, Model::SIGNALS) {
      const double new_slope = (signals[j] - latest[j]) * per_step;
      const double new_bend = joined ? (new_slope - slope[j]) * per_both : 0;
      if (new_slope * slope[j] < 0 && new_bend * bend[j] > 0) {
        const double tilt = new_slope - new_bend * step, caution = smaller(bend[j] / new_bend, 1.0);
        const double extreme = latest[j] - caution * tilt * tilt / (4 * new_bend);
        if (extreme * latest[j] > 0) {
          fresh.low[j] = smaller(fresh.low[j], extreme);
          fresh.high[j] = larger(fresh.high[j], extreme);
        }
      }
      slope[j] = new_slope;
      bend[j] = new_bend;
    }
  }

  KERNEL_INLINE void share_out() {
    block.join(fresh);
    if (strobe_intervals > 0) strobe.join(fresh);
    if (has_crossed) lap.join(fresh);
    fresh.reset();
  }

  // The step from `latest` to `signals` has crossed the section. A parabola through three steps says where.
  KERNEL_CALL void cross(const Signals signals, double time, double new_lead, const Depths& depths) {
    const double step = time - latest_time;
    double way = (section.level - lead) / (new_lead - lead);
    if (step > 0 && earlier_step > 0) {
      const double bend = ((new_lead - lead) / step - (lead - earlier_lead) / earlier_step) / (step + earlier_step);
      const double curve = bend * step * step / (new_lead - lead), linear = way;
      constexpr double GENTLE = 0.5;  // a curve for which this iteration contracts
      for (int i = 0; i < 3 && magnitude(curve) < GENTLE; ++i) way = linear + curve * way * (1 - way);
    }
    Signals there;
    FOR (j, Model::SIGNALS) there[j] = latest[j] + way * (signals[j] - latest[j]);
    fresh.add(latest, there, way * step);
    share_out();
    if (has_crossed && lap.length > 0) lap.close_into(returns, depths);
    fresh.add(there, signals, (1 - way) * step);
    has_crossed = true;
    armed = false;
    last_crossing = time;
  }

 public:
  static constexpr int FIRST_BLOCK = 4;  // intervals, except in a short run
  Periodicity forcing;
  double interval;
  SpanRing blocks, strobes, returns;
  Section section;
  Harmonics harmonics;
  double last_crossing = 0;  // or when the section was chosen

  KERNEL_SELDOM History(const Periodicity& of_time, double cohort_interval, double duration, double* memory)
      : forcing(of_time),
        interval(cohort_interval),
        blocks(reinterpret_cast<Span*>(memory)),
        strobes(reinterpret_cast<Span*>(memory) + SpanRing::CAPACITY),
        returns(reinterpret_cast<Span*>(memory) + 2 * SpanRing::CAPACITY) {
    const bool strobed = Periodicity::FEWEST_PERIODS * forcing.period <= duration * (1 + TIME_ROUNDING);
    first_interval = round_up(forcing.last_change / interval - TIME_ROUNDING);
    strobe_intervals = strobed ? round_down(forcing.period / interval + 0.5) : 0;
    const double intervals = duration / interval;
    block_intervals = strobe_intervals > 0                     ? strobe_intervals
                      : intervals >= FIRST_BLOCK * MOST_BLOCKS ? FIRST_BLOCK
                                                               : 1;
    block_end = strobe_end = first_interval;
    fresh.reset();
    block.reset();
    strobe.reset();
    lap.reset();
  }

  KERNEL_INLINE const Signals& now() const { return latest; }

  KERNEL_INLINE double time() const { return latest_time; }
  KERNEL_INLINE double whole_range(int signal) const { return blocks.summary(signal, 0, blocks.count).range(); }

  // The longest step that was allowed in the later half of the run, as a share of the interval.
  KERNEL_INLINE double longest_step() const {
    double longest = 0;
    for (int k = 0; 2 * k < blocks.count; ++k) longest = larger(longest, blocks[k].longest_step);
    return longest;
  }

  KERNEL_INLINE void pass(const Signals& signals) { latest = signals; }

  // After every step and event.
  KERNEL_INLINE void observe(const Observation& seen, const Depths& depths) {
    const Signals& signals = seen.signals;
    const double time = seen.time, step = time - latest_time;
    if constexpr (Model::EVENTS > 0)
      FOR (p, Pulses::size) fresh.pulses[p] += seen.pulses[p];
    bool idle = Model::EVENTS + Model::TIME_SWITCHES > 0 && step == 0 && latest_time > 0;
    FOR (j, Model::SIGNALS) idle &= signals[j] == latest[j];
    if (idle) return;  // a break that changed nothing must not interrupt the parabolas
    double new_lead = 0;
    FOR (j, Model::OUTPUTS) new_lead = select(j == section.signal, signals[j], new_lead);
    if (__builtin_expect(armed && new_lead >= section.level, 0)) cross(signals, time, new_lead, depths);
    else fresh.add(latest, signals, step);
    if constexpr (Model::CROSSINGS) fresh.correct(signals, seen.missed, step);
    if constexpr (Model::WAVES + Model::EVENTS > 0) seek_extremes(signals, step);
    armed |= new_lead < section.rearming_level;
    earlier_lead = lead;
    lead = new_lead;
    earlier_step = step;
    fresh.step_error = larger(fresh.step_error, seen.step_error);
    fresh.shortest_step = smaller(fresh.shortest_step, seen.allowed_step);
    fresh.longest_step = larger(fresh.longest_step, seen.allowed_step);
    if (harmonics.is_running()) harmonics.add(latest, signals, step);
    latest = signals;
    latest_time = time;
  }

  // At the end of every interval. True if that ends a block.
  KERNEL_INLINE bool sample(double intervals_done, const Depths& depths) {
    FOR (j, Model::SIGNALS) {
      fresh.sampled_low[j] = smaller(fresh.sampled_low[j], latest[j]);
      fresh.sampled_high[j] = larger(fresh.sampled_high[j], latest[j]);
    }
    return intervals_done >= smaller(block_end, strobe_end) && end_spans(intervals_done, depths);
  }

  KERNEL_CALL bool end_spans(double done, const Depths& depths) {
    share_out();
    if (done == first_interval) {
      block.reset();
      strobe.reset();
      block_end = done + block_intervals;
      strobe_end = strobe_intervals > 0 ? block_end : HUGE_VALUE;
      return false;
    }
    if (done == strobe_end) {
      strobe.close_into(strobes, depths);
      strobe_end += strobe_intervals;
    }
    if (done < block_end) return false;
    block.close_into(blocks, depths);
    if (blocks.count == MOST_BLOCKS) {
      blocks.halve();
      block_intervals *= 2;
    }
    block_end += block_intervals;
    return true;
  }

  // Where a run has ended before its first block, make one of what there is.
  KERNEL_SELDOM void ensure_a_block(const Depths& depths) {
    if (blocks.count > 0) return;
    fresh.add(latest, latest, TIME_ROUNDING * interval);
    share_out();
    block.close_into(blocks, depths);
  }

  KERNEL_INLINE void choose(const Section& chosen) {
    section = chosen;
    armed = has_crossed = false;
    last_crossing = latest_time;
    returns.clear();
    lap.reset();
  }
};
