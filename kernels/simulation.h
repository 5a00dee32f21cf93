// One source driving one chart up a ladder of limits. engine/array.py is the same in arrays.
//
// A source has kWords (random words a period), kChannels, kStates and
//   void draw(F32* state, const U32* words, Now, Store, F32* channels) const;
// It may also overload `prepared` (stretch.h).
// A pool of streams (pool.h) is a source with no words, which draws its own and can be restarted.
// A chart, which engine/tracing.py writes, has kChannels, kMembers, kStates, kWideRows and
//   void begin(F32* state) const;
//   void restart(F32* state, Mask) const;
//   void step(F32* state, const F32* channels, Now, Store, F32* statistics) const;
// kWideRows is 0, or else the chart takes its state as WideRows (part.h), so many in all.
#pragma once
#include "part.h"
#include "philox.h"
#include "stretch.h"
#include "tally.h"

// The words of `Job.plan` in engine/job.py, in its order. What is seldom needed is read when it is,
// which leaves a GPU's registers to the rest.
struct Plan {
  const u32* words;
  Key key;
  u32 period, lead, origin, horizon, rungs, source_store, last_phase;

  GS_INLINE explicit Plan(Reader& in)
      : words(in.base),
        key{words[0], words[1]},
        period(words[2]),
        lead(words[5]),
        origin(words[6]),
        horizon(words[7]),
        rungs(words[10]),
        source_store(words[12]),
        last_phase(words[13]) {
    in.at = 16;
  }

  GS_INLINE u32 start() const { return words[3]; }
  GS_INLINE u32 start_step() const { return words[4]; }
  GS_INLINE bool resets() const { return words[8]; }
  GS_INLINE u32 within() const { return words[9]; }
  GS_INLINE u32 bins() const { return words[11]; }
  GS_INLINE u32 first_row(u32 phase) const { return words[words[14] + phase]; }
  // [member][rung], ascending.
  GS_INLINE const float* ladder() const {
    return reinterpret_cast<const float*>(words + words[15]);
  }
};

struct Clock {
  u32 time, season;
  u32 head_start;  // Of Now's turn over the time. Only a GPU has one.
};

// If it Records, it writes out the first statistic of each period after the origin, and no run
// ends. Brief is the tally's.
template <class Source, class Chart, bool Records = false, bool Brief = false>
struct Simulation {
  static_assert(Source::kChannels == Chart::kChannels, "the source must feed every channel");
  static constexpr int kMembers = Chart::kMembers;
  static constexpr u32 kStoredRows = kLanes == 1 ? Chart::kWideRows : 0;  // First in the store.
  static constexpr int kStates = Source::kStates + (kStoredRows ? 0 : Chart::kStates);
  static constexpr u32 kTick = 4;  // Periods in one `tick`: one Philox call feeds a single stream.
  static constexpr bool kPooled = Source::kWords == 0;
  using Output = Tally<kMembers, Brief>;

  // The next rung that each lane has to pass. A lane that has ended has infinite limits.
  struct Watch {
    U32 replication;
    U32 rung;
    F32 limit[kMembers];
  };

  struct State {
    F32 value[kStates ? kStates : 1];
  };

  struct Statistics {
    F32 value[kMembers];
  };

  Plan plan;
  Source source;
  Chart chart;

  GS_INLINE explicit Simulation(Reader in) : plan(in), source(in), chart(in) {}

  GS_INLINE Clock first_clock(u32 replication) const {
    const u32 turn = replication % plan.period * plan.start_step();
    return {0, (turn + plan.start() + plan.period - plan.lead % plan.period) % plan.period, 0};
  }

  GS_INLINE void begin(Watch& watch, State& state, Store store, U32 replication) const {
    watch.replication = replication;
    watch.rung = splat(0u);
    GS_UNROLL
    for (int m = 0; m < kMembers; ++m) watch.limit[m] = splat(plan.ladder()[m * plan.rungs]);
    GS_UNROLL
    for (int i = 0; i < Source::kStates; ++i) state.value[i] = splat(0.0f);
    chart.begin(chart_state(state, store));
  }

