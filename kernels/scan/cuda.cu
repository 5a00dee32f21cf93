// The scan's GPU entry point. A launch does one phase of one period, with a thread for each area
// of each run. Threads side by side have the same area, so they take the same path and read memory
// that lies together. The order of the launches is all the synchronisation that is needed.
#include "scan/step.h"

// `needed` counts the exceedances, of which the first `room` are in `found`.
extern "C" __global__ void simulate(const u32* __restrict__ words, u32 first, u32 count, u32 time,
                                    u32 phase, float* states, Exceedance* found, u32 room,
                                    u64* needed) {
  const Scan scan(words);
  const u32 thread = blockIdx.x * blockDim.x + threadIdx.x;
  const u32 area = thread / count, lane = thread % count;
  if (area >= scan.areas) return;
  const Layout at(Store{states + lane, count}, scan.areas);
  if (phase == 0 && 2 * area < scan.areas) {
    scan.draw(at, Key(scan.seed_low, scan.seed_high), first + lane, time, area);
  } else if (phase == 1 && area == 0) {
    scan.add_up(at, time);
  } else if (phase == 2) {
    scan.share_out(at, time, area);
  } else if (phase == 3) {
    scan.score(at, area, [&](u32 zone, u32, float square) {
      const u64 place = atomicAdd(needed, 1ull);
      if (place < room) found[place] = {first + lane, time, zone, square};
    });
  }
}
