// The squared Mahalanobis length. `entry(i)` is the whitening triangle of charts/joint.py.
#pragma once
#include "part.h"

template <int Streams, class Triangle>
GS_INLINE F32 squared_length(const F32* x, Triangle entry) {
  F32 total = splat(0.0f);
  GS_UNROLL
  for (int i = 0; i < Streams; ++i) {
    const int first = i * (i + 1) / 2;
    F32 white = x[0] * entry(first);
    GS_UNROLL
    for (int j = 1; j <= i; ++j) white = white + x[j] * entry(first + j);
    total = i ? total + white * white : white * white;
  }
  return total;
}

struct FixedTriangle {
  const float* entries;

  GS_INLINE float operator()(int index) const { return entries[index]; }
};
