/* Hints to the compiler, and limits that need no call to the C library. */
#ifndef SG_INLINE_H
#define SG_INLINE_H

#if defined(_MSC_VER) && !defined(__clang__)
#define INLINE static __forceinline
#define INDEPENDENT __pragma(loop(ivdep))
#elif defined(__clang__)
#define INLINE static inline __attribute__((always_inline))
#pragma clang diagnostic ignored "-Wpass-failed" /* a loop that it unrolls instead is fine */
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INLINE static inline __attribute__((always_inline))
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

/* These keep a NaN in x. */
INLINE double at_most(double x, double limit) { return limit < x ? limit : x; }
INLINE double at_least(double x, double limit) { return limit > x ? limit : x; }
INLINE double clamp(double x, double limit) { return at_least(at_most(x, limit), -limit); }

#endif
