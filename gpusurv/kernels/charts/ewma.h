// The exponentially weighted moving average. The channel is the score times the weight. See
// charts/ewma.py.
#pragma once
#include "part.h"

template <bool TwoSided>
struct Ewma {
  static constexpr int kChannels = 1, kMembers = 1, kStates = 1;

  float decay, start, centre;

  GS_INLINE explicit Ewma(Reader& in) : decay(in.real()), start(in.real()), centre(in.real()) {}

  GS_INLINE void restart(F32* average, Mask lanes) const {
    *average = lanes ? splat(start) : *average;
  }

  GS_INLINE void step(F32* average, const F32* x, Now, Store, F32* statistic) const {
    *average = *average * decay + *x;
    *statistic = TwoSided ? magnitude(*average - centre) + centre : *average;
  }
};
