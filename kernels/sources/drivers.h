// Hidden processes on the standard normal scale. See models/sources/drivers.py.
//
// A driver has kStreams, kWords, kStates and
//   void draw(F32* state, const U32* words, Now, Store, F32* z) const;
#pragma once
#include "part.h"

// The normal quantile of a word, interpolated in a table. The top bit is the sign. The rest, as a
// float, indexes the table by its exponent and first six mantissa bits, so the tails are as finely
// covered as the centre.
GS_INLINE F32 standard_normal(const u32* quantiles, U32 word) {
  const U32 tail = bits_of(to_float((word & 0x7fffffffu) | 1u));
  const U32 knot = (tail >> 17) - (127u << 6);
  const F32 along = to_float(tail & 0x1ffffu) * (1.0f / 131072);
  const F32 left = from_bits(gather(quantiles, knot));
  const F32 right = from_bits(gather(quantiles + 1, knot));
  return from_bits(bits_of(left + (right - left) * along) ^ (word & 0x80000000u));
}

// Unit normals, mixed by the lower triangle of a Cholesky factor.
template <int Streams>
struct Normals {
  static constexpr int kStreams = Streams, kWords = Streams, kStates = 0;

  const u32* quantiles;
  const float* factor;

  GS_INLINE explicit Normals(Reader& in) : quantiles(in.words()), factor(in.reals()) {}

  GS_INLINE void draw(F32*, const U32* words, Now, Store, F32* z) const {
    GS_UNROLL
    for (int i = 0; i < Streams; ++i) z[i] = standard_normal(quantiles, words[i]);
    if constexpr (Streams <= kFewStreams) {
      GS_UNROLL
      for (int i = Streams - 1; i > 0; --i) z[i] = mixed(z, i);
    } else {
      GS_NO_UNROLL
      for (int i = Streams - 1; i > 0; --i) z[i] = mixed(z, i);
    }
  }

  GS_INLINE F32 mixed(const F32* z, int i) const {
    F32 sum = z[0] * factor[i * Streams];
    GS_UNROLL
    for (int j = 1; j <= i; ++j) sum = sum + z[j] * factor[i * Streams + j];
    return sum;
  }
};

template <class Innovations, int Streams = Innovations::kStreams>
struct Autoregression {
  static constexpr int kStreams = Streams;
  static constexpr int kWords = Innovations::kWords, kStates = Innovations::kStates;

  Innovations innovations;
  u32 order, ring_mask;
  const float* weights;  // [periods known][lag][stream]. Lag 0 scales the innovation.

  GS_INLINE explicit Autoregression(Reader& in)
      : innovations(in), order(in.whole()), ring_mask(in.whole()), weights(in.reals()) {}

  GS_INLINE void draw(F32* state, const U32* words, Now now, Store past, F32* z) const {
    const u32 known = now.time < order ? now.time : order;
    const float* row = weights + known * (order + 1) * Streams;
    innovations.draw(state, words, now, past, z);
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) z[s] = z[s] * row[s];
    // The latest value comes last, so that the next period need not wait for the whole sum.
    for (u32 lag = known; lag; --lag) {
      const Store then = past.after(((now.turn - lag) & ring_mask) * Streams);
      GS_UNROLL
      for (int s = 0; s < Streams; ++s) z[s] = z[s] + then[s] * row[lag * Streams + s];
    }
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) past[(now.turn & ring_mask) * Streams + s] = z[s];
  }
};

// The stationary bootstrap: go on to the next row of the residuals, or jump to a random one.
template <int Streams>
struct Blocks {
  static constexpr int kStreams = Streams, kWords = 2, kStates = 1;

  u32 rows, jump;
  const u32* residuals;  // [stream][row]

  GS_INLINE explicit Blocks(Reader& in)
      : rows(in.whole()), jump(in.whole()), residuals(in.words()) {}

  GS_INLINE void draw(F32* last_row, const U32* words, Now now, Store, F32* z) const {
    U32 row, fraction;
    multiply_wide(words[1], rows, row, fraction);
    if (now.time) {
      const U32 next = truncate(*last_row) + 1u;
      row = words[0] <= splat(jump) ? row : next == splat(rows) ? splat(0u) : next;
    }
    *last_row = to_float(row);
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) z[s] = from_bits(gather(residuals + s * rows, row));
  }
};
