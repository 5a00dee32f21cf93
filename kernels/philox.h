// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): four random words from a counter and a key.
#pragma once
#include "lanes.h"

// The key of each round. A CPU keeps them as vectors, and a GPU has no registers to spare for that.
class Key {
 public:
  u32 half[2];

  GS_INLINE Key(u32 low, u32 high) : half{low, high} {
    for (u32 i = 0; i < kKept; ++i) kept_[i] = splat(of(i / 2, i % 2));
  }

  GS_INLINE u32 of(u32 round, int side) const {
    return half[side] + round * (side ? 0xBB67AE85u : 0x9E3779B9u);
  }

  GS_INLINE U32 lanes(u32 round, int side) const {
    return kLanes > 1 ? kept_[(2 * round + side) % kKept] : splat(of(round, side));
  }

 private:
  static constexpr u32 kKept = kLanes > 1 ? 20 : 1;
  U32 kept_[kKept];
};

// Only the counter's first word differs between lanes. So one product in each of the first two
// rounds is the same for all lanes, and is taken in scalar arithmetic.
GS_INLINE void philox(U32 lane, u32 count1, u32 count2, u32 count3, const Key& key, U32* words) {
  constexpr u32 kTimes0 = 0xD2511F53u, kTimes1 = 0xCD9E8D57u;
  Word high0, low0, high1, low1;

  multiply_wide(Word(lane), kTimes0, high0, low0);
  const u64 first = (u64)count2 * kTimes1;
  const u64 second = (u64)((u32)(first >> 32) ^ count1 ^ key.of(0, 0)) * kTimes0;
  multiply_wide(high0 ^ splat(count3) ^ key.lanes(0, 1), kTimes1, high1, low1);
  Word c0 = high1 ^ splat((u32)first) ^ key.lanes(1, 0), c1 = low1;
  Word c2 = low0 ^ key.lanes(1, 1) ^ splat((u32)(second >> 32)), c3 = Word(splat((u32)second));

  GS_UNROLL
  for (u32 round = 2; round < 10; ++round) {
    multiply_wide(c0, kTimes0, high0, low0);
    multiply_wide(c2, kTimes1, high1, low1);
    c0 = high1 ^ (c1 ^ key.lanes(round, 0));
    c1 = low1;
    c2 = high0 ^ (c3 ^ key.lanes(round, 1));
    c3 = low0;
  }
  words[0] = U32(c0);
  words[1] = U32(c1);
  words[2] = U32(c2);
  words[3] = U32(c3);
}
