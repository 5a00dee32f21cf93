// Qiu's CUSUM of Pearson's chi-square, and the two ways of sorting a period into cells. See
// charts/pearson.py, pcusum.py and arcusum.py.
#pragma once
#include "part.h"

// Which streams are above 0. The first stream is the highest bit of the cell's number.
template <int Streams>
struct Patterns {
  static constexpr int kStreams = Streams, kCells = 1 << Streams;

  U32 cell = splat(0u);

  GS_INLINE explicit Patterns(const F32* x) {
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) cell = x[s] > 0.0f ? cell | (kCells >> (s + 1)) : cell;
  }

  GS_INLINE F32 share(int index) const { return one_if(cell == splat((u32)index)); }
};

// Which of the streams, and perhaps of a constant 0, is smallest and which is largest.
template <int Streams, int Ranked>
struct Antiranks {
  static constexpr int kStreams = Streams, kCells = Ranked * (Ranked - 1);

  F32 lowest[Ranked], highest[Ranked], each;

  GS_INLINE explicit Antiranks(const F32* x) {
    F32 ranked[Ranked], low = x[0], high = x[0], ties = splat(0.0f);
    GS_UNROLL
    for (int i = 0; i < Ranked; ++i) {
      ranked[i] = i < Streams ? x[i] : splat(0.0f);
      low = smaller(low, ranked[i]);
      high = larger(high, ranked[i]);
    }
    GS_UNROLL
    for (int i = 0; i < Ranked; ++i) {
      lowest[i] = one_if(ranked[i] == low);
      highest[i] = one_if(ranked[i] == high);
    }
    GS_UNROLL
    for (int index = 0; index < kCells; ++index) ties = ties + mark(index);
    each = 1.0f / ties;
  }

  GS_INLINE F32 mark(int index) const {
    const int low = index / (Ranked - 1), other = index % (Ranked - 1);
    return lowest[low] * highest[other + (other >= low)];
  }

  GS_INLINE F32 share(int index) const { return mark(index) * each; }
};

// Sets the statistic, and returns the factor by which the sums shrink: both 0 at a reset.
GS_INLINE F32 shrunk(F32 chi_square, float k, F32* statistic) {
  const F32 at_least = larger(chi_square, splat(k));
  *statistic = at_least - k;
  return *statistic / at_least;
}

template <class Cells>
struct Pearson {
  static constexpr int kChannels = Cells::kStreams, kMembers = 1, kStates = Cells::kCells + 1;

  float k;
  const float *f, *inverse;

  GS_INLINE explicit Pearson(Reader& in) : k(in.real()), f(in.reals()), inverse(in.reals()) {}

  GS_INLINE void restart(F32* state, Mask lanes) const { clear<kStates>(state, lanes); }

  GS_INLINE void step(F32* gap, const F32* x, Now, Store, F32* statistic) const {
    const Cells cells(x);
    F32 &weight = gap[Cells::kCells], total = splat(0.0f);
    GS_UNROLL
    for (int c = 0; c < Cells::kCells; ++c) {
      gap[c] = gap[c] + (cells.share(c) - f[c]);
      const F32 term = gap[c] * gap[c] * inverse[c];
      total = c ? total + term : term;
    }
    weight = weight + 1.0f;
    const F32 factor = shrunk(total / weight, k, statistic);
    GS_UNROLL
    for (int i = 0; i < kStates; ++i) gap[i] = gap[i] * factor;
  }
};
