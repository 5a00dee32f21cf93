// The scan's CPU entry point. A vector of runs goes through all its periods before the next.
#include "library.h"
#include "scan/step.h"

// Runs `count` runs from `first` on. Returns the number of exceedances, of which the first `room`
// are in `found`. `states` holds a vector of runs, aligned to 64 bytes. Ends once *stop is set.
extern "C" GS_EXPORT u64 simulate(const u32* words, u32 first, u32 count, u32 periods, F32* states,
                                  Exceedance* found, u64 room, const volatile int* stop) {
  const Scan scan(words);
  const Key key(scan.seed_low, scan.seed_high);
  const Layout at(Store{states, 1}, scan.areas);
  u64 needed = 0;
  for (u32 done = 0; done < count; done += kLanes) {
    U32 runs;
    for (int lane = 0; lane < kLanes; ++lane) runs[lane] = first + done + lane;
    for (u32 time = 0; time < periods && !*stop; ++time) {
      const auto record = [&](u32 zone, u32 lane, float square) {
        if (done + lane >= count) return;
        if (needed < room) found[needed] = {first + done + lane, time, zone, square};
        ++needed;
      };
      for (u32 pair = 0; 2 * pair < scan.areas; ++pair) scan.draw(at, key, runs, time, pair);
      scan.add_up(at, time);
      for (u32 area = 0; area < scan.areas; ++area) scan.share_out(at, time, area);
      for (u32 area = 0; area < scan.areas; ++area) scan.score(at, area, record);
    }
  }
  return needed;
}
