// Lowry's multivariate EWMA, and its directional form. See charts/mewma.py.
#pragma once
#include "charts/elliptical.h"

struct AgedTriangle {
  const u32* entries;  // [entry][age]
  u32 ages;
  U32 age;

  GS_INLINE F32 operator()(int index) const {
    return from_bits(gather(entries + index * ages, age));
  }
};

template <int Streams, bool Directional, bool Full, bool Exact>
struct Mewma {
  static constexpr int kChannels = Streams, kMembers = 1, kStates = Streams + Exact;

  const float* smoothing;
  u32 ages;
  const u32* triangles;

  GS_INLINE explicit Mewma(Reader& in)
      : smoothing(in.reals()), ages(in.whole()), triangles(in.words()) {}

  GS_INLINE void restart(F32* state, Mask lanes) const { clear<kStates>(state, lanes); }

  GS_INLINE void step(F32* z, const F32* x, Now, Store, F32* statistic) const {
    F32 gap[Streams];
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) gap[s] = x[s] - z[s];
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) {
      if constexpr (Full) {
        GS_UNROLL
        for (int j = 0; j < Streams; ++j) z[s] = z[s] + gap[j] * smoothing[s * Streams + j];
      } else {
        z[s] = z[s] + gap[s] * smoothing[0];
      }
      if constexpr (Directional) z[s] = larger(z[s], splat(0.0f));
    }
    if constexpr (Exact) {
      F32& age = z[Streams];
      *statistic = root(squared_length<Streams>(z, AgedTriangle{triangles, ages, truncate(age)}));
      age = smaller(age + 1.0f, splat((float)(ages - 1)));
    } else {
      const FixedTriangle triangle{reinterpret_cast<const float*>(triangles)};
      *statistic = root(squared_length<Streams>(z, triangle));
    }
  }
};
