/* Runs the step on each of the host's readings, and answers with the command and what it cost. */
#include "law.h"
#include "machine.h"

static law_runner runner;

int main(void)
{
  law_parameters parameters;
  law_defaults(&parameters);
  parameters.engage = LAW_GENTLE;
  parameters.sensor_check = 1;
  parameters.swing_up = LAW_HAS_SWING_UP;
  law_init(&runner, &parameters);
  for (;;) {
    struct {
      law_real position[LAW_NUM_ENCODERS], imu[10], cmd_vel[2], moves, goal[LAW_NUM_JOINTS];
    } given;
    struct {
      law_real command[LAW_NUM_INPUTS], mode, instructions, stack;
    } answer;
    host_read(&given, sizeof given);
    const uint32_t began = instructions();
    if (given.moves > 0) law_move(&runner, given.goal);
#if LAW_HAS_WHEELS
    law_drive(&runner, given.cmd_vel[0], given.cmd_vel[1]);
#endif
#if LAW_HAS_IMU
    answer.mode = law_step_imu(&runner, given.position, 0, given.imu, 1 / LAW_RATE, answer.command);
#else
    answer.mode = law_step(&runner, given.position, 0, 1 / LAW_RATE, answer.command);
#endif
    answer.instructions = instructions() - began;
    answer.stack = stack_used();
    host_write(&answer, sizeof answer);
  }
}
