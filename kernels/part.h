// What sources and charts share: how they read their arguments, and what they know of the time.
#pragma once
#include "lanes.h"

// Reads a job's 32-bit words in the order in which engine/job.py lists them. An array
// is stored as its offset from the job's first word.
struct Reader {
  const u32* base;
  u64 at;

  GS_INLINE u32 whole() { return base[at++]; }
  GS_INLINE float real() { return reinterpret_cast<const float*>(base)[at++]; }
  GS_INLINE const u32* words() { return base + whole(); }
  GS_INLINE const float* reals() { return reinterpret_cast<const float*>(words()); }
};

// So many streams, or fewer, have their loops unrolled and their values in registers.
constexpr int kFewStreams = 16;

// The next `Count` arrays of a reader. Where they are many, each is looked up when it is used.
template <int Count, bool Few = (Count <= kFewStreams)>
struct Arrays {
  const u32* each[Count];

  GS_INLINE explicit Arrays(Reader& in) {
    GS_UNROLL
    for (int i = 0; i < Count; ++i) each[i] = in.words();
  }
  GS_INLINE const u32* operator[](int i) const { return each[i]; }
};

template <int Count>
struct Arrays<Count, false> {
  Reader first;

  GS_INLINE explicit Arrays(Reader& in) : first(in) { in.at += Count; }
  GS_INLINE const u32* operator[](int i) const { return first.base + first.base[first.at + i]; }
};

// Per-lane memory whose size is known only at run time, such as a sliding window. It starts with
// arbitrary contents.
struct Store {
  F32* base;
  u64 stride;

  GS_INLINE F32& operator[](u32 index) const { return base[index * stride]; }
  GS_INLINE Store after(u32 count) const { return {base + count * stride, stride}; }
  GS_INLINE Store operator+(u32 count) const { return after(count); }
};

// Where a wide chart keeps its state and its working rows. They do not fit in a GPU's registers,
// and for a thread's own memory the driver would reserve room in every thread that the device can
// hold, outside CuPy's pool. So on a GPU they lie in the store.
#if defined(__CUDACC__)
using WideRows = Store;
#define GS_WIDE_ROWS(name, length, room) const Store name = room
#else
using WideRows = F32*;
#define GS_WIDE_ROWS(name, length, room) F32 name[length]
#endif

// The channels of the last `length` periods, as a ring. It takes its room from the store.
template <int Channels>
struct Window {
  Store ring;
  u32 length, next;

  GS_INLINE Window(Store& store, u32 periods, u32 turn)
      : ring(store), length(periods), next(turn % periods) {
    store = store.after(periods * Channels);
  }

  template <class Rows>
  GS_INLINE void push(Rows x) {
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
  // It rises by one each period, and places a ring's entries. On a GPU it goes on from one run to
  // the next, so that the threads of a warp are at one place in their rings, and share their loads.
  u32 turn;
};
