// A chart on the errors of a forecast from filters.h. See charts/residuals.py.
#pragma once
#include "part.h"

template <class Filter, class Chart>
struct Filtered {
  static constexpr int kChannels = Filter::kStreams, kMembers = Chart::kMembers;
  static constexpr int kStates = Filter::kStates + Chart::kStates;

  const float* lines;  // From an error to each of the chart's channels: [channel][slope, intercept]
  Filter filter;
  Chart chart;

  GS_INLINE explicit Filtered(Reader& in) : lines(in.reals()), filter(in), chart(in) {}

  GS_INLINE void restart(F32* state, Mask lanes) const {
    chart.restart(state + Filter::kStates, lanes);
  }

  GS_INLINE void step(F32* state, const F32* x, Now now, Store store, F32* statistics) const {
    const u32 place = now.time % filter.window;
    const bool full = now.time >= filter.window;
    GS_UNROLL
    for (int m = 0; m < kMembers; ++m) statistics[m] = splat(0.0f);
    if (full) {
      F32 expected[kChannels], channels[Chart::kChannels];
      filter.forecast(state, place, store, expected);
      GS_UNROLL
      for (int c = 0; c < Chart::kChannels; ++c) {
        const F32 error = x[c % kChannels] - expected[c % kChannels];
        channels[c] = error * lines[2 * c] + lines[2 * c + 1];
      }
      chart.step(state + Filter::kStates, channels, {now.time - filter.window, now.row},
                 store.after(filter.window * kChannels), statistics);
    }
    filter.learn(state, x, place, full, store);
  }
};
