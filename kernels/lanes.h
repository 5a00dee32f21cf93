// The lane types, and the only header that knows the target.
//
// A lane is one replication. Under CUDA the types are scalars, one lane a thread. On a CPU they are
// SIMD vectors. Everything else is written over these types with + - * /, comparisons and `?:`.
#pragma once

using u32 = unsigned;
using i32 = int;
using u64 = unsigned long long;

#if defined(__CUDACC__)

#define GS_INLINE __device__ __forceinline__
#define GS_INLINE_LAMBDA
#define GS_APART __device__ __forceinline__
#define GS_RARELY(condition) (condition)
#define GS_UNROLL _Pragma("unroll")
#define GS_UNROLL_ON_A_GPU GS_UNROLL
#define GS_NO_UNROLL _Pragma("unroll 1")

constexpr int kLanes = 1;
using U32 = u32;
using I32 = i32;
using F32 = float;
using Mask = bool;

GS_INLINE U32 bits_of(F32 x) { return __float_as_uint(x); }
GS_INLINE F32 from_bits(U32 x) { return __uint_as_float(x); }
GS_INLINE F32 to_float(U32 below_2_31) { return (float)(i32)below_2_31; }
GS_INLINE U32 truncate(F32 x) { return (u32)(i32)x; }
GS_INLINE F32 root(F32 x) { return sqrtf(x); }
GS_INLINE U32 splat(u32 x) { return x; }
GS_INLINE F32 splat(float x) { return x; }
GS_INLINE u32 lanes_above(F32 a, F32 b) { return a > b; }
GS_INLINE int lowest_lane(u32) { return 0; }
GS_INLINE u32 bit_length(u32 x) { return 32 - __clz((int)x); }
GS_INLINE float infinity() { return __uint_as_float(0x7f800000u); }
GS_INLINE U32 gather(const u32* table, U32 index) { return table[index]; }
GS_INLINE U32 lookup(const u32* table, U32 index, u32) { return table[index]; }
GS_INLINE void accumulate(u64* total, u64 amount) { atomicAdd(total, amount); }

template <class T>
GS_INLINE T lane_of(const T& x, int) {
  return x;
}

template <class T>
GS_INLINE void set_lane(T& x, int, T value) {
  x = value;
}

GS_INLINE void multiply_wide(U32 a, u32 b, U32& high, U32& low) {
  high = __umulhi(a, b);
  low = a * b;
}

#else

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

#define GS_INLINE inline __attribute__((always_inline))
#define GS_INLINE_LAMBDA __attribute__((always_inline))
#define GS_APART __attribute__((noinline))
#define GS_RARELY(condition) __builtin_expect(!!(condition), 0)
#define GS_UNROLL _Pragma("GCC unroll 16")
#define GS_UNROLL_TWICE _Pragma("GCC unroll 2")
#define GS_NO_UNROLL
#define GS_UNROLL_ON_A_GPU

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
#define GS_AVX2  // And nothing wider.
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

typedef u32 U32 __attribute__((vector_size(4 * kLanes)));
typedef i32 I32 __attribute__((vector_size(4 * kLanes)));
typedef float F32 __attribute__((vector_size(4 * kLanes)));
typedef u64 U64 __attribute__((vector_size(4 * kLanes)));
using Mask = I32;

GS_INLINE U32 bits_of(F32 x) { return (U32)x; }
GS_INLINE F32 from_bits(U32 x) { return (F32)x; }
GS_INLINE F32 to_float(U32 below_2_31) { return __builtin_convertvector((I32)below_2_31, F32); }
GS_INLINE U32 truncate(F32 x) { return (U32) __builtin_convertvector(x, I32); }
GS_INLINE U32 splat(u32 x) { return U32{} + x; }
GS_INLINE F32 splat(float x) { return x - F32{}; }  // Subtraction keeps the sign of -0.
GS_INLINE int lowest_lane(u32 lanes) { return __builtin_ctz(lanes); }
GS_INLINE u32 bit_length(u32 x) { return 32 - __builtin_clz(x); }
GS_INLINE float infinity() { return __builtin_inff(); }
GS_INLINE void accumulate(u64* total, u64 amount) { *total += amount; }

template <class Vector>
GS_INLINE auto lane_of(const Vector& x, int lane) {
  return +x[lane];
}

template <class Vector, class T>
GS_INLINE void set_lane(Vector& x, int lane, T value) {
  x[lane] = value;
}

GS_INLINE F32 root(F32 x) {
#if defined(__AVX512F__)
  return _mm512_sqrt_ps(x);
#elif defined(__AVX2__)
  return _mm256_sqrt_ps(x);
#elif defined(__SSE2__)
  return _mm_sqrt_ps(x);
#else
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
#endif
}

