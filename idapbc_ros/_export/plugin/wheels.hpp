// On wheels: the odometry's numbers, and which type cmd_vel has. No ROS is in this file.
#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "settings.hpp"

namespace IDAPBC_PACKAGE
{

// A place in m, the quaternion of its yaw, and the estimated speeds in m/s and rad/s.
struct Odometry
{
  double x, y, quaternion_z, quaternion_w, speed, turn_rate;
  std::string frame, child_frame;
  bool with_transform;
};

#if LAW_HAS_WHEELS
inline Odometry odometry_of(const law_status & step, const Settings & settings)
{
  const double yaw = step.odometry[2];
  return {
    step.odometry[0], step.odometry[1], std::sin(yaw / 2), std::cos(yaw / 2),
    step.velocity[0], step.velocity[1],
    settings.get<std::string>("odom_frame_id"), settings.get<std::string>("base_frame_id"),
    settings.get<bool>("enable_odom_tf")};
}

// Turn a pose (x, y, yaw) that is measured from start into one in the frame that start is in.
inline void continue_from(const double * start, double * pose)
{
  const double ahead = pose[0], left = pose[1];
  pose[0] = start[0] + ahead * std::cos(start[2]) - left * std::sin(start[2]);
  pose[1] = start[1] + ahead * std::sin(start[2]) + left * std::cos(start[2]);
  pose[2] += start[2];
}
#endif

// cmd_vel takes whichever of Twist and TwistStamped is being published on it.
class CommandType
{
public:
  bool stamped() const { return stamped_; }

  // Whether it is time to look at the publishers again. now is a steady clock in seconds.
  bool due(double now) const { return now - looked_ >= kLookingPeriod; }

  // Take the publishers' types, and return whether ours has changed to suit them.
  bool follow(double now, const std::vector<std::string> & types)
  {
    looked_ = now;
    const auto published = [&types](bool with_stamp) {
      const char * const type = with_stamp ? "geometry_msgs/msg/TwistStamped" : "geometry_msgs/msg/Twist";
      return std::find(types.begin(), types.end(), type) != types.end();
    };
    if (published(stamped_) || !published(!stamped_)) return false;
    stamped_ = !stamped_;
    return true;
  }

private:
  bool stamped_ = false;
  double looked_ = -HUGE_VAL;
};

}  // namespace IDAPBC_PACKAGE
