// What kernels/cuda.cu needs of CUDA, for the host. A launch runs its threads one after another.

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline

struct Dim {
  unsigned x, y;
};
static thread_local Dim blockIdx, threadIdx, blockDim, gridDim;

template <class To, class From>
To same_bits(From from) {
  To to;
  __builtin_memcpy(&to, &from, sizeof to);
  return to;
}

inline unsigned __float_as_uint(float x) { return same_bits<unsigned>(x); }
inline float __uint_as_float(unsigned x) { return same_bits<float>(x); }
inline float sqrtf(float x) { return __builtin_sqrtf(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline void atomicAdd(unsigned long long* total, unsigned long long amount) { *total += amount; }

// As the driver does, this copies each parameter's own size from where its pointer points.
template <class... Parameters>
void launch(void (*kernel)(Parameters...), void** arguments, const unsigned* shape,
            const unsigned* order) {
  gridDim = {shape[0], shape[1]};
  blockDim = {shape[2], 1};
  for (unsigned i = 0; i < shape[0] * shape[1] * shape[2]; ++i) {
    threadIdx = {order[i] % shape[2], 0};
    blockIdx = {order[i] / shape[2] % shape[0], order[i] / shape[2] / shape[0]};
    struct Call {
      Call(void (*function)(Parameters...), Parameters... values) { function(values...); }
    };
    void** next = arguments;
    Call{kernel, *static_cast<Parameters*>(*next++)...};  // Braces evaluate from left to right.
  }
}

#define LAUNCHER(name)                                                                \
  extern "C" void launch_##name(void** arguments, unsigned* shape, unsigned* order) { \
    launch(name, arguments, shape, order);                                            \
  }
