/* SIMD doubles, with every operation that a law's graph can hold. Needs GCC or Clang. */
#include <math.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double V __attribute__((vector_size(8 * LANES)));
typedef long long Bits __attribute__((vector_size(8 * LANES)));
#define K(x) ((x) - (V){0})
#define FAST static inline __attribute__((always_inline, unused))
#define CALLED static __attribute__((noinline, unused))

FAST V v_pick(Bits mask, V yes, V no) { return (V)((mask & (Bits)yes) | (~mask & (Bits)no)); }
FAST V v_truth(Bits mask) { return (V)(mask & (Bits)K(1.0)); }
FAST V v_lt(V a, V b) { return v_truth((Bits)(a < b)); }
FAST V v_le(V a, V b) { return v_truth((Bits)(a <= b)); }
FAST V v_eq(V a, V b) { return v_truth((Bits)(a == b)); }
FAST V v_ne(V a, V b) { return v_truth((Bits)(a != b)); }
FAST V v_not(V a) { return v_eq(a, K(0.0)); }
FAST V v_and(V a, V b) { return v_ne(a, K(0.0)) * v_ne(b, K(0.0)); }
FAST V v_or(V a, V b) { return 1.0 - v_not(a) * v_not(b); }
FAST V v_if_else_zero(V a, V b) { return (V)((Bits)(a != K(0.0)) & (Bits)b); }
FAST V v_sign(V a) { return v_pick((Bits)(a != a), a, v_lt(K(0.0), a) - v_lt(a, K(0.0))); }
FAST V v_fabs(V a) { return (V)((Bits)a & ~(Bits)K(-0.0)); }
FAST V v_fmin(V a, V b) { return v_pick((Bits)(a < b) | (Bits)(b != b), a, b); }
FAST V v_fmax(V a, V b) { return v_pick((Bits)(a > b) | (Bits)(b != b), a, b); }

FAST int v_any(Bits mask)
{
  long long any = 0;
#ifdef __AVX512DQ__
  unsigned char bits;
  __asm__("vpmovq2m %1, %0" : "=k"(bits) : "v"(mask));
  any = bits;
#else
  for (int i = 0; i < LANES; i++) any |= mask[i];
#endif
  return any != 0;
}

#define EACH(name) \
  CALLED V v_##name(V a) { for (int i = 0; i < LANES; i++) a[i] = name(a[i]); return a; }
#define EACH_PAIR(name) \
  CALLED V v_##name(V a, V b) { for (int i = 0; i < LANES; i++) a[i] = name(a[i], b[i]); return a; }
EACH(log) EACH(tan) EACH(asin) EACH(acos) EACH(atan)
EACH(sinh) EACH(cosh) EACH(tanh) EACH(asinh) EACH(acosh) EACH(atanh)
EACH_PAIR(pow) EACH_PAIR(atan2)

#ifdef __AVX2__
FAST V v_sqrt(V a) { __asm__("vsqrtpd %0, %0" : "+v"(a)); return a; }
#else
EACH(sqrt)
#endif

#ifndef ROUGH
EACH(floor) EACH(sin) EACH(cos) EACH(exp)
#else
/* libm has no portable vector sin, cos or exp, and they dominate a law's cost. Each is reduced to
   a short interval and summed as a Taylor series, to the last bit or two. Adding ROUND leaves the
   nearest integer in the low bits. The two-part constants keep the reduction exact. */
#define ROUND 6755399441055744.0

FAST V v_floor(V x)
{
  const V nearest = (x + ROUND) - ROUND;
  return nearest - v_lt(x, nearest);
}

FAST V v_sine_of_rest(V x, V half_turns, Bits odd)
{
  const V r = (x - half_turns * 3.14159265346825122833) - half_turns * 1.2154201013012384e-10;
  const V s = r * r, s2 = s * s, s4 = s2 * s2;
  const V low = (-1 / 6. + s * (1 / 120.)) + s2 * (-1 / 5040. + s * (1 / 362880.));
  const V mid = (-1 / 39916800. + s * (1 / 6227020800.))
    + s2 * (-1 / 1307674368000. + s * (1 / 355687428096000.));
  const V high = -1 / 121645100408832000. + s * (1 / 51090942171709440000.);
  return (V)((Bits)(r + r * s * (low + s4 * (mid + s4 * high))) ^ (-(odd & 1) & (Bits)K(-0.0)));
}

CALLED V v_sin(V x)
{
  const V k = x * 0.3183098861837907 + ROUND;
  return v_sine_of_rest(x, k - ROUND, (Bits)k);
}

CALLED V v_cos(V x)
{
  const V k = (x * 0.3183098861837907 + 0.5) + ROUND;
  return v_sine_of_rest(x, (k - ROUND) - 0.5, (Bits)k);
}

CALLED V v_exp(V x)
{
  const V k = x * 1.4426950408889634 + ROUND, n = k - ROUND;
  const V r = (x - n * 6.93147180369123816490e-01) - n * 1.90821492927058770002e-10;
  const V r2 = r * r, r4 = r2 * r2;
  const V low = (1 / 2. + r * (1 / 6.)) + r2 * (1 / 24. + r * (1 / 120.));
  const V mid = (1 / 720. + r * (1 / 5040.)) + r2 * (1 / 40320. + r * (1 / 362880.));
  const V high = (1 / 3628800. + r * (1 / 39916800.)) + r2 * (1 / 479001600. + r * (1 / 6227020800.));
  const V value = (1.0 + (r + r2 * (low + r4 * (mid + r4 * high)))) * (V)((((Bits)k + 1023) & 2047) << 52);
  return v_pick((Bits)(x > K(709.0)), K(HUGE_VAL), v_pick((Bits)(x < K(-708.0)), K(0.0), value));
}
#endif
