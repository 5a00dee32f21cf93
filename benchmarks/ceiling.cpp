// The ceiling: our own Philox, producing words and nothing else.
#include "philox.h"

constexpr int kTogether = 4;  // As in a stretch of the simulation. `calls` is a multiple of it.

extern "C" u64 produce(u32 calls, u32 key, u32* sink) {
  const Key keys(key, key);
  U32 lanes, mixed = splat(0u);
  for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
  for (u32 call = 0; call < calls; call += kTogether, lanes += kLanes) {
    U32 words[4 * kTogether];
    philox_calls<kTogether>(lanes, {call, 0, 0}, {1, 0, 0}, keys, words, 4);
    GS_UNROLL
    for (const U32 word : words) mixed ^= word;
  }
  for (int lane = 0; lane < kLanes; ++lane) *sink ^= mixed[lane];
  return 4ull * kLanes * calls;
}
