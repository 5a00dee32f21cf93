// Normal streams whose scores are straight lines. See models/sources/gaussian.py.
#pragma once
#include "part.h"

// The normal quantile of a word, interpolated in a table. The top bit is the sign. The rest, as a
// float, indexes the table by its exponent and first six mantissa bits, so the tails are as finely
// covered as the centre.
GS_INLINE F32 standard_normal(const u32* quantiles, U32 word) {
  const U32 tail = bits_of(to_float((word & 0x7fffffffu) | 1u));
  const U32 knot = (tail >> 17) - (127u << 6);
  const F32 along = to_float(tail & 0x1ffffu) * (1.0f / 131072);
  const F32 left = from_bits(gather(quantiles, knot)),
            right = from_bits(gather(quantiles + 1, knot));
  return from_bits(bits_of(left + (right - left) * along) ^ (word & 0x80000000u));
}

// Unit normals, mixed by the lower triangle of a Cholesky factor.
template <int Streams>
GS_INLINE void correlated_normals(const u32* quantiles, const float* factor, const U32* words,
                                  F32* z) {
  GS_UNROLL
  for (int i = 0; i < Streams; ++i) z[i] = standard_normal(quantiles, words[i]);
  if constexpr (Streams > 1) {
    GS_UNROLL
    for (int i = Streams - 1; i >= 0; --i) {
      F32 sum = z[0] * factor[i * Streams];
      GS_UNROLL
      for (int j = 1; j <= i; ++j) sum = sum + z[j] * factor[i * Streams + j];
      z[i] = sum;
    }
  }
}

template <int Streams, int Channels>
struct Gaussian {
  static constexpr int kWords = Streams, kChannels = Channels, kStates = 0;

  const u32* quantiles;
  const float* factor;
  const float* lines;  // [row][channel][slope, intercept]

  GS_INLINE explicit Gaussian(Reader& in)
      : quantiles(in.words()), factor(in.reals()), lines(in.reals()) {}

  GS_INLINE void draw(F32*, const U32* words, Now now, Store, F32* channels) const {
    F32 z[Streams];
    correlated_normals<Streams>(quantiles, factor, words, z);
    const float* line = lines + now.row * (2 * Channels);
    GS_UNROLL
    for (int c = 0; c < Channels; ++c) channels[c] = z[c % Streams] * line[2 * c] + line[2 * c + 1];
  }
};