  GS_INLINE bool ended(const Watch& watch, int lane) const {
    return lane_of(watch.rung, lane) == plan.rungs;
  }

  GS_INLINE bool past_horizon(Clock clock) const {
    return clock.time >= plan.origin + plan.horizon;
  }

  GS_INLINE void move_to(Watch& watch, int lane, u32 rung) const {
    set_lane(watch.rung, lane, rung);
    GS_UNROLL
    for (int m = 0; m < kMembers; ++m) {
      set_lane(watch.limit[m], lane,
               rung < plan.rungs ? plan.ladder()[m * plan.rungs + rung] : infinity());
    }
  }

  GS_INLINE void censor(Watch& watch, int lane, const Output& out) const {
    out.mark(lane_of(watch.rung, lane), 1, plan.horizon, false, true);
    move_to(watch, lane, plan.rungs);
  }

  // For a GPU: advances kTick periods. Returns whether the run ended.
  GS_INLINE u32 tick(Watch& watch, State& state, Clock& clock, Store store,
                     const Output& out) const {
    U32 words[kWordsAtOnce] = {};
    if (Source::kWords == 1) draw_words<1>(watch, clock.time, words);
    u32 done = 0;
    for (u32 i = 0; i < kTick; ++i) {
      if (Source::kWords > 1) draw_words<1>(watch, clock.time, words);
      const Now now = next_period(clock);
      F32 channels[Chart::kChannels];
      draw(source, watch, state, now, store, words, channels);
      const Statistics statistics = step(state, now, store, channels);
      if (judged(watch, state, store, statistics, clock.time, out)) {
        const u32 passed = passing(watch.limit, statistics);
        if (passed) done |= climb(watch, passed, statistics, clock.time, out);
      }
      words[0] = words[1], words[1] = words[2], words[2] = words[3];  // Keeps them in registers.
    }
    return done;
  }

  // The next `periods`, a multiple of kTick.
  GS_INLINE Stretch next_stretch(Clock& clock, u32 periods) const {
    Stretch stretch;
    stretch.time = clock.time;
    stretch.periods = periods;
    for (u32 i = 0; i < periods; ++i) stretch.row[i] = next_period(clock).row;
    return stretch;
  }

  // For a CPU: advances over a stretch. Returns a bit for each lane that ended.
  //
  // It draws all the words first and looks at the limits last, which keeps the steps' loop short.
  GS_INLINE u32 visit(const Stretch& stretch, Watch& watch, State& kept, Store store,
                      const Output& out) const {
    const u32 periods = stretch.periods, time = stretch.time;
    U32 words[Stretch::kLongest * kWordsApart];
    draw_words_for(periods, watch, time, words);
    const auto& ready = prepared<kWordsApart>(source, stretch, words);
    State state = kept;
    Statistics each[Stretch::kLongest], highest = lowest();
    const auto advance = [&](u32 i) GS_INLINE_LAMBDA {
      F32 channels[Chart::kChannels];
      draw(ready, watch, state, stretch.now(i), store, words + i * kWordsApart, channels);
      return step(state, stretch.now(i), store, channels);
    };
    if (kSmall && !Records && time >= plan.origin) {  // Every period is judged.
      for (u32 i = 0; i < periods; i += 2) {
        raise(highest, each[i] = advance(i));
        raise(highest, each[i + 1] = advance(i + 1));
      }
    } else {
      for (u32 i = 0; i < periods; ++i) {
        Statistics statistics = advance(i);
        if (!judged(watch, state, store, statistics, time + 1 + i, out)) statistics = lowest();
        raise(highest, each[i] = statistics);
      }
    }
    kept = state;
    if (!GS_RARELY(passing(watch.limit, highest))) return 0;
    return climb_through(watch, each, periods, time, out);
  }