// One bit for each lane in which a > b.
GS_INLINE u32 lanes_above(F32 a, F32 b) {
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
#elif defined(__AVX2__)
  return _mm256_movemask_ps((F32)(a > b));
#elif defined(__SSE2__)
  return _mm_movemask_ps((F32)(a > b));
#else
  const I32 bits = (a > b) & I32{1, 2, 4, 8};
  return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

#ifdef GS_AVX2
// One lane of a vector, loaded from memory even if a register has it.
GS_INLINE u32 loaded_lane(const U32& x, int lane) {
  return reinterpret_cast<const volatile u32*>(&x)[lane];
}

// The entries at `stored & mask`, by plain loads: AVX2's gather is up to three times slower.
GS_INLINE U32 gather_stored(const u32* table, const U32& stored, u32 mask) {
  const auto at = [&](int lane) GS_INLINE_LAMBDA {
    return _mm256_set1_epi32(table[loaded_lane(stored, lane) & mask]);
  };
  const __m256i a = _mm256_blend_epi32(at(0), at(1), 0x02),
                b = _mm256_blend_epi32(at(2), at(3), 0x08);
  const __m256i c = _mm256_blend_epi32(at(4), at(5), 0x20),
                d = _mm256_blend_epi32(at(6), at(7), 0x80);
  return (U32)_mm256_blend_epi32(_mm256_blend_epi32(a, b, 0x0c), _mm256_blend_epi32(c, d, 0xc0),
                                 0xf0);
}
#endif

GS_INLINE U32 gather(const u32* table, U32 index) {
#if defined(__AVX512F__)
  return (U32)_mm512_i32gather_epi32((__m512i)index, table, 4);
#elif defined(__AVX2__)
  return gather_stored(table, index, ~0u);
#else
  return U32{table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
#endif
}

#if defined(__AVX512F__)
// An entry of a table of 2^Bits words, by permuting it in registers.
template <int Bits>
GS_INLINE __m512i permuted(const u32* table, __m512i index) {
  if constexpr (Bits == 5) {
    return _mm512_permutex2var_epi32(_mm512_loadu_si512(table), index,
                                     _mm512_loadu_si512(table + 16));
  } else {
    constexpr int kHalf = 1 << (Bits - 1);
    return _mm512_mask_blend_epi32(_mm512_test_epi32_mask(index, _mm512_set1_epi32(kHalf)),
                                   permuted<Bits - 1>(table, index),
                                   permuted<Bits - 1>(table + kHalf, index));
  }
}
#endif

#ifdef GS_AVX2
// The triples of words at `stored & mask`, for little more than the price of one word each.
GS_INLINE void gather_three(const u32* table, const U32& stored, u32 mask, U32* words) {
  const auto four = [&](int lane) GS_INLINE_LAMBDA {
    const u64 index = loaded_lane(stored, lane) & mask;
    return _mm_loadu_ps(reinterpret_cast<const float*>(table) + 3 * index);
  };
  const auto two = [&](int lane) GS_INLINE_LAMBDA {
    return _mm256_insertf128_ps(_mm256_castps128_ps256(four(lane)), four(lane + 4), 1);
  };
  const __m256 a = two(0), b = two(1), c = two(2), d = two(3);
  const __m256 ab = _mm256_unpacklo_ps(a, b), cd = _mm256_unpacklo_ps(c, d);
  words[0] = (U32)_mm256_shuffle_ps(ab, cd, 0x44);
  words[1] = (U32)_mm256_shuffle_ps(ab, cd, 0xee);
  words[2] = (U32)_mm256_shuffle_ps(_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d), 0x44);
}

// An entry of a table of 8 words, by permuting it in a register.
GS_INLINE __m256 permuted_eight(const u32* table, U32 index) {
  __m256 eight = _mm256_loadu_ps((const float*)table);
  __asm__("" : "+x"(eight));  // On AMD's cores a permute from memory takes half as long again.
  return _mm256_permutevar8x32_ps(eight, (__m256i)index);
}

// Whether every index is below 2^bits.
GS_INLINE bool all_below(U32 index, u32 bits) {
  return _mm256_testz_si256((__m256i)index, (__m256i)splat(~0u << bits));
}

// An entry of a table of 16 words, by permuting it in registers.
GS_INLINE __m256 permuted(const u32* table, U32 index) {
  return _mm256_blendv_ps(permuted_eight(table, index), permuted_eight(table + 8, index),
                          (__m256)(index << 28));
}
#endif

// An entry of a table of 2^bits words, bits >= 5. Permutes beat a gather up to 256 words.
GS_INLINE U32 lookup(const u32* table, U32 index, u32 bits) {
#if defined(__AVX512F__)
  if (bits == 5) return (U32)permuted<5>(table, (__m512i)index);
  if (bits == 6) return (U32)permuted<6>(table, (__m512i)index);
  if (bits == 7) return (U32)permuted<7>(table, (__m512i)index);
  if (bits == 8) return (U32)permuted<8>(table, (__m512i)index);
#elif defined(__AVX2__)
  if (bits == 5) {
    return (U32)_mm256_blendv_ps(permuted(table, index), permuted(table + 16, index),
                                 (__m256)(index << 27));
  }
#endif
  (void)bits;
  return gather(table, index);
}

// The two halves of a 32 by 32 bit product. SIMD multiplies the even lanes, then the odd ones.
GS_INLINE void multiply_wide(U32 a, u32 b, U32& high, U32& low) {
#if defined(__AVX512F__)
  const __m512i by = _mm512_set1_epi32(b);
  const __m512i even = _mm512_mul_epu32((__m512i)a, by);
  const __m512i odd = _mm512_mul_epu32(_mm512_srli_epi64((__m512i)a, 32), by);
  high = (U32)_mm512_mask_shuffle_epi32(odd, 0x5555, even, _MM_PERM_CDAB);
  low = (U32)_mm512_mask_shuffle_epi32(even, 0xaaaa, odd, _MM_PERM_CDAB);
#elif defined(__AVX2__)
  const __m256i by = _mm256_set1_epi32(b);
  const __m256i even = _mm256_mul_epu32((__m256i)a, by);
  const __m256i odd = _mm256_mul_epu32(_mm256_srli_epi64((__m256i)a, 32), by);
  high = (U32)_mm256_blend_epi32(_mm256_srli_epi64(even, 32), odd, 0xaa);
  low = (U32)_mm256_blend_epi32(even, _mm256_slli_epi64(odd, 32), 0xaa);
#elif defined(__SSE2__)
  const __m128i by = _mm_set1_epi32(b);
  const U64 even = (U64)_mm_mul_epu32((__m128i)a, by);
  const U64 odd = (U64)_mm_mul_epu32(_mm_srli_epi64((__m128i)a, 32), by);
  high = (U32)(even >> 32 | (odd & 0xffffffff00000000ull));
  low = (U32)((even & 0xffffffffull) | odd << 32);
#else
  for (int lane = 0; lane < kLanes; ++lane) high[lane] = (u32)((u64)a[lane] * b >> 32);
  low = a * b;
#endif
}

#endif

// A lookup by the low bits of a vector that was stored a while ago. AVX2 masks each lane as it
// loads it: lanes of a masked vector would have to be stored first, and are slow to read back.
GS_INLINE U32 lookup_stored(const u32* table, const U32& stored, u32 bits) {
  const u32 low = (1u << bits) - 1;
#ifdef GS_AVX2
  if (bits > 5) return gather_stored(table, stored, low);
#endif
  return lookup(table, stored & low, bits);
}

// As multiply_wide, but `high` comes out crossed. AVX2 collects it quickest if the middle two of
// every four lanes may change places. Other targets cross nothing.
#ifdef GS_AVX2
GS_INLINE U32 crossed(U32 x) { return (U32)_mm256_shuffle_epi32((__m256i)x, 0xd8); }

GS_INLINE void multiply_crossed(U32 a, u32 b, U32& high, U32& low) {
  const __m256i by = _mm256_set1_epi32(b);
  const __m256i even = _mm256_mul_epu32((__m256i)a, by);
  const __m256i odd = _mm256_mul_epu32(_mm256_srli_epi64((__m256i)a, 32), by);
  high = (U32)_mm256_shuffle_ps((__m256)even, (__m256)odd, 0xdd);
  low = (U32)_mm256_mullo_epi32((__m256i)a, by);
}
#else
GS_INLINE U32 crossed(U32 x) { return x; }
GS_INLINE void multiply_crossed(U32 a, u32 b, U32& high, U32& low) {
  multiply_wide(a, b, high, low);
}
#endif

// GCC makes two instructions of this where b is a constant. x86 has one that does exactly the same.
GS_INLINE F32 larger(F32 a, F32 b) {
#if defined(__CUDACC__) || !defined(__SSE2__)
  return a > b ? a : b;
#elif defined(__AVX512F__)
  return _mm512_max_ps(a, b);
#elif defined(__AVX2__)
  return _mm256_max_ps(a, b);
#else
  return _mm_max_ps(a, b);
#endif
}

GS_INLINE F32 smaller(F32 a, F32 b) { return a < b ? a : b; }
GS_INLINE F32 magnitude(F32 x) { return from_bits(bits_of(x) & 0x7fffffffu); }
GS_INLINE Mask all_lanes() { return splat(1.0f) > splat(0.0f); }
GS_INLINE F32 one_if(Mask lanes) { return lanes ? splat(1.0f) : splat(0.0f); }
GS_INLINE F32 entry_of(const float* table, F32 index) {
  return from_bits(gather(reinterpret_cast<const u32*>(table), truncate(index)));
}
