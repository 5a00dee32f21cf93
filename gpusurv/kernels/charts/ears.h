// EARS. The store is a ring of counts, and the state the last two excesses. See charts/ears.py.
#pragma once
#include "part.h"

// Form 0 is C1 or C2, which differ in the ring's length. Form 1 is C3, and form 2 is C3-R.
template <int Form>
struct Ears {
  static constexpr int kChannels = 1, kMembers = 1, kStates = 2;

  u32 window, length;
  float floor;

  GS_INLINE explicit Ears(Reader& in) : window(in.whole()), length(in.whole()), floor(in.real()) {}

  GS_INLINE void restart(F32*, Mask) const {}

  GS_INLINE void step(F32* before, const F32* x, Now now, Store ring, F32* statistic) const {
    const u32 oldest = now.time % length;
    *statistic = splat(0.0f);
    if (now.time >= length) {
      const F32 score = standardised(*x, ring, oldest);
      const F32 excess = larger(score - 1.0f, splat(0.0f)), carried = before[0] + before[1];
      before[0] = before[1];
      before[1] = excess;
      *statistic = Form == 0 ? score : Form == 1 ? excess + carried : carried * one_if(*x > 0.0f);
    }
    ring[oldest] = *x;
  }

 private:
  GS_INLINE F32 standardised(F32 x, Store ring, u32 place) const {
    const F32 origin = ring[place];
    const float n = (float)window;
    F32 total = splat(0.0f), squares = splat(0.0f);
    for (u32 position = 1; position < window; ++position) {
      if (++place == length) place = 0;
      const F32 step = ring[place] - origin;
      total = total + step;
      squares = squares + step * step;
    }
    const F32 sd = root(larger(squares * n - total * total, splat(0.0f)) / (n * (n - 1.0f)));
    return ((x - origin) * n - total) / (larger(sd, splat(floor)) * n);
  }
};