 private:
  static constexpr int kWordsAtOnce = kPooled ? 4 : (Source::kWords + 3) / 4 * 4;
  static constexpr u32 kWordsApart = Source::kWords <= 1 ? 1 : kWordsAtOnce;
  // Only a small step gains by an unrolled loop of its own.
  static constexpr bool kSmall = Source::kWords == 1 && kStates <= 4;

  GS_INLINE static auto chart_state(State& state, [[maybe_unused]] Store store) {
    if constexpr (kStoredRows > 0) {
      return store;
    } else {
      return state.value + Source::kStates;
    }
  }

  GS_INLINE void restart(State& state, Store store, Mask lanes) const {
    if constexpr (kPooled) Source::restart(state.value, lanes);
    chart.restart(chart_state(state, store), lanes);
  }

  // One stream takes four periods from a call, and several take four streams from a call. This
  // makes the calls of `Times` such turns.
  template <int Times>
  GS_INLINE void draw_words(const Watch& watch, u32 time, U32* words) const {
    constexpr Counter kNextTime{1, 0, 0};
    if constexpr (Source::kWords == 1) {
      philox_calls<Times>(watch.replication, {time / 4, 0, 0}, kNextTime, plan.key, words, 4);
    } else if constexpr (Source::kWords > 1) {
      GS_UNROLL_ON_A_GPU
      for (u32 call = 0; call < (Source::kWords + 3) / 4; ++call) {
        philox_calls<Times>(watch.replication, {time, 1 + call, 0}, kNextTime, plan.key,
                            words + 4 * call, kWordsAtOnce);
      }
    }
  }

  GS_INLINE void draw_words_for(u32 periods, const Watch& watch, u32 time, U32* words) const {
    if constexpr (Source::kWords == 1) {
      constexpr int kCalls = Stretch::kLongest / 4;
      if (periods == Stretch::kLongest) return draw_words<kCalls>(watch, time, words);
      for (u32 i = 0; i < periods; i += 4) draw_words<1>(watch, time + i, words + i);
    } else if constexpr (Source::kWords > 1) {
      for (u32 i = 0; i < periods; i += kTick) {
        draw_words<kTick>(watch, time + i, words + i * kWordsApart);
      }
    }
  }

  GS_INLINE Now next_period(Clock& clock) const {
    u32 phase = clock.time < plan.origin ? 0 : clock.time - plan.origin + 1;
    if (phase > plan.last_phase) phase = plan.last_phase;
    const Now now{clock.time, plan.first_row(phase) + clock.season,
                  clock.time + (kLanes == 1 ? clock.head_start : 0)};
    ++clock.time;
    if (++clock.season == plan.period) clock.season = 0;
    return now;
  }

  template <class From>
  GS_INLINE void draw(const From& from, const Watch& watch, State& state, Now now, Store store,
                      const U32* words, F32* channels) const {
    if constexpr (kPooled) {
      from.draw(state.value, watch.replication, plan.key, now, store.after(kStoredRows), channels);
    } else {
      from.draw(state.value, words, now, store.after(kStoredRows), channels);
    }
  }

  GS_INLINE Statistics step(State& state, Now now, Store store, const F32* channels) const {
    Statistics statistics;
    chart.step(chart_state(state, store), channels, now,
               store.after(kStoredRows + plan.source_store), statistics.value);
    return statistics;
  }

  GS_INLINE static Statistics lowest() {
    Statistics statistics;
    GS_UNROLL
    for (int m = 0; m < kMembers; ++m) statistics.value[m] = splat(-infinity());
    return statistics;
  }

  GS_INLINE static void raise(Statistics& highest, const Statistics& to) {
    GS_UNROLL
    for (int m = 0; m < kMembers; ++m) highest.value[m] = larger(to.value[m], highest.value[m]);
  }

