// One period of the scan, in four phases. It is the twin of methods/scan/step.py and of `Source`
// in methods/scan/process.py, and gives the same bits. No count is ever missing here.
//
// Within a phase the areas do not depend on each other. A CPU takes them in turn, with a run in
// each lane. A GPU gives each area of each run a thread. `kWindows` is defined before this file.
#pragma once
#include "philox.h"
#include "sources/drivers.h"

// The constants of step.py, which gives their reasons.
constexpr float kLeastExpected = 1e-6f, kHalfWeight = 0.5f, kLearnedDeviations = 3;
constexpr float kLargestSquare = 16, kScalePrior = 25;
constexpr float kPlainRatio = 5, kPlainExcess = 8, kPlainDiscount = 0.625f;

// ln(1 + u), as finite_log1p in charts/functions.py. Here u is never below 0.
GS_INLINE F32 log_of_one_plus(F32 u) {
  const U32 bits = bits_of(u + 1.0f);
  const U32 exponent = (bits - 0x3F3504F3u) >> 23;
  const F32 fraction = exponent == splat(0u) ? u : from_bits(bits - (exponent << 23)) - 1.0f;
  const F32 s = fraction / (fraction + 2.0f), square = s * s;
  F32 series = square * (float)(2.0 / 9);
  series = (series + (float)(2.0 / 7)) * square;
  series = (series + (float)(2.0 / 5)) * square;
  series = (series + (float)(2.0 / 3)) * square;
  return (series + 2.0f) * s + to_float(exponent) * 0.6931472f;
}

// Where a run keeps its numbers.
struct Layout {
  static constexpr u32 kObserved = 0, kExpected = 1;  // The two halves of a pair.
  enum { kRate, kScale, kSquares, kSupport, kOfTheRun };
  enum { kWeight, kHidden, kOwnSquare, kOwnSupport, kOfAnArea };

  Store run;      // The numbers of the whole map.
  Store areas;    // [area][number]
  Store windows;  // [area][window][pair]
  Store recent;   // [area][period modulo the lag][pair]

  GS_INLINE Layout(Store all, u32 count)
      : run(all),
        areas(run.after(kOfTheRun)),
        windows(areas.after(count * kOfAnArea)),
        recent(windows.after(count * 2 * kWindows)) {}
};

// Its members are read in the order in which methods/scan/simulation.py lists them.
struct Scan {
  Reader in;
  const u32 areas = in.whole(), ranks = in.whole(), lag = in.whole(), width = in.whole();
  const u32 stream = in.whole(), seed_low = in.whole(), seed_high = in.whole();
  const float floor = in.real(), keep = in.real(), gain = in.real();
  const float linear = in.real(), quadratic = in.real(), scale_rate = in.real();
  const float last_row = in.real(), spread = in.real();
  const float correlation = in.real(), innovation = in.real();
  const u32 *lengths = in.words(), *nearest = in.words();
  const u32 *first_zones = in.words(), *sizes = in.words();
  const u32 *alias = in.words(), *values = in.words(), *quantiles = in.words();
  const float *area_rows = in.reals(), *level_rows = in.reals(), *first_weights = in.reals();
  const float* divisors = in.reals();     // [zone][window][flat, slope]
  const float* dispersions = in.reals();  // [area][flat, slope]

  GS_INLINE explicit Scan(const u32* words) : in{words, 0} {}

  // Phase 1, for two areas: they learn from the period that leaves the windows, and get new counts.
  GS_INLINE void draw(const Layout& at, const Key& key, U32 run, u32 time, u32 pair) const {
    U32 words[4];
    philox(run, time, pair, stream, key, words);
    GS_UNROLL
    for (u32 side = 0; side < 2; ++side) {
      const u32 area = 2 * pair + side;
      if (area == areas) break;
      const Store own = at.areas.after(area * Layout::kOfAnArea);
      const Store slot = at.recent.after(2 * (area * lag + time % lag));
      if (time == 0) {
        own[Layout::kWeight] = splat(first_weights[area]);
        own[Layout::kHidden] = splat(0.0f);
      }
      if (time >= lag) own[Layout::kWeight] = learned(own[Layout::kWeight], slot);
      if (spread > 0) {
        const F32 shock = standard_normal(quantiles, words[2 * side + 1]);
        own[Layout::kHidden] =
            own[Layout::kHidden] * correlation + shock * (time ? innovation : spread);
      }
      const F32 position = (area_rows[area] + level_rows[time]) + own[Layout::kHidden];
      slot[Layout::kObserved] = count_at(position, words[2 * side]);
    }
  }

  // Phase 2, for the whole map: the cases for each unit of weight, and the scale.
  GS_INLINE void add_up(const Layout& at, u32 time) const {
    F32 cases = splat(0.0f), weights = cases, squares = cases, support = cases;
    const Store newest = at.recent.after(2 * (time % lag));
    for (u32 area = 0; area < areas; ++area) {
      const Store own = at.areas.after(area * Layout::kOfAnArea);
      cases = cases + newest[2 * area * lag + Layout::kObserved];
      weights = weights + own[Layout::kWeight];
      if (time == 0) continue;
      squares = squares + own[Layout::kOwnSquare];
      support = support + own[Layout::kOwnSupport];
    }
    if (time) {
      squares = at.run[Layout::kSquares] + (squares - at.run[Layout::kSquares]) * scale_rate;
      support = at.run[Layout::kSupport] + (support - at.run[Layout::kSupport]) * scale_rate;
    }
    at.run[Layout::kRate] = cases / larger(weights, splat(kLeastExpected));
    at.run[Layout::kSquares] = squares;
    at.run[Layout::kSupport] = support;
    at.run[Layout::kScale] = larger((squares + kScalePrior) / (support + kScalePrior), splat(1.0f));
  }

