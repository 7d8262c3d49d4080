// The board runs the step at $rate Hz, under a watchdog. It needs a floating-point unit.
// Fill in the two functions. To watch it and give it orders from ROS:
//   ros2 launch idapbc_ros serial.launch.py controller:=FILE port:=PORT
#include <${prefix}_board.h>

#if !IDAPBC_HAS_STEP
#error "this board is too small for the step: use the example ReadAndWrite"
#endif

// Whether the drives stay off until ROS starts the step. If false, it starts at power-up.
const bool wait_for_ros = false;

void read_sensors(idapbc_readings &readings)
{
$reading
}

void write_drives(const float *command)
{
$writing
}

IdapbcBoard board(read_sensors, write_drives);

void setup()
{
  Serial.begin(IDAPBC_BAUD);
  // Set up your sensors and drives here.

  // ${prefix}.h lists the parameters. Put your rig's signs, scales and offsets here.
  ${prefix}_parameters parameters;
  ${prefix}_defaults(&parameters);
  parameters.engage = ${upper}_GENTLE;
  parameters.latch = 1;
  parameters.sensor_check = 1;
  parameters.move_speed = 0.3f;
  parameters.swing_up = 0;
  if (const char *wrong = board.begin(parameters, wait_for_ros)) {
    Serial.print("this parameter is out of range: ");
    Serial.println(wrong);
  }
}

void loop()
{
  board.poll(Serial);
}
