// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): four random words from a counter and a key.
#pragma once
#include "lanes.h"

GS_INLINE void philox(U32 c0, U32 c1, U32 c2, U32 c3, u32 key0, u32 key1, U32* words) {
  GS_UNROLL
  for (int round = 0; round < 10; ++round) {
    U32 high0, low0, high1, low1;
    multiply_wide(c0, 0xD2511F53u, high0, low0);
    multiply_wide(c2, 0xCD9E8D57u, high1, low1);
    c0 = high1 ^ c1 ^ key0;
    c1 = low1;
    c2 = high0 ^ c3 ^ key1;
    c3 = low0;
    key0 += 0x9E3779B9u;  // The golden ratio.
    key1 += 0xBB67AE85u;  // sqrt(3) - 1.
  }
  words[0] = c0;
  words[1] = c1;
  words[2] = c2;
  words[3] = c3;
}
