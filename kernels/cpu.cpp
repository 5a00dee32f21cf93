// The CPU entry points. `Kernel` is a Simulation<Source, Chart>, named by engine/program.py.
//
// A block of replications advances in lockstep, so all lanes read the same table row. A lane that
// ends is filled from the end of the block, which keeps the vectors full.
#include "library.h"
#include "simulation.h"

namespace {

struct Pack {
  Kernel::Watch watch;
  Kernel::State state;
};

class Block {
 public:
  Block(F32* scratch, u32 store) : scratch_(scratch), stride_(sizeof(Pack) / sizeof(F32) + store) {}

  // Runs the replications first, first + gap, ... to their ends.
  void run(const Kernel& kernel, u32 first, u32 gap, u32 count, const Kernel::Output& out,
           const volatile int* stop) {
    fill(kernel, first, gap, count);
    Clock clock = kernel.first_clock(first);
    while (alive_ && !kernel.past_horizon(clock) && !*stop) clock = sweep(kernel, clock, out);
    for (u32 slot = 0; slot < alive_; ++slot) {
      kernel.censor(pack(slot / kLanes).watch, slot % kLanes, out);
    }
  }

 private:
  F32* vectors(u32 index) const { return scratch_ + (u64)index * stride_; }
  Pack& pack(u32 index) const { return *reinterpret_cast<Pack*>(vectors(index)); }
  Store store_of(u32 index) const { return {vectors(index) + sizeof(Pack) / sizeof(F32), 1}; }

  void fill(const Kernel& kernel, u32 first, u32 gap, u32 count) {
    U32 replication;
    for (int lane = 0; lane < kLanes; ++lane) replication[lane] = first + lane * gap;
    for (u32 index = 0; index * kLanes < count; ++index, replication += kLanes * gap) {
      kernel.begin(pack(index).watch, pack(index).state, store_of(index), replication);
    }
    for (u32 slot = count; slot % kLanes; ++slot) {
      kernel.move_to(pack(slot / kLanes).watch, slot % kLanes, kernel.plan.rungs);
    }
    alive_ = count;
  }

  // Runs that end early would waste a long stretch, so it grows with the time since the origin.
  static u32 periods_from(const Plan& plan, u32 time) {
    const u32 wanted = time < plan.origin ? plan.origin - time : (time - plan.origin) / 2;
    const u32 left = plan.origin + plan.horizon - time;
    u32 periods = Kernel::kTick;
    while (periods < Stretch::kLongest && periods < wanted && periods < left) {
      periods += Kernel::kTick;
    }
    return periods;
  }

  // Goes from the last vector to the first, so that a lane moved into a hole has had its turn.
  Clock sweep(const Kernel& kernel, Clock clock, const Kernel::Output& out) {
    const Stretch stretch = kernel.next_stretch(clock, periods_from(kernel.plan, clock.time));
    for (u32 index = (alive_ + kLanes - 1) / kLanes; index--;) {
      Pack& here = pack(index);
      u32 done = kernel.visit(stretch, here.watch, here.state, store_of(index), out);
      while (done) {
        const u32 lane = bit_length(done) - 1;
        done ^= 1u << lane;
        retire(kernel, index * kLanes + lane);
      }
    }
    return clock;
  }

  void retire(const Kernel& kernel, u32 slot) {
    const u32 last = --alive_;
    if (slot == last) return;
    char* to = reinterpret_cast<char*>(vectors(slot / kLanes)) + 4 * (slot % kLanes);
    const char* from = reinterpret_cast<char*>(vectors(last / kLanes)) + 4 * (last % kLanes);
    for (u64 at = 0, end = stride_ * sizeof(F32); at < end; at += sizeof(F32)) {
      __builtin_memcpy(to + at, from + at, 4);
    }
    kernel.move_to(pack(last / kLanes).watch, last % kLanes, kernel.plan.rungs);
  }

  F32* scratch_;
  u32 stride_;
  u32 alive_ = 0;
};

}  // namespace

extern "C" {

// Words of scratch that one replication needs, without its store.
GS_EXPORT u32 lane_words() { return sizeof(Pack) / sizeof(F32); }

// Runs `count` replications from `first` on, for each of `jobs` jobs. `scratch` holds `block`
// replications, a multiple of 16, and is aligned to 64 bytes. Returns early once *stop is set.
GS_EXPORT void simulate(const u32* words, const u64* job_offsets, u32 jobs, u32 first, u32 count,
                        u32 block, u32 store, F32* scratch, u64* tallies, u64 tally_words,
                        u32* lengths, const volatile int* stop) {
  for (u32 job = 0; job < jobs; ++job) {
    const Kernel kernel(Reader{words + job_offsets[job], 0});
    const Kernel::Output out{tallies + job * tally_words,
                             lengths ? lengths + (u64)job * count : nullptr, first};
    // Replications a whole season apart start on the same period, so they can share a block.
    const u32 gap = kernel.plan.start_step() ? kernel.plan.period : 1;
    for (u32 offset = 0; offset < gap && offset < count; ++offset) {
      const u32 alike = (count - offset + gap - 1) / gap;
      const u32 blocks = (alike + block - 1) / block, even = (alike + blocks - 1) / blocks;
      for (u32 done = 0; done < alike && !*stop; done += even) {
        const u32 size = alike - done < even ? alike - done : even;
        Block(scratch, store).run(kernel, first + offset + done * gap, gap, size, out, stop);
      }
    }
  }
}
}