  // Phase 3, for one area: its part of the total, its windows, and its part of the next scale.
  GS_INLINE void share_out(const Layout& at, u32 time, u32 area) const {
    const Store own = at.areas.after(area * Layout::kOfAnArea);
    const Store recent = at.recent.after(2 * area * lag);
    u32 slot = time % lag, age = 0;
    recent[2 * slot + Layout::kExpected] = own[Layout::kWeight] * at.run[Layout::kRate];
    F32 observed = splat(0.0f), expected = observed;
    GS_UNROLL
    for (u32 window = 0; window < kWindows; ++window) {
      for (; age < lengths[window] && age <= time; ++age, slot = (slot ? slot : lag) - 1) {
        observed = observed + recent[2 * slot + Layout::kObserved];
        expected = expected + recent[2 * slot + Layout::kExpected];
      }
      at.windows[2 * (area * kWindows + window) + Layout::kObserved] = observed;
      at.windows[2 * (area * kWindows + window) + Layout::kExpected] = expected;
    }
    const F32 mean = larger(expected, splat(kLeastExpected)), error = observed - mean;
    const F32 dispersion = dispersions[2 * area] + dispersions[2 * area + 1] * mean;
    const F32 support = mean / (mean + kHalfWeight);
    const F32 square = smaller(error * error / (mean * dispersion), splat(kLargestSquare));
    own[Layout::kOwnSquare] = square * support;
    own[Layout::kOwnSupport] = support;
  }

  // Phase 4, for one centre: calls `record(zone, lane, squared score)` for each above the floor.
  template <class Record>
  GS_INLINE void score(const Layout& at, u32 centre, const Record& record) const {
    const u32* const outwards = nearest + centre * ranks;
    F32 sums[2 * kWindows];
    GS_UNROLL
    for (u32 i = 0; i < 2 * kWindows; ++i) sums[i] = splat(0.0f);
    for (u32 zone = first_zones[centre], rank = 0; zone < first_zones[centre + 1]; ++zone) {
      for (const u32 size = sizes[zone]; rank < size; ++rank) {
        const Store windows = at.windows.after(2 * kWindows * outwards[rank]);
        GS_UNROLL
        for (u32 i = 0; i < 2 * kWindows; ++i) sums[i] = sums[i] + windows[i];
      }
      const float* const own = divisors + 2 * kWindows * zone;
      const F32 scale = at.run[Layout::kScale];
      if (!GS_RARELY(may_pass(sums, own, scale))) continue;
      const F32 best = best_square(sums, own, scale);
      for (u32 lanes = lanes_above(best, splat(floor)); lanes; lanes &= lanes - 1) {
        record(zone, lowest_lane(lanes), lane_of(best, lowest_lane(lanes)));
      }
    }
  }

 private:
  GS_INLINE F32 learned(F32 weight, Store oldest) const {
    const F32 expected = oldest[Layout::kExpected];
    const F32 deviation = root(expected * (linear + quadratic * expected));
    const F32 most = expected + kLearnedDeviations * deviation + 1.0f;
    const F32 lesson = smaller(oldest[Layout::kObserved], most);
    return expected > splat(0.0f) ? weight * keep + (lesson + gain) : weight;
  }

  GS_INLINE F32 count_at(F32 position, U32 word) const {
    const U32 row = truncate(smaller(larger(position, splat(0.0f)), splat(last_row))) * width;
    const U32 low = splat(width - 1), bucket = word & low;
    const U32 entry = gather(alias, row + bucket);
    return from_bits(gather(values, row + ((word | low) < entry ? bucket : entry & low)));
  }

  GS_INLINE static F32 divisor(F32 observed, F32 mean, const float* own, u32 window) {
    const F32 usual = own[2 * window] + own[2 * window + 1] * mean;
    if (window) return usual;
    return observed >= kPlainRatio * mean + kPlainExcess ? usual * kPlainDiscount : usual;
  }

  // The ratio is at most excess^2 / (2 mean), which rules out most zones without a logarithm. The
  // test is a little wider than that, so that rounding cannot lose a zone.
  GS_INLINE bool may_pass(const F32* sums, const float* own, F32 scale) const {
    const F32 bar = scale * (1.98f * floor);
    u32 lanes = 0;
    GS_UNROLL
    for (u32 window = 0; window < kWindows; ++window) {
      const F32 observed = sums[2 * window + Layout::kObserved];
      const F32 mean = sums[2 * window + Layout::kExpected];
      const F32 excess = larger(observed - mean, splat(0.0f));
      lanes |= lanes_above(excess * excess, mean * bar * divisor(observed, mean, own, window));
    }
    return lanes;
  }

  GS_INLINE F32 best_square(const F32* sums, const float* own, F32 scale) const {
    F32 best = splat(0.0f);
    GS_UNROLL
    for (u32 window = 0; window < kWindows; ++window) {
      const F32 observed = sums[2 * window + Layout::kObserved];
      const F32 mean = larger(sums[2 * window + Layout::kExpected], splat(kLeastExpected));
      const F32 excess = larger(observed - mean, splat(0.0f));
      const F32 ratio = observed * log_of_one_plus(excess / mean) - excess;
      best = larger(best, ratio / (divisor(observed, mean, own, window) * scale));
    }
    return best;
  }
};

// EXCEEDANCE in methods/scan/simulation.py.
struct Exceedance {
  u32 run, period, zone;
  float square;
};
