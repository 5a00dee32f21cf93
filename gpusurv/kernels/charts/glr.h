// The generalised likelihood ratio chart. The channels are the count less its mean, and the mean.
// The store is a ring of those pairs, and the state is the age. See charts/glr.py.
#pragma once
#include "charts/logarithm.h"
#include "part.h"

enum class Likelihood { kNormal, kPoisson, kNegbin };

template <Likelihood Family>
struct Glr {
  static constexpr int kChannels = 2, kMembers = 1, kStates = 1;

  u32 window;
  float size;

  GS_INLINE explicit Glr(Reader& in) : window(in.whole()), size(in.real()) {}

  GS_INLINE void restart(F32* age, Mask lanes) const { clear<1>(age, lanes); }

  GS_INLINE void step(F32* age, const F32* x, Now now, Store ring, F32* statistic) const {
    const u32 newest = now.time % window, known = now.time < window ? now.time + 1 : window;
    *age = smaller(*age + 1.0f, splat((float)window));
    ring[2 * newest] = x[0];
    ring[2 * newest + 1] = x[1];

    const F32 zero = splat(0.0f);
    F32 best = zero, span = zero, rise = zero, excesses = zero, means = zero, sizes = zero;
    for (u32 periods = 1, place = newest; periods <= known; ++periods, place = before(place)) {
      F32 excess = ring[2 * place], mean = ring[2 * place + 1];
      if constexpr (Family == Likelihood::kNegbin) {
        const F32 weight = size / (mean + size);
        excess = excess * weight;
        mean = mean * weight;
        sizes = sizes + weight * size;
      }
      excesses = excesses + excess;
      means = means + mean;
      const F32 gain = larger(excesses, zero), found = ratio(gain, means, sizes, (float)periods);
      const Mask better = (found > best) & (*age >= (float)periods);
      best = better ? found : best;
      span = better ? splat((float)periods) : span;
      rise = better ? gain / means : rise;
    }
    *statistic = Family == Likelihood::kNegbin ? exact(ring, newest, known, span, rise) : best;
  }

 private:
  GS_INLINE u32 before(u32 place) const { return (place ? place : window) - 1; }

  GS_INLINE F32 ratio(F32 gain, F32 means, F32 sizes, float periods) const {
    if (Family == Likelihood::kNormal) return gain * gain / (means + means);
    const F32 up = (means + gain) * log_one_plus(gain / means), both = means + sizes;
    if (Family == Likelihood::kPoisson) return up - gain;
    return (up - (both + gain) * log_one_plus(gain / both)) * (periods * size) / sizes;
  }

  GS_INLINE F32 exact(Store ring, u32 newest, u32 known, F32 span, F32 rise) const {
    const F32 zero = splat(0.0f);
    F32 excesses = zero, means = zero, total = zero, counts = zero;
    for (u32 periods = 1, place = newest; periods <= known; ++periods, place = before(place)) {
      const F32 mean = ring[2 * place + 1];
      const F32 weight = one_if(span >= (float)periods) / (mean * (rise + 1.0f) + size);
      excesses = excesses + ring[2 * place] * weight;
      means = means + mean * weight;
    }
    rise = larger(excesses, zero) / larger(means, splat(1e-30f));
    for (u32 periods = 1, place = newest; periods <= known; ++periods, place = before(place)) {
      const F32 mean = ring[2 * place + 1], count = ring[2 * place] + mean;
      const F32 down = (count + size) * log_one_plus(mean * rise / (mean + size));
      counts = counts + (span >= (float)periods ? count : zero);
      total = total + (span >= (float)periods ? down : zero);
    }
    return larger(counts * log_one_plus(rise) - total, zero);
  }
};
