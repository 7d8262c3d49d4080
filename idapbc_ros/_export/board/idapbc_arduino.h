/* The board's loop, on Arduino's clock and a serial port. */
#ifndef IDAPBC_ARDUINO_H
#define IDAPBC_ARDUINO_H

#include <Arduino.h>

#include "idapbc_board.h"
#include "idapbc_pilot.h"
#include "idapbc_watchdog.h"

class IdapbcBoard {
 public:
  IdapbcBoard(void (*read_sensors)(idapbc_readings &), void (*write_drives)(const float *))
    : read_sensors_(read_sensors), write_drives_(write_drives)
  {
  }

  /* Only read and write, for a computer that runs the step. Call this last in setup(). */
  void begin() { start(nullptr, false); }

#if IDAPBC_HAS_STEP
  /* Run the step, at once or when ROS starts it. Return null, or the name of a parameter that is
   * out of range; the drives then get zero.
   */
  const char *begin(const IDAPBC_STEP(parameters) &parameters, bool wait_for_ros)
  {
    const char *const wrong = idapbc_pilot_init(&parameters);
    start(&idapbc_step_pilot, !wait_for_ros);
    return wrong;
  }
#endif

  /* Call this from loop(), as often as you can. */
  template <class Port> void poll(Port &port)
  {
    bool changed = idapbc_board_watch(&board_, micros());
    for (int waiting = port.available(); waiting > 0; waiting--)
      changed |= idapbc_board_receive(&board_, (uint8_t)port.read(), micros());
    if (changed) write_drives_(board_.command);

    idapbc_readings readings;
    const uint32_t now = micros();
    if (idapbc_board_begin_cycle(&board_, &readings, now)) {
      read_sensors_(readings);
      idapbc_board_decide(&board_, &readings, now);
      write_drives_(board_.command);
      idapbc_board_end_cycle(&board_, &readings, micros());
      idapbc_feed_watchdog();
    }
    send(port);
  }

 private:
  void start(const idapbc_pilot *pilot, bool alone)
  {
    idapbc_board_init(&board_, pilot, alone, micros());
    write_drives_(board_.command);
    idapbc_start_watchdog();
  }

  /* Never wait for a full port. Some ports always report no room, and are written to regardless. */
  template <class Port> void send(Port &port)
  {
    const int waiting = board_.outbox.length, room = port.availableForWrite();
    reports_room_ |= room > 0;
    const int count = reports_room_ && room < waiting ? room : waiting;
    if (count > 0) idapbc_link_sent(&board_.outbox, port.write(board_.outbox.bytes, count));
  }

  void (*read_sensors_)(idapbc_readings &);
  void (*write_drives_)(const float *);
  idapbc_board board_;
  bool reports_room_ = false;
};

#endif
