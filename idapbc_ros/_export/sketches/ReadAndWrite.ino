// The board only reads and writes, and the computer runs the step. Any board will do.
// Fill in the two functions, and then:
//   ros2 launch idapbc_ros serial.launch.py controller:=FILE port:=PORT
// The board gives the safe command by itself when commands stop.
#include <${prefix}_board.h>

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
  board.begin();
}

void loop()
{
  board.poll(Serial);
}
