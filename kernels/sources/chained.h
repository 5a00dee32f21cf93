// Counts drawn from the row of the count before. See models/sources/chained.py.
#pragma once
#include "part.h"

template <int Channels>
struct Chained {
  static constexpr int kWords = 1, kChannels = Channels, kStates = 1;
  u32 bits, period, rows;
  const u32* alias;        // [phase][state, and then the start][count]. See table.h.
  Arrays<Channels> score;  // [row][count]

  GS_INLINE explicit Chained(Reader& in)
      : bits(in.whole()), period(in.whole()), rows(in.whole()), alias(in.words()), score(in) {}

  GS_INLINE void draw(F32* last, const U32* words, Now now, Store, F32* channels) const {
    const u32 low = (1u << bits) - 1;
    const U32 row = (now.time ? truncate(*last) : splat(rows - 1)) + now.row / period * rows;
    const U32 bucket = *words & low, entry = gather(alias, row << bits | bucket);
    const U32 count = (*words | low) < entry ? bucket : entry & low;
    *last = to_float(count);
    GS_UNROLL
    for (int c = 0; c < Channels; ++c) {
      channels[c] = from_bits(lookup(score[c] + (now.row << bits), count, bits));
    }
  }
};
