// The GPU entry points. `Kernel` is a Simulation<Source, Chart>, named by engine/program.py.
//
// A thread whose run has ended takes the next replication, of whichever job, from one counter. So
// no lane waits for its warp until the replications run out. From then on warps thin, and once a
// third of the threads have left, the rest park their runs and the next launch packs them into
// full warps. A launch learns how many there are from the device's memory, so the host can queue
// several without waiting. Threads also park when their time is up, for the sake of Ctrl-C and of
// a display's watchdog.
#include "simulation.h"

struct Slot {
  Kernel::Watch watch;
  Kernel::State state;
  Clock clock;
  u32 job;
  u32 busy;
};

// The first words of `sums`, all zero before the first launch. Launches use the arrays in turn.
// Every run adds to `taken`, so it has a cache line of 128 bytes to itself, and the rest another.
struct Control {
  u64 taken;
  u64 unused[15];
  u64 parked[3];
  u64 left[3];
  u64 listed;  // The entries that `list_sums` wanted to write.
  u64 also_unused[9];
};

struct Launch {
  const u32* words;
  const u64* job_offsets;
  u32 jobs, first, count;
  u32 threads;
  u32 few;  // So few threads are not worth packing.
  u32 number, cycles;
  Slot* slots;
  u32* queues;  // [2][threads]: the slots that were parked.
  float* stores;
  u64* sums;  // Control, then [copy][job][tally word]. Blocks spread their sums over the copies.
  u32 tally_words, copies;
  u32* lengths;
  u32 keep_lengths;
};

class Thread {
 public:
  GS_INLINE Thread(const Launch& launch, u32 index, u32 block)
      : kernel_(Reader{launch.words, 0}), copy_(block % launch.copies), began_(clock32()) {
    Control& shared = control(launch);
    if (index == 0) shared.parked[(launch.number + 2) % 3] = 0;
    if (index == 0) shared.left[(launch.number + 1) % 3] = 0;
    const u32 waiting = launch.number ? (u32)shared.parked[launch.number % 3] : launch.threads;
    patience_ = waiting > launch.few ? waiting / 3 : waiting;
    wanted = index < waiting;
    place_ = index;
    if (wanted && launch.number) {
      place_ = launch.queues[launch.number % 2 * launch.threads + index];
      slot_ = launch.slots[place_];
    }
    load_job(launch);
  }

  // One tick. Returns whether there is to be another.
  GS_INLINE bool advance(const Launch& launch) {
    const Store store{launch.stores + place_, launch.threads};
    if (!slot_.busy && !take_a_run(launch, store)) return false;
    // `lengths` is [job][replication], and `first` is moved back by the rows of the earlier jobs.
    const Kernel::Output out{tally_, launch.keep_lengths ? launch.lengths : nullptr,
                             launch.first - slot_.job * launch.count};
    kernel_.tick(slot_.watch, slot_.state, slot_.clock, store, out);
    if (!kernel_.ended(slot_.watch, 0) && kernel_.past_horizon(slot_.clock)) {
      kernel_.censor(slot_.watch, 0, out);
    }
    slot_.busy = !kernel_.ended(slot_.watch, 0);

    if (++ticks % 8) return true;  // All threads read one word here, so not too often.
    const u32 left = (u32) * (volatile u64*)(control(launch).left + launch.number % 3);
    parks_ = left > patience_ || clock32() - began_ >= launch.cycles;
    return !parks_;
  }

  // After the last tick. In `advance`, the addresses used here would hold registers throughout.
  GS_INLINE void finish(const Launch& launch) const {
    if (!parks_) {
      accumulate(control(launch).left + launch.number % 3, 1);
      return;
    }
    const u32 after = launch.number + 1;
    const u64 turn = atomicAdd(control(launch).parked + after % 3, 1ull);
    launch.queues[after % 2 * launch.threads + turn] = place_;
    launch.slots[place_] = slot_;
  }

  GS_INLINE const Slot& slot() const { return slot_; }
  GS_INLINE u32 place() const { return place_; }

  bool wanted;
  u32 ticks = 0;

 private:
  GS_INLINE static Control& control(const Launch& launch) { return *(Control*)launch.sums; }
  GS_INLINE static u32 clock32() { return (u32)clock64(); }

  GS_INLINE void load_job(const Launch& launch) {
    kernel_ = Kernel(Reader{launch.words + launch.job_offsets[slot_.job], 0});
    tally_ = launch.sums + sizeof(Control) / 8 +
             ((u64)copy_ * launch.jobs + slot_.job) * launch.tally_words;
  }

