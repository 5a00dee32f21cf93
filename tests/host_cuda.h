// What kernels/cuda.cu needs of CUDA, for the host. The threads of a launch advance in lockstep,
// a tick each in turn, and the ticks of lanes and of warps are counted.
#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <set>
#include <vector>

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline

struct Dim {
  unsigned x;
};
static thread_local Dim blockIdx, threadIdx, blockDim;
static thread_local long long now;
static thread_local std::function<void()> run_threads;
extern "C" {
unsigned long long lane_ticks, warp_ticks, window_loads, window_sectors;
// With ATOMICS: the most on one of `Control`'s two cache lines, and on one line of the tallies.
unsigned long long control_atomics, tally_atomics;
}
static thread_local std::map<unsigned long long*, unsigned long long> atomics;  // On each word.

template <class To, class From>
To same_bits(From from) {
  To to;
  __builtin_memcpy(&to, &from, sizeof to);
  return to;
}

inline unsigned __float_as_uint(float x) { return same_bits<unsigned>(x); }
inline float __uint_as_float(unsigned x) { return same_bits<float>(x); }
inline long long clock64() { return now; }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline unsigned long long atomicAdd(unsigned long long* total, unsigned long long amount) {
#ifdef ATOMICS
  ++atomics[total];
#endif
  return (*total += amount) - amount;
}

// Static, or all the kernels in a process would share one list of threads, whatever their size.
template <class Thread, class Launch>
static void schedule(const Thread& thread, const Launch& launch) {
  static thread_local std::vector<std::pair<Thread, unsigned>> threads;
  if (thread.wanted) threads.push_back({thread, (blockIdx.x * blockDim.x + threadIdx.x) / 32});
  if (run_threads) return;
  run_threads = [launch] {
    std::vector<unsigned> longest(launch.threads / 32 + 1);
    std::vector<std::pair<Thread, unsigned>*> live;
    for (auto& one : threads) live.push_back(&one);
    const auto ends = [&](auto* one) {
      if (one->first.advance(launch)) return false;
      one->first.finish(launch);
      return true;
    };
    if (launch.number == 0) atomics.clear();
    for (; !live.empty(); ++now) {
      live.erase(std::remove_if(live.begin(), live.end(), ends), live.end());
#ifdef WINDOW  // The 32-byte sectors that each warp touches to load from a window of this length.
      std::set<std::array<unsigned, 3>> sectors;
      std::set<unsigned> warps;
      for (auto* one : live) {
        const auto& clock = one->first.slot().clock;
        sectors.insert(
            {one->second, (clock.time + clock.head_start) % WINDOW, one->first.place() / 8});
        warps.insert(one->second);
      }
      window_loads += warps.size();
      window_sectors += sectors.size();
#endif
    }
    for (auto& [one, warp] : threads) {
      lane_ticks += one.ticks;
      longest[warp] = std::max(longest[warp], one.ticks);
    }
    for (unsigned ticks : longest) warp_ticks += ticks;
    threads.clear();
    std::map<long, unsigned long long> lines;  // Of 128 bytes.
    for (auto [word, count] : atomics) lines[(word - launch.sums) / 16] += count;
    control_atomics = tally_atomics = 0;
    for (auto [line, count] : lines) {
      auto& most = line > 1 ? tally_atomics : control_atomics;
      most = std::max(most, count);
    }
  };
}
#define GS_SCHEDULE schedule

// As the driver does, this copies each parameter's own size from where its pointer points.
template <class... Parameters>
void launch(void (*kernel)(Parameters...), void** arguments, const unsigned* shape,
            const unsigned* order) {
  blockDim = {shape[1]};
  for (unsigned i = 0; i < shape[0] * shape[1]; ++i) {
    threadIdx = {order[i] % shape[1]};
    blockIdx = {order[i] / shape[1]};
    struct Call {
      Call(void (*function)(Parameters...), Parameters... values) { function(values...); }
    };
    void** next = arguments;
    Call{kernel, *static_cast<Parameters*>(*next++)...};  // Braces evaluate from left to right.
  }
  if (run_threads) run_threads();
  run_threads = nullptr;
}

#define LAUNCHER(name)                                                                \
  extern "C" void launch_##name(void** arguments, unsigned* shape, unsigned* order) { \
    launch(name, arguments, shape, order);                                            \
  }
