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

// The words of a counter that are the same in all lanes. Its first word is the lane's own.
struct Counter {
  u32 second, third, fourth;
};

// Several calls, round by round: each round waits for the one before, and a CPU fills that time
// with other calls only if they lie this close together. Call i has the counter `start` plus i
// times `step`, and its four words go to `words + i * apart`.
//
// Each round crosses the lanes (see lanes.h), so every second one puts them back.
template <int Calls>
GS_INLINE void philox_calls(U32 lane, Counter start, Counter step, const Key& key, U32* words,
                            u32 apart) {
  constexpr u32 kTimes0 = 0xD2511F53u, kTimes1 = 0xCD9E8D57u;
  U32 c0[Calls], c1[Calls], c2[Calls], c3[Calls], high0, low0, high1, low1;

  // One product in each of the first two rounds is the same for all lanes, so it is a scalar.
  multiply_crossed(lane, kTimes0, high0, low0);
  GS_UNROLL
  for (int i = 0; i < Calls; ++i) {
    const Counter counter{start.second + i * step.second, start.third + i * step.third,
                          start.fourth + i * step.fourth};
    const u64 first = (u64)counter.third * kTimes1;
    const u64 second = (u64)((u32)(first >> 32) ^ counter.second ^ key.of(0, 0)) * kTimes0;
    multiply_crossed(high0 ^ splat(counter.fourth) ^ key.lanes(0, 1), kTimes1, high1, c1[i]);
    c0[i] = high1 ^ splat((u32)first) ^ key.lanes(1, 0);
    c2[i] = low0 ^ key.lanes(1, 1) ^ splat((u32)(second >> 32));
    c3[i] = splat((u32)second);
  }

  GS_UNROLL_ON_A_GPU
  for (u32 round = 2; round < 10; ++round) {
    GS_UNROLL
    for (int i = 0; i < Calls; ++i) {
      multiply_crossed(c0[i], kTimes0, high0, low0);
      multiply_crossed(c2[i], kTimes1, high1, low1);
      c0[i] = high1 ^ (c1[i] ^ key.lanes(round, 0));
      c1[i] = low1;
      c2[i] = high0 ^ (c3[i] ^ key.lanes(round, 1));
      c3[i] = low0;
    }
  }

  GS_UNROLL
  for (int i = 0; i < Calls; ++i, words += apart) {
    words[0] = c0[i];
    words[1] = crossed(c1[i]);
    words[2] = c2[i];
    words[3] = crossed(c3[i]);
  }
}

GS_INLINE void philox(U32 lane, u32 count1, u32 count2, u32 count3, const Key& key, U32* words) {
  philox_calls<1>(lane, {count1, count2, count3}, {}, key, words, 0);
}
