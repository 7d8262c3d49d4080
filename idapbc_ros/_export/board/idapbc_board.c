#include "idapbc_board.h"

#include <float.h>
#include <math.h>
#include <string.h>

#ifdef __FAST_MATH__
#error "-ffast-math removes the guards against NaN"
#endif

enum { INPUTS = IDAPBC_NUM_INPUTS, ENCODERS = IDAPBC_NUM_ENCODERS };
/* A start or a stop counts only if it answers a stamp that is younger than this. */
static const uint32_t OLDEST_START = 500000ul;
static const float LONGEST_TIMEOUT = 60.0f;

void idapbc_board_init(idapbc_board *board, const idapbc_pilot *pilot, bool alone, uint32_t now)
{
  memset(board, 0, sizeof *board);
  board->pilot = pilot;
  board->role = pilot && alone ? IDAPBC_BOARD : IDAPBC_NOBODY;
  board->cycle_due = now;
  board->cycle_began = now - IDAPBC_PERIOD;
  board->hello_sent = now - IDAPBC_HELLO_PERIOD;
  /* A zero ends whatever the port carried before, such as a boot loader's words. */
  board->outbox.length = 1;
}

static void let_go(idapbc_board *board)
{
  board->heard = false;
  if (board->role == IDAPBC_BOARD) board->pilot->halt(board->command);
  else memcpy(board->command, board->safe, sizeof board->command);
}

bool idapbc_board_watch(idapbc_board *board, uint32_t now)
{
  if (!board->heard || now - board->answered <= board->timeout) return false;
  board->timeouts++;
  let_go(board);
  return true;
}

/* ---- The computer's frames ---- */

static bool all_finite(const idapbc_word *words, int count)
{
  for (int i = 0; i < count; i++)
    if (!(-FLT_MAX <= words[i].real && words[i].real <= FLT_MAX)) return false;
  return true;
}

/* Return the number of words that a frame of this kind has, or -1 if this board takes none. */
static int words_of(const idapbc_board *board, uint8_t kind)
{
  switch (kind) {
    case IDAPBC_KIND_START_RELAY: return 1 + 3 * INPUTS;
    case IDAPBC_KIND_START_STEP: return board->pilot ? 1 + IDAPBC_NUM_PARAMETERS : -1;
    case IDAPBC_KIND_COMMAND: return INPUTS;
    case IDAPBC_KIND_ORDER: return 3 + IDAPBC_NUM_JOINTS;
    case IDAPBC_KIND_DRIVE: return 2;
    case IDAPBC_KIND_STOP: return 0;
    default: return -1;
  }
}

static void start_relay(idapbc_board *board, const idapbc_word *words)
{
  for (int i = 0; i < INPUTS; i++) {
    board->command[i] = board->safe[i] = words[i].real;
    board->lowest[i] = words[INPUTS + i].real;
    board->highest[i] = words[2 * INPUTS + i].real;
  }
  board->role = IDAPBC_COMPUTER;
}

static void start(idapbc_board *board, const idapbc_frame *frame, uint32_t now)
{
  const float timeout = frame->words[0].real;
  if (frame->session == board->session || !frame->session) return;
  if (!(0 < timeout && timeout <= LONGEST_TIMEOUT)) return;
  let_go(board);
  if (frame->kind == IDAPBC_KIND_START_RELAY) start_relay(board, frame->words + 1);
  else if (board->pilot->start(frame->words + 1)) board->role = IDAPBC_BOARD;
  else return;
  board->session = frame->session;
  board->received = frame->count;
  board->timeout = (uint32_t)(timeout * 1e6f);
  board->heard = board->role == IDAPBC_BOARD;
  board->answered = now;
  board->last_order = 0;
}

static void take_command(idapbc_board *board, const idapbc_word *words)
{
  for (int i = 0; i < INPUTS; i++) {
    const float wanted = words[i].real, lowest = board->lowest[i], highest = board->highest[i];
    board->command[i] = wanted < lowest ? lowest : wanted > highest ? highest : wanted;
  }
}

/* An order is sent again until a status shows its number, and is carried out once. */
static void take_order(idapbc_board *board, const idapbc_word *words)
{
  const float number = words[0].real, what = words[1].real;
  if (number == board->last_order || !(0 < what && what < 256)) return;
  board->last_order = number;
  board->pilot->order((int)what, words + 2);
}

/* Whether a frame is of this session, answers a recent stamp, and is newer than the last. */
static bool is_fresh(const idapbc_board *board, const idapbc_frame *frame, uint32_t now)
{
  const uint16_t ahead = (uint16_t)(frame->count - board->received);
  return board->session && frame->session == board->session &&
    now - frame->stamp <= board->timeout && (!board->heard || (0 < ahead && ahead < 0x8000u));
}

static void take_news(idapbc_board *board, const idapbc_frame *frame, uint32_t now)
{
  const idapbc_role role = frame->kind == IDAPBC_KIND_COMMAND ? IDAPBC_COMPUTER : IDAPBC_BOARD;
  if (role != board->role || !is_fresh(board, frame, now)) {
    board->stale++;
    return;
  }
  board->heard = true;
  board->received = frame->count;
  board->answered = frame->stamp;
  if (frame->kind == IDAPBC_KIND_COMMAND) take_command(board, frame->words);
  else if (frame->kind == IDAPBC_KIND_ORDER) take_order(board, frame->words);
  else board->pilot->drive(frame->words[0].real, frame->words[1].real);
}

