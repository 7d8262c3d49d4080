// As much of Arduino as the library uses, on a clock that the test sets. See lockstep.cpp.
#pragma once
#include <math.h>
#include <stddef.h>
#include <stdint.h>

uint32_t micros();

struct SerialPort {
  void begin(unsigned long) {}
  int available();
  int read();
  int availableForWrite();
  size_t write(const uint8_t *bytes, size_t count);
  void print(const char *text);
  void println(const char *text) { print(text); }
};
extern SerialPort Serial;

// The rig, for the two functions that a user fills in.
extern float rig_sensors[], rig_drives[];
