// The self-starting PCUSUM. The store keeps the first periods. See charts/self_starting.py.
#pragma once
#include "charts/pearson.h"

template <int Streams>
struct SelfStarting {
  static constexpr int kCells = 1 << Streams;
  static constexpr int kChannels = Streams, kMembers = 1, kStates = Streams + 3 * kCells;

  float k;
  u32 lead;

  GS_INLINE explicit SelfStarting(Reader& in) : k(in.real()), lead(in.whole()) {}

  GS_INLINE void restart(F32* state, Mask lanes) const {
    clear<2 * kCells>(state + Streams + kCells, lanes);
  }

  GS_INLINE void step(F32* cut, const F32* x, Now now, Store first, F32* statistic) const {
    F32 *count = cut + Streams, *gap = count + kCells, *expected = gap + kCells;
    *statistic = splat(0.0f);
    if (now.time < lead) {
      GS_UNROLL
      for (int s = 0; s < Streams; ++s) first[now.time * Streams + s] = x[s];
      if (now.time == lead - 1) learn(first, cut, count);
      return;
    }
    F32 past[Streams], total = splat(0.0f);
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) past[s] = x[s] - cut[s];
    const Patterns<Streams> cells(past);
    const float each = 1.0f / ((float)now.time + kCells / 2.0f);
    GS_UNROLL
    for (int c = 0; c < kCells; ++c) {
      const F32 f = count[c] * each;
      count[c] = count[c] + cells.share(c);
      gap[c] = gap[c] + (cells.share(c) - f);
      expected[c] = expected[c] + f;
      total = total + gap[c] * gap[c] / expected[c];
    }
    const F32 factor = shrunk(total, k, statistic);
    GS_UNROLL
    for (int i = 0; i < 2 * kCells; ++i) gap[i] = gap[i] * factor;
  }

 private:
  GS_INLINE void learn(Store first, F32* cut, F32* count) const {
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) {
      F32 best = splat(infinity());
      for (u32 i = 0; i < lead; ++i) {
        const F32 candidate = first[i * Streams + s];
        F32 low = splat(0.0f);
        for (u32 j = 0; j < lead; ++j) low = low + one_if(first[j * Streams + s] <= candidate);
        const F32 uneven = magnitude(low - (float)lead * 0.5f);
        cut[s] = uneven < best ? candidate : cut[s];
        best = smaller(best, uneven);
      }
    }
    GS_UNROLL
    for (int c = 0; c < kCells; ++c) count[c] = splat(0.5f);
    for (u32 i = 0; i < lead; ++i) {
      F32 past[Streams];
      GS_UNROLL
      for (int s = 0; s < Streams; ++s) past[s] = first[i * Streams + s] - cut[s];
      const Patterns<Streams> cells(past);
      GS_UNROLL
      for (int c = 0; c < kCells; ++c) count[c] = count[c] + cells.share(c);
    }
  }
};
