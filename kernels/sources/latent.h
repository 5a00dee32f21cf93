// A hidden process (drivers.h) seen through each stream's distribution (margins.h).
#pragma once
#include "part.h"

template <class Driver, class Margins>
struct Latent {
  static constexpr int kWords = Driver::kWords + Margins::kWords;
  static constexpr int kChannels = Margins::kChannels, kStates = Driver::kStates;

  Driver driver;
  Margins margins;

  GS_INLINE explicit Latent(Reader& in) : driver(in), margins(in) {}

  GS_INLINE void draw(F32* state, const U32* words, Now now, Store store, F32* channels) const {
    F32 z[Driver::kStreams];
    driver.draw(state, words, now, store, z);
    margins.apply(z, words + Driver::kWords, now, channels);
  }
};
