// What sources and charts share: how they read their arguments, and what they know of the time.
#pragma once
#include "lanes.h"

// Reads a job's 32-bit words in the order in which Python's `Part.arguments` lists them. An array
// is stored as its offset from the job's first word.
struct Reader {
  const u32* base;
  u32 at;

  GS_INLINE u32 whole() { return base[at++]; }
  GS_INLINE float real() { return reinterpret_cast<const float*>(base)[at++]; }
  GS_INLINE const u32* words() { return base + whole(); }
  GS_INLINE const float* reals() { return reinterpret_cast<const float*>(words()); }

  template <int Count>
  GS_INLINE void arrays(const u32* (&into)[Count]) {
    GS_UNROLL
    for (int i = 0; i < Count; ++i) into[i] = words();
  }
};

// Per-lane memory whose size is known only at run time, such as a sliding window. It starts with
// arbitrary contents.
struct Store {
  F32* base;
  u64 stride;

  GS_INLINE F32& operator[](u32 index) const { return base[index * stride]; }
  GS_INLINE Store after(u32 count) const { return {base + count * stride, stride}; }
};

// The same for every lane of a vector: lanes advance in lockstep.
struct Now {
  u32 time;  // Periods already done.
  u32 row;   // The row of the source's tables for this period.
};
