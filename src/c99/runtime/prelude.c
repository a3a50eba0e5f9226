/* ---- This file decides as `rid` does only if it computes as IEEE 754 says ---- */

/* A fused multiply-add rounds once where the set was checked with two roundings. These stand ahead of the headers,
   as they must hold for their inline functions too. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC optimize("fp-contract=off", "no-trapping-math")
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#else
#pragma STDC FP_CONTRACT OFF
#endif

#include <float.h>
#include <limits.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "build this file without -ffast-math, -Ofast and -ffinite-math-only: a broken value must stay NaN"
#endif
#if defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(__NO_SIGNED_ZEROS__)
#error "build this file without -funsafe-math-optimizations and its parts: they change results"
#endif
#if defined(FLT_EVAL_METHOD) && (FLT_EVAL_METHOD < 0 || FLT_EVAL_METHOD == 2)
#error "this compiler computes with more than 64 bits: on x86, build this file with -msse2 -mfpmath=sse"
#endif
#if FLT_RADIX != 2 || DBL_MANT_DIG != 53 || INT_MAX < 2147483647
#error "this file needs a double of 64 bits and an int of 32"
#endif
typedef char build_this_file_without_single_precision_constants[sizeof 0.1 == sizeof(double) ? 1 : -1];

/* Under -ffp-contract=fast, clang does not heed the pragma. */
#if defined(__clang__) && (defined(__FMA__) || defined(__FMA4__))
#define WITHOUT_FMA_INSTRUCTIONS
#pragma clang attribute push(__attribute__((target("no-fma,no-fma4"))), apply_to = function)
#endif

/* A hint for a short, hot loop. It is not worth the flash on a microcontroller. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8 && UINTPTR_MAX > UINT32_MAX
#define UNROLLED _Pragma("GCC unroll 32")
#else
#define UNROLLED
#endif

#define NOT_A_NUMBER ((double)NAN)
