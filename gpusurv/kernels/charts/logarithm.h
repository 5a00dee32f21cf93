// ln(1 + u) from + - * and / alone, so that every backend gets the same bits. See
// charts/logarithm.py.
#pragma once
#include "lanes.h"

GS_INLINE F32 log_one_plus(F32 u) {
  const U32 bits = bits_of(u + 1.0f);
  const I32 exponent = (I32)(bits - 0x3f3504f3u) >> 23;  // The mantissa starts at sqrt(1/2).
  const F32 fraction = exponent == 0 ? u : from_bits(bits - ((U32)exponent << 23)) - 1.0f;
  const F32 s = fraction / (fraction + 2.0f), square = s * s;  // ln(1 + f) = 2 atanh(s)
  F32 series = square * (2.0f / 9);
  series = (series + 2.0f / 7) * square;
  series = (series + 2.0f / 5) * square;
  series = (series + 2.0f / 3) * square;
  return (series + 2.0f) * s + to_float((U32)exponent) * 0.6931472f;
}
