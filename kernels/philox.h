// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): four random words from a counter and a key.
#pragma once
#include "lanes.h"

// Only the counter's first word differs between lanes. So one product in each of the first two
// rounds is the same for all lanes, and is taken in scalar arithmetic.
GS_INLINE void philox(U32 lane, u32 count1, u32 count2, u32 count3, u32 key0, u32 key1,
                      U32* words) {
  constexpr u32 kTimes0 = 0xD2511F53u, kTimes1 = 0xCD9E8D57u;
  constexpr u32 kGolden = 0x9E3779B9u, kRoot3 = 0xBB67AE85u;  // The steps of the two keys.
  U32 high0, low0, high1, low1;

  multiply_wide(lane, kTimes0, high0, low0);
  const u64 first = (u64)count2 * kTimes1;
  const u64 second = (u64)((u32)(first >> 32) ^ count1 ^ key0) * kTimes0;
  multiply_wide(high0 ^ (count3 ^ key1), kTimes1, high1, low1);
  U32 c0 = high1 ^ ((u32)first ^ (key0 + kGolden)), c1 = low1;
  U32 c2 = low0 ^ ((u32)(second >> 32) ^ (key1 + kRoot3)), c3 = splat((u32)second);

  GS_UNROLL
  for (u32 round = 2; round < 10; ++round) {
    multiply_wide(c0, kTimes0, high0, low0);
    multiply_wide(c2, kTimes1, high1, low1);
    c0 = high1 ^ c1 ^ (key0 + round * kGolden);
    c1 = low1;
    c2 = high0 ^ c3 ^ (key1 + round * kRoot3);
    c3 = low0;
  }
  words[0] = c0;
  words[1] = c1;
  words[2] = c2;
  words[3] = c3;
}
