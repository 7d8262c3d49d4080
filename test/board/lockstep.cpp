// Runs a sketch one tick at a time, on the emulated Cortex-M4F or as a plain process. Each tick's
// time and sensors come on the standard input. The serial port is the UART, or else a socket.
#include "Arduino.h"
#include "idapbc_rig.h"

#ifdef __arm__
#include "machine.h"
#else
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
static const int wire = atoi(getenv("WIRE"));
// A socket holds only a few hundred separate writes, so each tick's bytes go together.
static FILE *const outgoing = fdopen(wire, "w");
static void host_read(void *data, size_t size) { if (!fread(data, size, 1, stdin)) exit(0); }
static void host_write(const void *data, size_t size) { fwrite(data, size, 1, stdout), fflush(nullptr); }
static uint8_t uart_read() { uint8_t byte; if (read(wire, &byte, 1) != 1) exit(1); return byte; }
static void uart_write(uint8_t byte) { fputc(byte, outgoing); }
#endif

void setup();
void loop();

SerialPort Serial;
float rig_sensors[IDAPBC_NUM_ENCODERS + 10], rig_drives[IDAPBC_NUM_INPUTS];
static struct { uint32_t micros, incoming, room; } given;
static struct { uint32_t sent, watchdog_started, feeds; } done;

uint32_t micros() { return given.micros; }
void idapbc_start_watchdog() { done.watchdog_started = 1; }
void idapbc_feed_watchdog() { done.feeds++; }
int SerialPort::available() { return given.incoming; }
int SerialPort::read() { return given.incoming--, uart_read(); }
int SerialPort::availableForWrite() { return given.room > done.sent ? given.room - done.sent : 0; }

size_t SerialPort::write(const uint8_t *bytes, size_t count)
{
  for (size_t i = 0; i < count; i++) uart_write(bytes[i]);
  done.sent += count;
  return count;
}

void SerialPort::print(const char *text)
{
  while (*text) write((const uint8_t *)text++, 1);
}

int main()
{
  for (bool first = true;; first = false) {
    host_read(&given, sizeof given);
    host_read(rig_sensors, sizeof rig_sensors);
    done.sent = 0;
    if (first) setup();
    loop();
    loop();
    host_write(&done, sizeof done);
    host_write(rig_drives, sizeof rig_drives);
  }
}
