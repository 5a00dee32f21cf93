// The periods that a CPU takes a vector of runs through in one visit.
#pragma once
#include "part.h"

struct Stretch {
  static constexpr u32 kLongest = 16;
  u32 time, periods;  // Its first period, and how many it has: a multiple of four.
  u32 row[kLongest];

  GS_INLINE Now now(u32 i) const { return {time + i, row[i], time + i}; }
};

// What draws each period of a stretch: by default the source itself. Period i has the words from
// `words + i * Apart` on, and all are known beforehand.
//
// A source may overload this to do part of its work for the whole stretch first, which a core
// overlaps far better than it does with a chart's steps in between. It may leave its results in
// the words' place, and returns something whose `draw` does the rest.
template <u32 Apart, class Source>
GS_INLINE const Source& prepared(const Source& source, const Stretch&, U32*) {
  return source;
}
