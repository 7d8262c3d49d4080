#include "idapbc_pilot.h"

#if IDAPBC_HAS_STEP

#include <math.h>

typedef IDAPBC_STEP(real) real;

IDAPBC_STEP(runner) idapbc_runner;
static IDAPBC_STEP(parameters) own;
/* Why the computer's last order was refused, or zeros. */
static float refusal[4];

const char *idapbc_pilot_init(const IDAPBC_STEP(parameters) *parameters)
{
  own = *parameters;
  return IDAPBC_STEP(init)(&idapbc_runner, &own);
}

static void widen(real *to, const float *from, int count)
{
  for (int i = 0; i < count; i++) to[i] = (real)from[i];
}

/* Round toward zero, so that a command which was within its limits stays so. */
static void narrow(float *command, const real *from)
{
  for (int i = 0; i < IDAPBC_NUM_INPUTS; i++) {
    const float rounded = (float)from[i];
    const bool grew = from[i] > 0 ? (real)rounded > from[i] : (real)rounded < from[i];
    command[i] = grew ? nextafterf(rounded, 0) : rounded;
  }
}

/* A number that the computer only repeats keeps the digits that it has here. */
static real taken(float given, real present)
{
  return given == (float)present ? present : (real)given;
}

static int taken_whole(float given)
{
  return -32767 <= given && given <= 32767 ? (int)given : -1;
}

static bool start(const idapbc_word *words)
{
  IDAPBC_STEP(parameters) given = own;
#define REAL(member) given.member = taken((words++)->real, own.member);
#define WHOLE(member) given.member = taken_whole((words++)->real);
  IDAPBC_PARAMETERS(REAL, WHOLE)
#undef REAL
#undef WHOLE
  return !IDAPBC_STEP(init)(&idapbc_runner, &given);
}

static void parameters(idapbc_word *words)
{
#define NUMBER(member) (words++)->real = (float)own.member;
  IDAPBC_PARAMETERS(NUMBER, NUMBER)
#undef NUMBER
}

static void status(idapbc_word *words)
{
  IDAPBC_STEP(status) found;
  IDAPBC_STEP(inspect)(&idapbc_runner, &found);
  for (int i = 0; i < 4; i++) (words++)->real = refusal[i];
#define NUMBER(member) (words++)->real = (float)found.member;
  IDAPBC_STATUS(NUMBER)
#undef NUMBER
}

static void step(const idapbc_readings *readings, float dt, float *command)
{
  real q[IDAPBC_NUM_ENCODERS], qd[IDAPBC_NUM_ENCODERS], wanted[IDAPBC_NUM_INPUTS];
  widen(q, readings->position, IDAPBC_NUM_ENCODERS);
  widen(qd, readings->velocity, IDAPBC_NUM_ENCODERS);
#if IDAPBC_HAS_IMU
  real imu[10];
  widen(imu, readings->orientation, 4);
  widen(imu + 4, readings->gyro, 3);
  widen(imu + 7, readings->accelerometer, 3);
  IDAPBC_STEP(step_imu)(&idapbc_runner, q, qd, readings->imu_is_new ? imu : 0, (real)dt, wanted);
#else
  IDAPBC_STEP(step)(&idapbc_runner, q, qd, (real)dt, wanted);
#endif
  narrow(command, wanted);
}

static void halt(float *command)
{
  real safe[IDAPBC_NUM_INPUTS];
  IDAPBC_STEP(halt)(&idapbc_runner, safe);
  narrow(command, safe);
}

/* Return 0, or -1 for a refusal. */
static int obey(int what, const idapbc_word *words)
{
  real positions[IDAPBC_NUM_JOINTS];
  for (int i = 0; i < IDAPBC_NUM_JOINTS; i++)
    positions[i] = words[1 + i].real < IDAPBC_UNNAMED ? (real)words[1 + i].real : (real)NAN;
  if (what == IDAPBC_ORDER_GLIDE) return IDAPBC_STEP(glide)(&idapbc_runner, positions);
  if (what == IDAPBC_ORDER_MOVE) return IDAPBC_STEP(move)(&idapbc_runner, positions);
  if (what == IDAPBC_ORDER_GO) return IDAPBC_STEP(go)(&idapbc_runner, taken_whole(words[0].real));
  if (what == IDAPBC_ORDER_STOP) IDAPBC_STEP(stop)(&idapbc_runner);
  if (what == IDAPBC_ORDER_RESET) IDAPBC_STEP(reset)(&idapbc_runner);
  if (what == IDAPBC_ORDER_REST) IDAPBC_STEP(rest)(&idapbc_runner);
  return 0;
}

static void order(int what, const idapbc_word *words)
{
  IDAPBC_STEP(reason) why = {0, 0, 0, 0, 0};
  if (obey(what, words)) why = IDAPBC_STEP(refusal)(&idapbc_runner, 0, 0);
  refusal[0] = (float)why.code, refusal[1] = (float)why.joint;
  refusal[2] = (float)why.value, refusal[3] = (float)why.bound;
}

static void drive(float speed, float turn_rate)
{
#if IDAPBC_HAS_WHEELS
  IDAPBC_STEP(drive)(&idapbc_runner, (real)speed, (real)turn_rate);
#else
  (void)speed, (void)turn_rate;
#endif
}

const idapbc_pilot idapbc_step_pilot = {start, step, halt, order, drive, parameters, status};

#endif
