// Forecasts from a window of each stream's past, kept as a ring in the store: [place][stream].
// See charts/filters.py.
#pragma once
#include "part.h"

template <int Streams>
struct Weighted {
  static constexpr int kStreams = Streams, kStates = 0;

  u32 window;
  const float* weights;  // [position][stream], the oldest first.

  GS_INLINE explicit Weighted(Reader& in) : window(in.whole()), weights(in.reals()) {}

  GS_INLINE void forecast(const F32*, u32 place, Store ring, F32* expected) const {
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) expected[s] = splat(0.0f);
    for (u32 position = 0; position < window; ++position) {
      GS_UNROLL
      for (int s = 0; s < Streams; ++s) {
        expected[s] = expected[s] + ring[place * Streams + s] * weights[position * Streams + s];
      }
      if (++place == window) place = 0;
    }
  }

  GS_INLINE void learn(F32*, const F32* x, u32 place, bool, Store ring) const {
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) ring[place * Streams + s] = x[s];
  }
};

// The least-squares line from two sliding sums. A fresh pair replaces them once a window, so
// rounding error cannot gather.
template <int Streams>
struct Line {
  static constexpr int kStreams = Streams, kStates = 4 * Streams;

  u32 window;
  float level, slope;

  GS_INLINE explicit Line(Reader& in) : window(in.whole()), level(in.real()), slope(in.real()) {}

  GS_INLINE void forecast(const F32* sums, u32, Store, F32* expected) const {
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) expected[s] = sums[4 * s] * level + sums[4 * s + 1] * slope;
  }

  GS_INLINE void learn(F32* sums, const F32* x, u32 place, bool full, Store ring) const {
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) {
      F32 &total = sums[4 * s], &moment = sums[4 * s + 1];
      F32 &fresh_total = sums[4 * s + 2], &fresh_moment = sums[4 * s + 3];
      if (full) {
        moment = moment + (x[s] * (float)window - total);
        total = total + (x[s] - ring[place * Streams + s]);
      }
      fresh_total = fresh_total + x[s];
      fresh_moment = fresh_moment + x[s] * (float)(place + 1);
      ring[place * Streams + s] = x[s];
      if (GS_RARELY(place == window - 1)) {
        total = fresh_total;
        moment = fresh_moment;
        fresh_total = fresh_moment = splat(0.0f);
      }
    }
  }
};
