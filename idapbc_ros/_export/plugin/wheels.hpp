// On wheels: which type cmd_vel has. No ROS is in this file.
#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "settings.hpp"

namespace IDAPBC_PACKAGE
{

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
