// The two functions for a brushless motor under the SimpleFOC library, with an encoder on the motor
// and another on the pendulum. They serve the example Balance just as well.
//
// The command is a voltage, so the spec should give the motor  command: voltage  under 'drives'.
// Change the pins, the pole pairs, the supply and the counts to your own.
#include <${prefix}_board.h>
#include <SimpleFOC.h>

// Places in readings.position.
const int MOTOR = $driven, PENDULUM = $passive;

BLDCMotor motor(11);
BLDCDriver3PWM driver(9, 5, 6, 8);
Encoder motor_encoder(2, 3, 500);
Encoder pendulum_encoder(A0, A1, 600);

// A count of turns would lose its digits in a float, so give each angle within its turn.
void read_sensors(idapbc_readings &readings)
{
  pendulum_encoder.update();
  readings.position[MOTOR] = motor_encoder.getMechanicalAngle();
  readings.position[PENDULUM] = pendulum_encoder.getMechanicalAngle();
}

void write_drives(const float *command)
{
  motor.move(command[0]);
}

IdapbcBoard board(read_sensors, write_drives);

void setup()
{
  Serial.begin(IDAPBC_BAUD);
  // All four pins must be able to interrupt. An Uno has only two such pins.
  motor_encoder.init();
  motor_encoder.enableInterrupts([] { motor_encoder.handleA(); }, [] { motor_encoder.handleB(); });
  pendulum_encoder.init();
  pendulum_encoder.enableInterrupts(
    [] { pendulum_encoder.handleA(); }, [] { pendulum_encoder.handleB(); });

  driver.voltage_power_supply = 12;
  driver.init();
  motor.linkDriver(&driver);
  motor.linkSensor(&motor_encoder);
  motor.torque_controller = TorqueControlType::voltage;
  motor.controller = MotionControlType::torque;
  motor.init();
  motor.initFOC();  // This turns the motor a little, and takes too long for the watchdog.
  board.begin();
}

void loop()
{
  motor.loopFOC();
  board.poll(Serial);
}
