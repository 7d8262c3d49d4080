/* Arithmetic in single precision. A small board's libm takes two or three times as long over each
 * of these, and thousands of instructions over the sine of a large angle.
 */
#include <stdint.h>

#ifdef __GNUC__
#define IDAPBC_SHORT __attribute__((unused)) static inline
#define IDAPBC_LONG __attribute__((unused, noinline)) static
#else
#define IDAPBC_SHORT static inline
#define IDAPBC_LONG static inline
#endif

/* A Cortex-M's instructions reach only so far from a pointer, so the compiler must keep several. */
IDAPBC_SHORT float *page(float *start)
{
#ifdef __GNUC__
  __asm__("" : "+r"(start));
#endif
  return start;
}

IDAPBC_SHORT float f_fmin(float a, float b) { return a < b || b != b ? a : b; }
IDAPBC_SHORT float f_fmax(float a, float b) { return a > b || b != b ? a : b; }

IDAPBC_LONG float f_floor(float x)
{
  if (!(fabsf(x) < 1e7f)) return x;
  const float whole = (float)(long)x;
  return whole > x ? whole - 1.0f : whole;
}

typedef struct { float sin, cos; } f_pair;

/* Taylor's series, within an eighth of a turn. */
IDAPBC_SHORT f_pair near_zero(float x)
{
  const float s = x * x;
  return (f_pair){
    x + x * s * (-1.0f / 6 + s * (1.0f / 120 + s * (-1.0f / 5040 + s * (1.0f / 362880)))),
    1.0f + s * (-0.5f + s * (1.0f / 24 + s * (-1.0f / 720 + s * (1.0f / 40320))))};
}

/* Beyond 50,000 radians, x has too few digits left to be an angle. */
IDAPBC_LONG f_pair f_sincos(float x)
{
  if (fabsf(x) < 0.785f) return near_zero(x);
  if (!(fabsf(x) < 5e4f)) return (f_pair){x - x, x - x + 1.0f};
  const long quarters = (long)(x * 0.636619772f + 32768.5f);
  const float k = (float)(quarters - 32768);
  /* The first part of pi / 2 has so few digits that its multiples are exact. */
  const f_pair part = near_zero(x - k * 1.5703125f - k * 4.83826795e-4f);
  const f_pair turned = quarters & 1 ? (f_pair){part.cos, -part.sin} : part;
  return quarters & 2 ? (f_pair){-turned.sin, -turned.cos} : turned;
}

IDAPBC_SHORT float small_exp(float x)
{
  const float tail = 1.0f / 24 + x * (1.0f / 120 + x * (1.0f / 720 + x * (1.0f / 5040)));
  return 1.0f + x * (1.0f + x * (0.5f + x * (1.0f / 6 + x * tail)));
}

/* 2^k exp(x - k ln 2). */
IDAPBC_LONG float f_exp(float x)
{
  if (fabsf(x) < 0.346f) return small_exp(x);
  if (!(fabsf(x) < 87.0f)) return x < 0.0f ? 0.0f : x + HUGE_VALF;
  const long exponent = (long)(x * 1.44269504f + 127.5f);
  const float k = (float)(exponent - 127);
  const union { uint32_t bits; float value; } power = {(uint32_t)exponent << 23};
  return power.value * small_exp(x - k * 0.693359375f + k * 2.12194440e-4f);
}
