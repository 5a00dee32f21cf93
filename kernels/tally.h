// Where runs are counted. The layout is that of engine/tally.py.
#pragma once
#include "lanes.h"

// Run lengths keep 13 significant bits in the histogram, so they are exact up to 8,191.
GS_INLINE u32 histogram_bin(u32 length) {
  const u32 dropped = bit_length(length | 0x1000u) - 13;
  return (dropped << 12) + (length >> dropped);
}

// A Brief one keeps only the run lengths and the censored runs of each rung.
template <int Members, bool Brief = false>
struct Tally {
  static constexpr u32 kColumns = Brief ? 2 : 5;

  u64* words;
  u32* lengths;  // One entry a replication from `first` on, or null.
  u32 first;

  GS_INLINE void discard() const { accumulate(words, 1); }
  GS_INLINE void undefined() const { accumulate(words, 1ull << 32); }  // A step gave NaN.
  GS_INLINE void credit(int member) const { accumulate(words + 1 + member, 1); }

  // Adds a run to the difference array at `rung`, with sign 1 where a span of rungs opens and -1
  // where it closes. The square goes in two halves so that no sum can overflow.
  GS_INLINE void mark(u32 rung, u64 sign, u32 length, bool early, bool censored) const {
    u64* row = words + 1 + Members + (u64)rung * kColumns;
    accumulate(row, sign * length);
    if (censored) accumulate(row + kColumns - 1, sign);
    if (Brief) return;
    const u64 square = (u64)length * length;
    accumulate(row + 1, sign * (u32)square);
    if (square >> 32) accumulate(row + 2, sign * (square >> 32));
    if (early) accumulate(row + 3, sign);
  }

  // For a job that records: `lengths` is then [replication][period].
  GS_INLINE void record(u32 replication, u32 period, u32 periods, u32 bits) const {
    lengths[(u64)(replication - first) * periods + period] = bits;
  }

  GS_INLINE void signal(u32 replication, u32 length, u32 rungs, u32 bins) const {
    if (bins) accumulate(words + 1 + Members + (u64)rungs * kColumns + histogram_bin(length), 1);
    if (lengths) lengths[replication - first] = length;
  }
};
