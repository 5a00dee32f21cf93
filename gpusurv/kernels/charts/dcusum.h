// A two-sided CUSUM on the total of the streams. See charts/dcusum.py.
#pragma once
#include "part.h"

template <int Streams>
struct Dcusum {
  static constexpr int kChannels = Streams, kMembers = 1, kStates = 2;

  float centre, slope, k;

  GS_INLINE explicit Dcusum(Reader& in) : centre(in.real()), slope(in.real()), k(in.real()) {}

  GS_INLINE void restart(F32* sum, Mask lanes) const { clear<2>(sum, lanes); }

  GS_INLINE void step(F32* sum, const F32* x, Now, Store, F32* statistic) const {
    F32 total = x[0];
    GS_UNROLL
    for (int s = 1; s < Streams; ++s) total = total + x[s];
    const F32 score = (total - centre) * slope;
    sum[0] = larger(sum[0] + (score - k), splat(0.0f));
    sum[1] = larger(sum[1] - (score + k), splat(0.0f));
    *statistic = larger(sum[0], sum[1]);
  }
};
