// A warning limit with a run rule. See charts/run_rule.py.
#pragma once
#include "part.h"

template <class Chart>
struct RunRule {
  static constexpr int kChannels = Chart::kChannels, kMembers = 1, kStates = 1 + Chart::kStates;

  float warning, run;
  Chart chart;

  GS_INLINE explicit RunRule(Reader& in) : warning(in.real()), run(in.real()), chart(in) {}

  GS_INLINE void restart(F32* state, Mask lanes) const {
    state[0] = lanes ? splat(0.0f) : state[0];
    chart.restart(state + 1, lanes);
  }

  // A completed run is an infinite statistic, which is above every limit.
  GS_INLINE void step(F32* state, const F32* x, Now now, Store store, F32* statistic) const {
    chart.step(state + 1, x, now, store, statistic);
    state[0] = *statistic > splat(warning) ? state[0] + 1.0f : splat(0.0f);
    *statistic = state[0] >= splat(run) ? splat(infinity()) : *statistic;
  }
};