  GS_INLINE static u32 passing(const F32* limits, const Statistics& statistics) {
    u32 passed = 0;
    GS_UNROLL
    for (int m = 0; m < kMembers; ++m) passed |= lanes_above(statistics.value[m], limits[m]);
    return passed;
  }

  // Whether the statistics of the period that ends at `time` are held against the ladder. It also
  // does the restarts that come before the origin, and the recording.
  GS_INLINE bool judged(const Watch& watch, State& state, Store store, const Statistics& statistics,
                        u32 time, const Output& out) const {
    if (time <= plan.lead) {  // The chart only fills its memory.
      if (time == plan.lead) restart(state, store, all_lanes());
      return false;
    }
    if constexpr (Records) {
      const u32 period = time - plan.origin - 1;  // It wraps before the origin.
      for (int lane = 0; lane < kLanes && period < plan.horizon; ++lane) {
        if (ended(watch, lane)) continue;
        const u32 bits = lane_of(bits_of(statistics.value[0]), lane);
        out.record(lane_of(watch.replication, lane), period, plan.horizon, bits);
      }
    }
    if (time > plan.origin || !passing(watch.limit, statistics) || !plan.resets()) return true;
    Mask signalled = statistics.value[0] > watch.limit[0];
    GS_UNROLL
    for (int m = 1; m < kMembers; ++m) signalled |= statistics.value[m] > watch.limit[m];
    restart(state, store, signalled);
    return false;
  }

  // How many of the ladder's limits are below `statistic`. The search does not start from the
  // lane's rung, so a CPU can begin it while the one before is still under way.
  GS_INLINE u32 rungs_passed(const float* limits, float statistic) const {
    if (statistic > limits[plan.rungs - 1]) return plan.rungs;
    u32 rung = 0;
    for (u32 span = plan.rungs; span > 1; span -= span / 2) {
      const u32 further = rung + span / 2;
      rung = statistic > limits[further - 1] ? further : rung;
    }
    return rung;
  }

  // The climbs of a stretch that began at `time`. Only a new maximum can be one.
  GS_APART u32 climb_through(Watch& watch, const Statistics* each, u32 periods, u32 time,
                             const Output& out) const {
    Statistics highest;
    GS_UNROLL
    for (int m = 0; m < kMembers; ++m) highest.value[m] = watch.limit[m];
    u32 done = 0;
    for (u32 i = 0; i < periods; ++i) {
      const u32 passed = passing(highest.value, each[i]) & ~done;
      raise(highest, each[i]);
      if (passed) done |= climb(watch, passed, each[i], time + 1 + i, out);
    }
    return done;
  }

  // Every rung that a lane passes for the first time now has this run length.
  GS_INLINE u32 climb(Watch& watch, u32 passed, const Statistics& statistics, u32 time,
                      const Output& out) const {
    if (time > plan.origin + plan.horizon) return 0;
    u32 done = 0;
    for (; passed; passed &= passed - 1) {
      const int lane = lowest_lane(passed);
      u32 to = plan.rungs;
      if (time <= plan.origin) {
        out.discard();
      } else {
        const u32 from = lane_of(watch.rung, lane), length = time - plan.origin;
        to = from;
        GS_UNROLL
        for (int m = 0; m < kMembers; ++m) {
          const float statistic = lane_of(statistics.value[m], lane);
          if (statistic == infinity()) out.undefined();
          const u32 reached = rungs_passed(plan.ladder() + m * plan.rungs, statistic);
          if (reached == plan.rungs) out.credit(m);
          if (reached > to) to = reached;
        }
        out.mark(from, 1, length, length <= plan.within(), false);
        if (to < plan.rungs) {
          out.mark(to, ~0ull, length, length <= plan.within(), false);
        } else {
          out.signal(lane_of(watch.replication, lane), length, plan.rungs, plan.bins());
        }
      }
      move_to(watch, lane, to);
      if (to == plan.rungs) done |= 1u << lane;
      if (kLanes == 1) break;  // NVRTC does not see this, and spends registers on the loop.
    }
    return done;
  }
};
