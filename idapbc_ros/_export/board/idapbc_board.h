/* A board's work, with no hardware in it: keeping the rate, talking to the computer, and deciding
 * what the drives get. idapbc_arduino.h shows the order of the calls. Times are in microseconds,
 * and may wrap.
 */
#ifndef IDAPBC_BOARD_H
#define IDAPBC_BOARD_H

#include "idapbc_link.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What the sensors read. Each position and velocity starts out as NaN, and the rest as zero. */
typedef struct {
  float position[IDAPBC_NUM_ENCODERS];
  float velocity[IDAPBC_NUM_ENCODERS];
#if IDAPBC_HAS_IMU
  /* Set imu_is_new with each new sample. A quaternion (x, y, z, w) of zeros means none. */
  bool imu_is_new;
  float orientation[4], gyro[3], accelerometer[3];
#endif
} idapbc_readings;

/* The control step, behind pointers, so that a board which only reads and writes links none. */
typedef struct {
  /* Start again with the computer's parameters. Return whether they are in range. */
  bool (*start)(const idapbc_word *parameters);
  void (*step)(const idapbc_readings *readings, float dt, float *command);
  void (*halt)(float *command);
  /* The words are a pose, and then a position for each joint. */
  void (*order)(int what, const idapbc_word *words);
  void (*drive)(float speed, float turn_rate);
  /* These fill in the sketch's own parameters, and the last refusal with the status. */
  void (*parameters)(idapbc_word *words);
  void (*status)(idapbc_word *words);
} idapbc_pilot;

/* Who decides on the command. */
typedef enum { IDAPBC_NOBODY, IDAPBC_COMPUTER, IDAPBC_BOARD } idapbc_role;

/* Only command and outbox are for the caller. */
typedef struct {
  float command[IDAPBC_NUM_INPUTS];
  idapbc_outbox outbox;

  const idapbc_pilot *pilot;
  idapbc_role role;
  idapbc_reader reader;
  uint8_t session;
  uint16_t sent, received;
  /* Whether the computer is being heard, the stamp that it last answered, and how long that lasts. */
  bool heard;
  uint32_t answered, timeout;
  float safe[IDAPBC_NUM_INPUTS], lowest[IDAPBC_NUM_INPUTS], highest[IDAPBC_NUM_INPUTS];
  float last_order;
  /* When the present cycle began, when the next is due, and when these frames were last sent. */
  uint32_t cycle_began, cycle_due, hello_sent, status_sent;
  bool parameters_due;
  /* The cycles since the last status, their time in all, and the longest. */
  uint32_t steps, busy, longest;
  uint32_t damaged, stale, timeouts, dropped, late;
} idapbc_board;

/* pilot may be null. With one, the step runs alone at once, or else waits for the computer. */
void idapbc_board_init(idapbc_board *board, const idapbc_pilot *pilot, bool alone, uint32_t now);

/* Take in a byte from the port. Return whether the command may have changed. */
bool idapbc_board_receive(idapbc_board *board, uint8_t byte, uint32_t now);

/* Give the safe command if the computer has gone quiet, and return whether it has just done so. */
bool idapbc_board_watch(idapbc_board *board, uint32_t now);

/* If a cycle is due, begin it: clear the readings, and return true. Then call the next two. */
bool idapbc_board_begin_cycle(idapbc_board *board, idapbc_readings *readings, uint32_t now);

/* Run the step, if that is the board's to do. */
void idapbc_board_decide(idapbc_board *board, const idapbc_readings *readings, uint32_t now);

/* Put the cycle's frames in the outbox. */
void idapbc_board_end_cycle(idapbc_board *board, const idapbc_readings *readings, uint32_t now);

#ifdef __cplusplus
}
#endif

#endif
