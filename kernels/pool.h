// Many independent streams, each under its own copy of one chart. See engine/pool.py.
//
// It is a source of one channel, the pooled statistic. It draws its own words, which kWords = 0
// says, and keeps the streams' states in the store. So its code does not grow with the streams.
#pragma once
#include "part.h"
#include "philox.h"

// Top is 0 for the sum of all, 1 for the highest, and 2 for the sum of the `top` highest.
template <class Source, class Member, int Top>
struct Pool {
  static_assert(Source::kWords == 1, "stream s takes word s");
  static constexpr int kWords = 0, kChannels = 1;
  static constexpr int kStates = 1;  // 1 if the streams' charts are still to be restarted.
  // A CPU overlaps Philox calls that lie together. A GPU has other threads for that.
  static constexpr u32 kAtOnce = kLanes > 1 ? 64 : 4;
  u32 streams, top, each;  // `each` is a stream's room in the store: its state, then its windows.
  Reader first;            // For each stream: its source, its chart, a weight and an offset.

  GS_INLINE explicit Pool(Reader& in)
      : streams(in.whole()), top(in.whole()), each(in.whole()), first{in.base, in.at + 1} {
    in.at = first.at + in.base[in.at];
  }

  GS_INLINE static void restart(F32* pending, Mask lanes) {
    *pending = lanes ? splat(1.0f) : *pending;
  }

  GS_INLINE void draw(F32* pending, U32 replication, const Key& key, Now now, Store store,
                      F32* pooled) const {
    const Store highest = store;
    store = store.after(top);
    if (GS_RARELY(!now.time || lanes_above(*pending, splat(0.0f)))) {
      begin_or_restart(store, !now.time, *pending > splat(0.0f));
      *pending = splat(0.0f);
    }
    for (u32 place = 0; Top == 2 && place < top; ++place) highest[place] = splat(-infinity());
    F32 total = splat(Top == 1 ? -infinity() : 0.0f);
    Reader in = first;
    for (u32 stream = 0; stream < streams; stream += kAtOnce) {
      const u32 count = streams - stream < kAtOnce ? streams - stream : kAtOnce;
      U32 words[kAtOnce];
      draw_words(replication, key, now.time, stream, count, words);
      total = add_streams(total, in, words, count, now, store.after(stream * each), highest);
    }
    for (u32 place = 0; Top == 2 && place < top; ++place) total = total + highest[place];
    *pooled = total;
  }

 private:
  struct State {
    F32 value[Member::kStates ? Member::kStates : 1];

    GS_INLINE void load(Store from) {
      GS_UNROLL
      for (int i = 0; i < Member::kStates; ++i) value[i] = from[i];
    }
    GS_INLINE void save(Store to) const {
      GS_UNROLL
      for (int i = 0; i < Member::kStates; ++i) to[i] = value[i];
    }
  };

  // On a CPU these two are functions of their own, so that each has all the registers.
  GS_APART static void draw_words(U32 replication, const Key& key, u32 time, u32 stream, u32 count,
                                  U32* words) {
    constexpr u32 kCalls = kLanes > 1 ? 4 : 1;  // Together. Each serves four streams.
    constexpr Counter kNextStreams{0, 1, 0};
    u32 i = 0;
    for (; kCalls > 1 && i + 4 * (kCalls - 1) < count; i += 4 * kCalls) {
      const Counter counter{time, 1 + (stream + i) / 4, 0};
      philox_calls<kCalls>(replication, counter, kNextStreams, key, words + i, 4);
    }
    GS_UNROLL_ON_A_GPU
    for (; i < kAtOnce && i < count; i += 4) {
      philox(replication, time, 1 + (stream + i) / 4, 0, key, words + i);
    }
  }

  GS_APART F32 add_streams(F32 total, Reader& reader, const U32* words, u32 count, Now now,
                           Store store, Store highest) const {
    Reader in = reader;
    const u32 room = each;
    GS_UNROLL_ON_A_GPU
    for (u32 i = 0; i < kAtOnce && i < count; ++i, store = store.after(room)) {
      const F32 value = step(in, words + i, now, store);
      if (Top == 0) total = total + value;
      if (Top == 1) total = larger(total, value);
      if (Top == 2) insert(highest, value);
    }
    reader = in;
    return total;
  }

  GS_INLINE static F32 step(Reader& in, const U32* word, Now now, Store store) {
    const Source source(in);
    const Member member(in);
    const float weight = in.real(), offset = in.real();
    F32 channels[Member::kChannels], statistic;
    State state;
    source.draw(state.value, word, now, store, channels);  // It has no memory.
    state.load(store);
    member.step(state.value, channels, now, store.after(Member::kStates), &statistic);
    state.save(store);
    return statistic * weight + offset;
  }

  GS_APART void begin_or_restart(Store store, bool begin, Mask lanes) const {
    Reader in = first;
    for (u32 stream = 0; stream < streams; ++stream, store = store.after(each), in.at += 2) {
      [[maybe_unused]] const Source source(in);
      const Member member(in);
      State state;
      if (begin) {
        member.begin(state.value);
      } else {
        state.load(store);
        member.restart(state.value, lanes);
      }
      state.save(store);
    }
  }

  // `highest` is kept in falling order.
  GS_INLINE void insert(Store highest, F32 value) const {
    if (!lanes_above(value, highest[top - 1])) return;
    for (u32 place = 0; place < top; ++place) {
      const F32 held = highest[place];
      highest[place] = larger(held, value);
      value = smaller(held, value);
    }
  }
};
