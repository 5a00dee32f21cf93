// Uniform noise on a source's channels. See models/sources/jittered.py.
#pragma once
#include "part.h"

template <class Source, int Streams>
struct Jittered {
  static constexpr int kWords = Source::kWords + Streams;
  static constexpr int kChannels = Source::kChannels, kStates = Source::kStates;

  const float* widths;
  Source source;

  GS_INLINE explicit Jittered(Reader& in) : widths(in.reals()), source(in) {}

  GS_INLINE void draw(F32* state, const U32* words, Now now, Store store, F32* channels) const {
    source.draw(state, words, now, store, channels);
    GS_UNROLL
    for (int c = 0; c < kChannels; ++c) {
      const F32 noise = to_float(words[Source::kWords + c % Streams] >> 8) * 0x1p-24f - 0.5f;
      channels[c] = channels[c] + noise * widths[c];
    }
  }
};
