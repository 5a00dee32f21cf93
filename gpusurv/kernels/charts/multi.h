// Two charts side by side. More members nest in `Rest`. See charts/multi.py.
#pragma once
#include "part.h"

template <class First, class Rest>
struct Beside {
  static constexpr int kChannels = First::kChannels + Rest::kChannels;
  static constexpr int kMembers = First::kMembers + Rest::kMembers;
  static constexpr int kStates = First::kStates + Rest::kStates;

  u32 first_store;
  First first;
  Rest rest;

  GS_INLINE explicit Beside(Reader& in) : first_store(in.whole()), first(in), rest(in) {}

  GS_INLINE void restart(F32* state, Mask lanes) const {
    first.restart(state, lanes);
    rest.restart(state + First::kStates, lanes);
  }

  GS_INLINE void step(F32* state, const F32* x, Now now, Store store, F32* statistics) const {
    first.step(state, x, now, store, statistics);
    rest.step(state + First::kStates, x + First::kChannels, now, store.after(first_store),
              statistics + First::kMembers);
  }
};
