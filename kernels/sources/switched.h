// One source before a change, and another after it. See models/sources/switched.py.
#pragma once
#include "part.h"

template <class Before, class After, bool Apart>
struct Switched {
  static constexpr int kWords = Before::kWords > After::kWords ? Before::kWords : After::kWords;
  static constexpr int kChannels = Before::kChannels;
  static constexpr int kStates = Before::kStates + After::kStates;
  u32 rows, store_before;
  Before before;
  After after;

  GS_INLINE explicit Switched(Reader& in)
      : rows(in.whole()), store_before(in.whole()), before(in), after(in) {}

  GS_INLINE void draw(F32* state, const U32* words, Now now, Store store, F32* channels) const {
    const bool changed = now.row >= rows;
    if (changed || Apart) {
      after.draw(state + (Apart ? Before::kStates : 0), words,
                 {now.time, changed ? now.row - rows : now.row, now.turn},
                 store.after(Apart ? store_before : 0), channels);
    }
    if (!changed) before.draw(state, words, now, store, channels);
  }
};
