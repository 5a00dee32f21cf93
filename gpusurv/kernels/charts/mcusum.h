// Crosier's multivariate CUSUM, and its directional form. See charts/mcusum.py.
#pragma once
#include "charts/elliptical.h"

template <int Streams, bool Directional>
struct Mcusum {
  static constexpr int kChannels = Streams, kMembers = 1, kStates = Streams;

  float k;
  FixedTriangle triangle;

  GS_INLINE explicit Mcusum(Reader& in) : k(in.real()), triangle{in.reals()} {}

  GS_INLINE void restart(F32* sum, Mask lanes) const { clear<Streams>(sum, lanes); }

  GS_INLINE void step(F32* sum, const F32* x, Now, Store, F32* statistic) const {
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) sum[s] = sum[s] + x[s];
    const F32 length = larger(root(squared_length<Streams>(sum, triangle)), splat(k));
    const F32 factor = 1.0f - k / length;
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) {
      sum[s] = Directional ? larger(sum[s] * factor, splat(0.0f)) : sum[s] * factor;
    }
    *statistic = Directional ? root(squared_length<Streams>(sum, triangle)) : length - k;
  }
};
