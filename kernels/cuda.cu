// The GPU entry points. `Kernel` is a Simulation<Source, Chart>, named by engine/program.py.
//
// Thread i of a job runs replications i, i + threads, ... one after another, so no lane waits for
// its warp. A launch does a fixed number of ticks and parks each thread in its slot, and the host
// launches again until no thread has work left.
#include "simulation.h"

// All zero before the first launch.
struct Slot {
  Kernel::Watch watch;
  Kernel::State state;
  Clock clock;
  u32 begun;  // Replications that this thread has started.
  u32 busy;
};

extern "C" __global__ void slot_words(u32* answer) { *answer = sizeof(Slot) / 4; }

// The grid's x covers `threads` and its y the jobs. Blocks spread their sums over `copies` copies
// of each tally, and touch them only when a run passes a rung.
extern "C" __global__ void simulate(const u32* __restrict__ words,
                                    const u64* __restrict__ job_offsets, u32 first, u32 count,
                                    u32 threads, u32 ticks, Slot* slots, float* stores,
                                    u64* tallies, u64 tally_words, u32 copies, u32* lengths,
                                    u32 keep_lengths, u32 launch, u32* unfinished) {
  const u32 thread = blockIdx.x * blockDim.x + threadIdx.x, job = blockIdx.y;
  if (thread >= threads) return;
  const u64 place = (u64)job * threads + thread;
  const Kernel kernel(Reader{words + job_offsets[job], 0});
  const Kernel::Output out{tallies + ((u64)job * copies + blockIdx.x % copies) * tally_words,
                           keep_lengths ? lengths + (u64)job * count : nullptr, first};
  const Store store{stores + place, (u64)gridDim.y * threads};

  Slot slot = slots[place];
  for (u32 i = 0; i < ticks; ++i) {
    if (!slot.busy) {
      const u64 next = (u64)slot.begun * threads + thread;
      if (next >= count) break;
      kernel.begin(slot.watch, slot.state, first + (u32)next);
      slot.clock = kernel.first_clock(first + (u32)next);
      ++slot.begun;
    }
    kernel.tick(slot.watch, slot.state, slot.clock, store, out);
    if (!kernel.ended(slot.watch, 0) && kernel.past_horizon(slot.clock)) {
      kernel.censor(slot.watch, 0, out);
    }
    slot.busy = !kernel.ended(slot.watch, 0);
  }
  slots[place] = slot;
  if (slot.busy || (u64)slot.begun * threads + thread < count) *unfinished = launch;
}
