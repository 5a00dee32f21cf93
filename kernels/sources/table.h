// Draws from alias tables and looks up each channel's score. See models/sources/table.py.
#pragma once
#include "part.h"

// A word's low bits pick a bucket. Its high bits are compared with the bucket's threshold, whose
// own low bits hold the alias.
GS_INLINE U32 alias_draw(const u32* row, U32 word, u32 bits) {
  const u32 low = (1u << bits) - 1;
  const U32 bucket = word & low;
  const U32 entry = lookup(row, bucket, bits);
  return (word | low) < entry ? bucket : entry & low;
}

#ifdef GS_TRIPLES
// The score itself, from a row that has each bucket's entry, its score and its alias's score.
GS_INLINE F32 joined_draw(const u32* row, U32 word, u32 low) {
  U32 found[3];
  gather_three(row, word & low, found);
  return from_bits((word | low) < found[0] ? found[1] : found[2]);
}
#endif

// Channel c scores draw c % Draws.
template <int Draws, int Channels>
struct Table {
  static constexpr int kWords = Draws, kChannels = Channels, kStates = 0;
  static constexpr u32 kJoined = 1;

  u32 bits;
  bool counted;  // Whether every score is its row's first plus its position, and needs no lookup.
  Arrays<Draws> alias;
  Arrays<Channels> score;
  u32 shortcut;  // For AVX2: kJoined, or the bits that nearly every drawn index fits in, or 0.
  const u32* triples;  // If joined, each bucket's entry, its score, and its alias's score.

  GS_INLINE explicit Table(Reader& in)
      : bits(in.whole()),
        counted(in.whole()),
        alias(in),
        score(in),
        shortcut(in.whole()),
        triples(in.words()) {}

  GS_INLINE void draw(F32*, const U32* words, Now now, Store, F32* channels) const {
    const u32 row = now.row << bits;
#ifdef GS_TRIPLES
    if (Channels == 1 && shortcut == kJoined) {
      *channels = joined_draw(triples + 3 * row, *words, (1u << bits) - 1);
      return;
    }
#endif
    GS_UNROLL
    for (int d = 0; d < Draws; ++d) {
      const U32 index = alias_draw(alias[d] + row, words[d], bits);
#ifdef GS_TRIPLES
      if (shortcut == 3 && all_below(index, 3)) {
        GS_UNROLL
        for (int c = d; c < Channels; c += Draws)
          channels[c] = permuted_eight(score[c] + row, index);
        continue;
      }
      if (shortcut == 4 && all_below(index, 4)) {
        GS_UNROLL
        for (int c = d; c < Channels; c += Draws) channels[c] = permuted(score[c] + row, index);
        continue;
      }
#endif
      GS_UNROLL
      for (int c = d; c < Channels; c += Draws) {
        channels[c] = counted ? to_float(index) + reinterpret_cast<const float*>(score[c])[row]
                              : from_bits(lookup(score[c] + row, index, bits));
      }
    }
  }
};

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
#ifdef GS_TRIPLES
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
#ifdef GS_TRIPLES
    if (all_below(index, 4)) return permuted(scores, index);
#endif
    return from_bits(lookup(scores, index, 5));
  }
};
