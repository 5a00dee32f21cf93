// What sources and charts share: how they read their arguments, and what they know of the time.
#pragma once
#include "lanes.h"

// Reads a job's 32-bit words in the order in which engine/job.py lists them. An array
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

// The channels of the last `length` periods, as a ring. It takes its room from the store.
template <int Channels>
struct Window {
  Store ring;
  u32 length, next;

  GS_INLINE Window(Store& store, u32 periods, u32 time)
      : ring(store), length(periods), next(time % periods) {
    store = store.after(periods * Channels);
  }

  GS_INLINE void push(const F32* x) {
    GS_UNROLL
    for (int c = 0; c < Channels; ++c) ring[next * Channels + c] = x[c];
    ++next;
  }

  // Age 0 is the period that was pushed last.
  GS_INLINE void read(u32 age, F32* x) const {
    const u32 place = (next > age ? next : next + length) - 1 - age;
    GS_UNROLL
    for (int c = 0; c < Channels; ++c) x[c] = ring[place * Channels + c];
  }
};

// The same for every lane of a vector: lanes advance in lockstep.
struct Now {
  u32 time;  // Periods already done.
  u32 row;   // The row of the source's tables for this period.
};
