// A CUSUM of the multivariate sign statistic on subgroups. See charts/sncusum.py.
#pragma once
#include "part.h"

template <int Streams>
struct Sncusum {
  static constexpr int kChannels = Streams, kMembers = 1;
  static constexpr int kStates = 1 + Streams + Streams * (Streams + 1) / 2;

  u32 size;
  float allowance;

  GS_INLINE explicit Sncusum(Reader& in) : size(in.whole()), allowance(in.real()) {}

  GS_INLINE void restart(F32* state, Mask lanes) const { clear<kStates>(state, lanes); }

  GS_INLINE void step(F32* state, const F32* x, Now now, Store, F32* statistic) const {
    F32 *s = state + 1, *v = s + Streams, sign[Streams];
    GS_UNROLL
    for (int i = 0; i < Streams; ++i) {
      sign[i] = one_if(x[i] > 0.0f) - one_if(x[i] < 0.0f);
      s[i] = s[i] + sign[i];
      GS_UNROLL
      for (int j = 0; j <= i; ++j) v[at(i, j)] = v[at(i, j)] + sign[i] * sign[j];
    }
    if ((now.time + 1) % size == 0) {
      state[0] = larger(state[0] + (eliminate(s, v) - allowance), splat(0.0f));
      clear<kStates - 1>(s, all_lanes());
    }
    *statistic = state[0];
  }

 private:
  GS_INLINE static int at(int i, int j) { return i * (i + 1) / 2 + j; }

  // S'V^-1 S. V holds small whole numbers, so a pivot below 0.001 is a rounded 0, and is skipped.
  GS_INLINE static F32 eliminate(F32* s, F32* v) {
    F32 total = splat(0.0f);
    GS_UNROLL
    for (int p = 0; p < Streams; ++p) {
      const F32 inverse = one_if(v[at(p, p)] > 1e-3f) / larger(v[at(p, p)], splat(1e-3f));
      total = total + s[p] * s[p] * inverse;
      GS_UNROLL
      for (int i = p + 1; i < Streams; ++i) {
        const F32 factor = v[at(i, p)] * inverse;
        s[i] = s[i] - factor * s[p];
        GS_UNROLL
        for (int j = p + 1; j <= i; ++j) v[at(i, j)] = v[at(i, j)] - factor * v[at(j, p)];
      }
    }
    return total;
  }
};
