// Draws from alias tables and looks up each channel's score. See models/sources/table.py.
#pragma once
#include "stretch.h"

// A word's low bits pick a bucket. Its high bits are compared with the bucket's threshold, whose
// own low bits hold the alias.
GS_INLINE U32 alias_draw(const u32* row, const U32& word, u32 bits) {
  const u32 low = (1u << bits) - 1;
  const U32 entry = lookup_stored(row, word, bits);
  return (word | low) < entry ? word & low : entry & low;
}

#ifdef GS_AVX2
// The score itself, from a row that has each bucket's entry, its score and its alias's score.
GS_INLINE F32 joined_draw(const u32* row, const U32& word, u32 low) {
  U32 found[3];
  gather_three(row, word, low, found);
  return from_bits((word | low) < found[0] ? found[1] : found[2]);
}
#endif

// Channel c scores draw c % Draws.
template <int Draws, int Channels>
struct Table {
  static constexpr int kWords = Draws, kChannels = Channels, kStates = 0;

  u32 bits;
  bool counted;  // Whether every score is its row's first plus its position, and needs no lookup.
  Arrays<Draws> alias;
  Arrays<Channels> score;
  bool joined;         // Whether AVX2 fetches a lone score together with the alias.
  const u32* triples;  // If joined, each bucket's entry, its score, and its alias's score.

  GS_INLINE explicit Table(Reader& in)
      : bits(in.whole()),
        counted(in.whole()),
        alias(in),
        score(in),
        joined(in.whole()),
        triples(in.words()) {}

  GS_INLINE void draw(F32*, const U32* words, Now now, Store, F32* channels) const {
    const u32 row = now.row << bits;
#ifdef GS_AVX2
    if (Channels == 1 && joined) {
      *channels = joined_draw(triples + 3 * row, *words, (1u << bits) - 1);
      return;
    }
#endif
    GS_UNROLL
    for (int d = 0; d < Draws; ++d) {
      const U32 index = alias_draw(alias[d] + row, words[d], bits);
      GS_UNROLL
      for (int c = d; c < Channels; c += Draws) {
        channels[c] =
            counted ? counted_score(c, row, index) : from_bits(lookup(score[c] + row, index, bits));
      }
    }
  }

  GS_INLINE F32 counted_score(int channel, u32 row, U32 index) const {
    return to_float(index) + reinterpret_cast<const float*>(score[channel])[row];
  }
};

#ifdef GS_AVX2
// The quickest way to the scores of a stretch. Small counts need only the first few of a row.
enum class Scoring { kJoined, kCounted, kAmong8, kAmong16, kAmongAll };

// A table whose words have been replaced by the indices that they draw, unless it is joined.
template <int Draws, int Channels>
struct DrawnTable {
  const Table<Draws, Channels>& table;
  Scoring scoring;
  u32 bits;

  GS_INLINE void draw(F32*, const U32* drawn, Now now, Store, F32* channels) const {
    const u32 row = now.row << bits;
    const auto each = [&](auto score_of) GS_INLINE_LAMBDA {
      GS_UNROLL
      for (int c = 0; c < Channels; ++c) channels[c] = score_of(c, drawn[c % Draws]);
    };
    const auto scores = [&](int c) GS_INLINE_LAMBDA { return table.score[c] + row; };
    if (Channels == 1 && scoring == Scoring::kJoined) {
      *channels = joined_draw(table.triples + 3 * row, *drawn, (1u << bits) - 1);
    } else if (scoring == Scoring::kAmong8) {
      each([&](int c, U32 index) GS_INLINE_LAMBDA { return permuted_eight(scores(c), index); });
    } else if (scoring == Scoring::kCounted) {
      each([&](int c, U32 index) GS_INLINE_LAMBDA { return table.counted_score(c, row, index); });
    } else if (scoring == Scoring::kAmong16) {
      each([&](int c, U32 index) GS_INLINE_LAMBDA { return permuted(scores(c), index); });
    } else {
      each([&](int c, const U32& index) GS_INLINE_LAMBDA {
        return from_bits(bits > 5 ? gather_stored(scores(c), index, ~0u)
                                  : lookup(scores(c), index, 5));
      });
    }
  }
};

template <u32 Apart, int Draws, int Channels>
GS_INLINE DrawnTable<Draws, Channels> prepared(const Table<Draws, Channels>& table,
                                               const Stretch& stretch, U32* words) {
  const u32 periods = stretch.periods, bits = table.bits;
  if (Channels == 1 && table.joined) return {table, Scoring::kJoined, bits};
  U32 any = splat(0u);  // The bits that any index has.
  const auto draw_all = [&](u32 bits) GS_INLINE_LAMBDA {
    for (int d = 0; d < Draws; ++d) {
      const u32* alias = table.alias[d];
      GS_UNROLL_TWICE
      for (u32 i = 0; i < periods; ++i) {
        U32& word = words[i * Apart + d];
        word = alias_draw(alias + (stretch.row[i] << bits), word, bits);
        any |= word;
      }
    }
  };
  if (bits == 5) {
    draw_all(5);  // As a constant, which takes the choice of a lookup out of the loop.
  } else {
    draw_all(bits);
  }
  if (table.counted) return {table, Scoring::kCounted, bits};
  if (all_below(any, 3)) return {table, Scoring::kAmong8, bits};
  return {table, all_below(any, 4) ? Scoring::kAmong16 : Scoring::kAmongAll, bits};
}
#endif

// The same draws as Table<1, Channels>, for one of a pool's streams. A pool reads each stream's
// arguments anew in every period, so there are only two, and a row's words lie together.
template <int Channels>
struct StreamTable {
  static constexpr int kWords = 1, kChannels = Channels, kStates = 0;
  u32 bits;
  // Rows of 32 are [row][entries, and then each channel's scores][32]. Wider ones are
  // [row][bucket][its entry, and then each channel's own score and its alias's].
  const u32* table;

  GS_INLINE explicit StreamTable(Reader& in) : bits(in.whole()), table(in.words()) {}

  GS_INLINE void draw(F32*, const U32* word, Now now, Store, F32* channels) const {
    if (bits == 5) {
      const u32* row = table + now.row * (32 * (1 + Channels));
      const U32 index = alias_draw(row, *word, 5);
      GS_UNROLL
      for (int c = 0; c < Channels; ++c) channels[c] = score_among_32(row + 32 * (1 + c), index);
      return;
    }
    constexpr u32 kEach = 1 + 2 * Channels;
    const u32 low = (1u << bits) - 1, *row = table + (now.row << bits) * kEach;
#ifdef GS_AVX2
    if constexpr (Channels == 1) {
      *channels = joined_draw(row, *word, low);
      return;
    }
#endif
    const U32 bucket = (*word & low) * kEach;
    const U32 first = (*word | low) < gather(row, bucket) ? bucket + 1u : bucket + 2u;
    GS_UNROLL
    for (int c = 0; c < Channels; ++c) channels[c] = from_bits(gather(row + 2 * c, first));
  }

  GS_INLINE static F32 score_among_32(const u32* scores, U32 index) {
#ifdef GS_AVX2
    if (all_below(index, 4)) return permuted(scores, index);
#endif
    return from_bits(lookup(scores, index, 5));
  }
};
