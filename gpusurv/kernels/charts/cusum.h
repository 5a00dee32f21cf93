// Page's CUSUM. Each side's channel is its score less k. See charts/cusum.py.
#pragma once
#include "part.h"

template <int Sides>
struct Cusum {
  static constexpr int kChannels = Sides, kMembers = 1, kStates = Sides;

  float start;

  GS_INLINE explicit Cusum(Reader& in) : start(in.real()) {}

  GS_INLINE void restart(F32* sum, Mask lanes) const {
    GS_UNROLL
    for (int side = 0; side < Sides; ++side) sum[side] = lanes ? splat(start) : sum[side];
  }

  GS_INLINE void step(F32* sum, const F32* x, Now, Store, F32* statistic) const {
    GS_UNROLL
    for (int side = 0; side < Sides; ++side) sum[side] = larger(sum[side] + x[side], splat(0.0f));
    *statistic = Sides == 1 ? sum[0] : larger(sum[0], sum[Sides - 1]);
  }
};
