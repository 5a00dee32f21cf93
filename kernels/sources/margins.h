// From standard normal variables to a chart's channels. See models/sources/margins.py.
//
// Each has kChannels, kWords and
//   void apply(const F32* z, const U32* words, Now, F32* channels) const;
#pragma once
#include "part.h"

// Normal streams, whose scores are straight lines.
template <int Streams, int Channels>
struct Lines {
  static constexpr int kChannels = Channels, kWords = 0;

  const float* lines;  // [row][channel][slope, intercept]

  GS_INLINE explicit Lines(Reader& in) : lines(in.reals()) {}

  GS_INLINE void apply(const F32* z, const U32*, Now now, F32* channels) const {
    const float* line = lines + now.row * (2 * Channels);
    GS_UNROLL
    for (int c = 0; c < Channels; ++c) channels[c] = z[c % Streams] * line[2 * c] + line[2 * c + 1];
  }
};

// Any continuous streams and scores, interpolated between equally spaced knots from -6.5 to 6.5.
template <int Streams, int Channels>
struct Curves {
  static constexpr int kChannels = Channels, kWords = 0;
  u32 knots;
  float knots_per_unit;
  Arrays<Channels> score;  // [row][knot]

  GS_INLINE explicit Curves(Reader& in) : knots(in.whole()), knots_per_unit(in.real()), score(in) {}

  GS_INLINE void apply(const F32* z, const U32*, Now now, F32* channels) const {
    GS_UNROLL
    for (int c = 0; c < Channels; ++c) {
      const F32 unbounded = (z[c % Streams] + 6.5f) * knots_per_unit;
      const F32 position = smaller(larger(unbounded, splat(0.0f)), splat((float)(knots - 2)));
      const U32 knot = truncate(position);
      const u32* row = score[c] + now.row * knots;
      const F32 left = from_bits(gather(row, knot)), right = from_bits(gather(row + 1, knot));
      channels[c] = left + (right - left) * (position - to_float(knot));
    }
  }
};

// Equal cells from -6.5 to 6.5, which is beyond the reach of a 32-bit word.
GS_INLINE U32 cell_of(F32 z, float cells_per_unit, float last) {
  return truncate(smaller(larger((z + 6.5f) * cells_per_unit, splat(0.0f)), splat(last)));
}

// Counts by inversion: a guide table gives the first candidate, and a short bisection the count.
template <int Streams, int Channels>
struct Quantiles {
  static constexpr int kChannels = Channels, kWords = 0;

  u32 bits, first_step;
  float cells_per_unit;
  Arrays<Streams> thresholds, guide;
  Arrays<Channels> score;

  GS_INLINE explicit Quantiles(Reader& in)
      : bits(in.whole()),
        first_step(in.whole()),
        cells_per_unit((float)(1u << bits) / 13.0f),
        thresholds(in),
        guide(in),
        score(in) {}

  GS_INLINE void apply(const F32* z, const U32*, Now now, F32* channels) const {
    const u32 row = now.row << bits, last = (1u << bits) - 1;
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) {
      U32 index = lookup(guide[s] + row, cell_of(z[s], cells_per_unit, (float)last), bits);
      for (u32 step = first_step; step; step /= 2) {
        const U32 probe = index + (step - 1);
        const U32 edge = lookup(thresholds[s] + row, probe < last ? probe : splat(last), bits);
        index = z[s] > from_bits(edge) ? index + step : index;
      }
      GS_UNROLL
      for (int c = s; c < Channels; c += Streams) {
        channels[c] = from_bits(lookup(score[c] + row, index, bits));
      }
    }
  }
};

// One stream's counts themselves, where they are small: the number of thresholds below z. Comparing
// with eight at a time is quicker than the lookups of Quantiles.
struct SmallCounts {
  static constexpr int kChannels = 1, kWords = 0, kAtOnce = 8;

  u32 width;
  const float* thresholds;  // [row][count]. The last of each row is infinite.

  GS_INLINE explicit SmallCounts(Reader& in) : width(in.whole()), thresholds(in.reals()) {}

  GS_INLINE void apply(const F32* z, const U32*, Now now, F32* channels) const {
    const float* const row = thresholds + now.row * width;
    u32 first = 0;
    while (lanes_above(*z, splat(row[first + kAtOnce - 1])) == (1u << kLanes) - 1) first += kAtOnce;
    U32 count = splat(first);
    do {
      GS_UNROLL
      for (int k = 0; k < kAtOnce; ++k) count += *z > row[first + k] ? splat(1u) : splat(0u);
      first += kAtOnce;
    } while (lanes_above(*z, splat(row[first - 1])));
    *channels = to_float(count);
  }
};

// Each period takes a chosen row of tables that many jobs share.
template <class Margins>
struct Reordered {
  static constexpr int kChannels = Margins::kChannels, kWords = Margins::kWords;

  const u32* rows;
  Margins margins;

  GS_INLINE explicit Reordered(Reader& in) : rows(in.words()), margins(in) {}

  GS_INLINE void apply(const F32* z, const U32* words, Now now, F32* channels) const {
    margins.apply(z, words, {now.time, rows[now.row], now.turn}, channels);
  }
};

// z picks a row of an alias table (see table.h), and one more word draws the count from it.
template <int Streams, int Channels, int Cells>
struct Mixture {
  static constexpr int kChannels = Channels, kWords = Streams;

  u32 bits, period;
  Arrays<Streams> alias;   // [phase][cell][count]
  Arrays<Channels> score;  // [period][count]

  GS_INLINE explicit Mixture(Reader& in)
      : bits(in.whole()), period(in.whole()), alias(in), score(in) {}

  GS_INLINE void apply(const F32* z, const U32* words, Now now, F32* channels) const {
    const u32 phase = now.row / period, season = now.row % period, low = (1u << bits) - 1;
    GS_UNROLL
    for (int s = 0; s < Streams; ++s) {
      const U32 row = cell_of(z[s], Cells / 13.0f, Cells - 1.0f) + phase * Cells;
      const U32 bucket = words[s] & low, entry = gather(alias[s], row << bits | bucket);
      const U32 count = (words[s] | low) < entry ? bucket : entry & low;
      GS_UNROLL
      for (int c = s; c < Channels; c += Streams) {
        channels[c] = from_bits(lookup(score[c] + (season << bits), count, bits));
      }
    }
  }
};
