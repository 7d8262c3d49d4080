// The two functions for a stepper on a step and direction driver, under the AccelStepper library,
// with the pendulum's encoder under the Encoder library. They serve the example Balance just as well.
//
// The command is a speed, so the spec should give the motor  command: velocity  under 'drives',
// and a 'velocity_limits'. Change the pins and the sizes to your own.
#include <${prefix}_board.h>
#include <AccelStepper.h>
#include <Encoder.h>

// Places in readings.position.
const int MOTOR = $driven, PENDULUM = $passive;
// Steps in one metre or radian of the joint, and counts in one turn of the pendulum.
const float STEPS_PER_UNIT = 5000;
const long COUNTS_PER_TURN = 2400;

AccelStepper stepper(AccelStepper::DRIVER, 5, 6);
Encoder pendulum_encoder(2, 3);

// The stepper's position is its own count of steps, so a step that it misses goes unseen.
void read_sensors(idapbc_readings &readings)
{
  readings.position[MOTOR] = stepper.currentPosition() / STEPS_PER_UNIT;
  const long count = pendulum_encoder.read() % COUNTS_PER_TURN;
  readings.position[PENDULUM] = count * (float)(TWO_PI / COUNTS_PER_TURN);
}

void write_drives(const float *command)
{
  stepper.setSpeed(command[0] * STEPS_PER_UNIT);
}

IdapbcBoard board(read_sensors, write_drives);

void setup()
{
  Serial.begin(IDAPBC_BAUD);
  stepper.setMaxSpeed(20000);
  board.begin();
}

// AccelStepper makes at most one step in each pass, and none while poll() works. For more than a
// few thousand steps a second, or with the step on this board, make the pulses with a timer.
void loop()
{
  stepper.runSpeed();
  board.poll(Serial);
}