  // Returns whether there was one left.
  GS_INLINE bool take_a_run(const Launch& launch, Store store) {
    const u64 next = atomicAdd(&control(launch).taken, 1ull);
    if (next >= (u64)launch.jobs * launch.count) return false;
    const u32 job = (u32)(next / launch.count);
    const u32 replication = launch.first + (u32)(next % launch.count);
    if (job != slot_.job) {
      slot_.job = job;
      load_job(launch);
    }
    kernel_.begin(slot_.watch, slot_.state, store, replication);
    const u32 turn = slot_.clock.time + slot_.clock.head_start;
    slot_.clock = kernel_.first_clock(replication);
    slot_.clock.head_start = turn >> 31 ? 0 : turn;  // It must not wrap within the run.
    return true;
  }

  Slot slot_ = {};
  Kernel kernel_;  // Of the slot's job.
  u64* tally_;     // This block's copy of that job's.
  bool parks_ = false;
  u32 copy_, began_, place_, patience_;
};

// What a thread needs in `slots`, and in `stores` beyond its job's windows.
extern "C" __global__ void slot_words(u32* answer) {
  answer[0] = sizeof(Slot) / 4;
  answer[1] = Kernel::kStoredRows;
}

extern "C" __global__ void simulate(const u32* __restrict__ words,
                                    const u64* __restrict__ job_offsets, u32 jobs, u32 first,
                                    u32 count, u32 threads, u32 few, u32 number, u32 cycles,
                                    Slot* slots, u32* queues, float* stores, u64* sums,
                                    u32 tally_words, u32 copies, u32* lengths, u32 keep_lengths) {
  const Launch launch{words, job_offsets, jobs,   first,   count,       threads,
                      few,   number,      cycles, slots,   queues,      stores,
                      sums,  tally_words, copies, lengths, keep_lengths};
  Thread thread(launch, blockIdx.x * blockDim.x + threadIdx.x, blockIdx.x);
#ifdef GS_SCHEDULE  // For a host that steps the threads itself.
  GS_SCHEDULE(thread, launch);
#else
  if (!thread.wanted) return;
  while (thread.advance(launch)) continue;
  thread.finish(launch);
#endif
}

// Moves every copy of the tallies into the first, which alone is read back.
extern "C" __global__ void fold(u64* sums, u32 words, u32 copies) {
  const u32 word = blockIdx.x * blockDim.x + threadIdx.x;
  if (word >= words) return;
  u64* const total = sums + sizeof(Control) / 8 + word;
  for (u32 copy = 1; copy < copies; ++copy) {
    *total += total[(u64)copy * words];
    total[(u64)copy * words] = 0;
  }
}

// An entry of the list holds a sum in its high bits and its place in a segment in the low ones,
// as in engine/cuda.py.
constexpr u32 kPlaceBits = 10, kSegment = 1u << kPlaceBits;

// Lists the sums that are not zero, a thread for each segment, unless runs are still waiting for
// launch `number`. `list` has each segment's first entry and its count, and then `room` entries.
// If the sums are too many or too large for that, `listed` ends above `room`.
extern "C" __global__ void list_sums(u64* sums, u32 words, u32 number, u32* list, u32 room) {
  Control& control = *(Control*)sums;
  const u32 segment = blockIdx.x * blockDim.x + threadIdx.x;
  const u32 segments = (words + kSegment - 1) / kSegment;
  if (segment >= segments || control.parked[number % 3]) return;
  const u64* const own = sums + sizeof(Control) / 8 + segment * kSegment;
  const u32 size = segment + 1 < segments ? kSegment : words - segment * kSegment;
  constexpr u64 kLargest = 1u << (31 - kPlaceBits);
  u32 count = 0;
  bool fit = true;
  for (u32 place = 0; place < size; ++place) {
    count += own[place] != 0;
    fit &= own[place] + kLargest < 2 * kLargest;  // A sum may be below zero.
  }
  const u64 first = atomicAdd(&control.listed, fit ? count : room + 1ull);
  if (!fit || first + count > room) return;
  list[2 * segment] = (u32)first;
  list[2 * segment + 1] = count;
  u32* entry = list + 2 * segments + first;
  for (u32 place = 0; place < size; ++place) {
    if (own[place]) *entry++ = (u32)own[place] << kPlaceBits | place;
  }
}
