// What a shared library needs on Windows. Mark each entry point with GS_EXPORT.
#pragma once

#if defined(_WIN32)
#define GS_EXPORT __declspec(dllexport)
#else
#define GS_EXPORT
#endif

// Built without a C library, a DLL must bring what the loader and the compiler call.
#if defined(_WIN32) && !__STDC_HOSTED__
extern "C" {

int DllMainCRTStartup(void*, unsigned, void*) { return 1; }

void* memcpy(void* to, const void* from, __SIZE_TYPE__ size) {
  for (__SIZE_TYPE__ i = 0; i < size; ++i) ((char*)to)[i] = ((const char*)from)[i];
  return to;
}

void* memset(void* to, int value, __SIZE_TYPE__ size) {
  for (__SIZE_TYPE__ i = 0; i < size; ++i) ((char*)to)[i] = (char)value;
  return to;
}

#if defined(__x86_64__)
// Windows grows a stack a page at a time, so a frame of rax bytes first touches each of its pages.
__attribute__((naked)) void ___chkstk_ms() {
  asm("push %rax; push %rcx; mov %rsp, %rcx\n"
      "1: sub $4096, %rcx; test %rax, (%rcx); sub $4096, %rax; jg 1b\n"
      "pop %rcx; pop %rax; ret");
}
#endif
}
#endif