bool idapbc_board_receive(idapbc_board *board, uint8_t byte, uint32_t now)
{
  const idapbc_frame *const frame = &board->reader.frame;
  const int words = idapbc_link_read(&board->reader, byte);
  if (words == IDAPBC_UNFINISHED) return false;
  if (words < 0 || words != words_of(board, frame->kind) || !all_finite(frame->words, words)) {
    board->damaged++;
    return false;
  }
  const bool starts = frame->kind == IDAPBC_KIND_START_RELAY || frame->kind == IDAPBC_KIND_START_STEP;
  if (!starts && frame->kind != IDAPBC_KIND_STOP) take_news(board, frame, now);
  else if (now - frame->stamp > OLDEST_START) board->stale++;
  else if (starts) start(board, frame, now);
  else let_go(board);
  return true;
}

/* ---- The cycle ---- */

bool idapbc_board_begin_cycle(idapbc_board *board, idapbc_readings *readings, uint32_t now)
{
  const uint32_t overdue = now - board->cycle_due;
  if (overdue >= 0x80000000ul) return false;
  board->late += overdue >= IDAPBC_PERIOD;
  board->cycle_due = (overdue >= IDAPBC_PERIOD ? now : board->cycle_due) + IDAPBC_PERIOD;
  memset(readings, 0, sizeof *readings);
  for (int i = 0; i < ENCODERS; i++) readings->position[i] = readings->velocity[i] = NAN;
  return true;
}

void idapbc_board_decide(idapbc_board *board, const idapbc_readings *readings, uint32_t now)
{
  const float dt = (float)(now - board->cycle_began) * 1e-6f;
  board->cycle_began = now;
  if (board->role == IDAPBC_BOARD) board->pilot->step(readings, dt, board->command);
}

static bool post(idapbc_board *board, idapbc_frame *frame, uint8_t kind, int words)
{
  frame->kind = kind;
  frame->session = board->session;
  frame->count = board->sent;
  frame->stamp = board->cycle_began;
  if (!idapbc_link_write(&board->outbox, frame, words)) return false;
  board->sent++;
  return true;
}

static int put(idapbc_frame *frame, int at, const float *numbers, int count)
{
  for (int i = 0; i < count; i++) frame->words[at + i].real = numbers[i];
  return at + count;
}

static bool post_hello(idapbc_board *board, idapbc_frame *frame)
{
  const uint32_t words[] = {
    IDAPBC_VERSION, IDAPBC_RIG, board->pilot ? IDAPBC_CONTROLLER : 0,
    board->damaged, board->stale, board->timeouts, board->dropped, board->late};
  memcpy(frame->words, words, sizeof words);
  if (!post(board, frame, IDAPBC_KIND_HELLO, sizeof words / sizeof *words)) return false;
  board->hello_sent = board->cycle_began;
  board->parameters_due = board->pilot && board->role != IDAPBC_COMPUTER && !board->heard;
  return true;
}

static bool post_parameters(idapbc_board *board, idapbc_frame *frame)
{
  board->pilot->parameters(frame->words);
  board->parameters_due = !post(board, frame, IDAPBC_KIND_PARAMETERS, IDAPBC_NUM_PARAMETERS);
  return !board->parameters_due;
}

static bool post_status(idapbc_board *board, idapbc_frame *frame)
{
  const float steps = (float)board->steps;
  const float own[] = {board->last_order, steps, (float)board->busy / steps, (float)board->longest};
  board->pilot->status(frame->words + put(frame, 0, own, sizeof own / sizeof *own));
  if (!post(board, frame, IDAPBC_KIND_STATUS, IDAPBC_STATUS_WORDS)) return false;
  board->status_sent = board->cycle_began;
  board->steps = board->busy = board->longest = 0;
  return true;
}

static bool post_readings(idapbc_board *board, idapbc_frame *frame, const idapbc_readings *readings)
{
  int words = put(frame, 0, readings->position, ENCODERS);
  words = put(frame, words, readings->velocity, ENCODERS);
#if IDAPBC_HAS_IMU
  if (readings->imu_is_new) {
    words = put(frame, words, readings->orientation, 4);
    words = put(frame, words, readings->gyro, 3);
    words = put(frame, words, readings->accelerometer, 3);
  }
#endif
  return post(board, frame, IDAPBC_KIND_READINGS, words);
}

void idapbc_board_end_cycle(idapbc_board *board, const idapbc_readings *readings, uint32_t now)
{
  const uint32_t began = board->cycle_began, took = now - began;
  idapbc_frame frame;
  board->steps++;
  board->busy += took;
  if (took > board->longest) board->longest = took;
  /* A rare frame that finds no room holds back the readings, so that a slow port still gets it. */
  bool room = true;
  if (began - board->hello_sent >= IDAPBC_HELLO_PERIOD) room = post_hello(board, &frame);
  else if (board->parameters_due) room = post_parameters(board, &frame);
  const bool stepping = board->role == IDAPBC_BOARD && board->session;
  if (room && stepping && began - board->status_sent >= IDAPBC_STATUS_PERIOD)
    room = post_status(board, &frame);
  if (!room || !post_readings(board, &frame, readings)) board->dropped++;
}
