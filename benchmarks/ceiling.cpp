// The ceiling: our own Philox, producing words and nothing else.
#include "philox.h"

extern "C" u64 produce(u32 calls, u32 key, u32* sink) {
  const Key keys(key, key);
  U32 lanes, mixed = splat(0u);
  for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
  for (u32 call = 0; call < calls; ++call, lanes += kLanes) {
    U32 words[4];
    philox(lanes, call, 0, 0, keys, words);
    mixed ^= words[0] ^ words[1] ^ words[2] ^ words[3];
  }
  for (int lane = 0; lane < kLanes; ++lane) *sink ^= mixed[lane];
  return 4ull * kLanes * calls;
}
