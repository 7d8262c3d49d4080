// What a robot on wheels publishes of its motion, as in idapbc_ros/_host/odometry.py, whose graph
// is odometry_numbers. No ROS is in this file.
#pragma once

#include <array>
#include <cmath>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "frames.hpp"
#include "health.hpp"

namespace IDAPBC_PACKAGE
{

using Pose = std::array<double, 7>;
using Limits = std::vector<std::pair<std::string, std::string>>;

struct Transform
{
  std::string parent, child;
  Pose pose;
};

struct Report
{
  std::string frame, child_frame, footprint;
  Pose pose;
  std::array<double, 6> twist;
  std::vector<double> pose_variances, twist_variances;
  std::array<double, 2> limited;
  bool with_limited;
  std::vector<Transform> transforms;
};

#if LAW_HAS_WHEELS

// Turn an odometry that is measured from the end of an earlier one into one that goes on from it.
inline void continue_from(const law_status & earlier, law_status & step)
{
  const double ahead = step.odometry[0], left = step.odometry[1], yaw = earlier.odometry[2];
  step.odometry[0] = earlier.odometry[0] + ahead * std::cos(yaw) - left * std::sin(yaw);
  step.odometry[1] = earlier.odometry[1] + ahead * std::sin(yaw) + left * std::cos(yaw);
  step.odometry[2] += yaw;
  step.yaw = std::remainder(step.odometry[2], 2 * std::acos(-1.0));
}

class Odometry
{
public:
  Odometry(const Settings & settings, const std::string & space) : settings_(settings), frames_(settings, space) {}

  // A new state's odometry, if publish_rate allows it. now is a steady clock in seconds.
  std::optional<Report> report(double now, const law_status & step)
  {
    if (now - reported_ < 1 / settings_.get<double>("publish_rate") - kTickPeriod / 2) return std::nullopt;
    reported_ = now;
    Report made;
    made.frame = frames_.odom, made.child_frame = frames_.child, made.footprint = frames_.footprint;
    made.pose_variances = settings_.get<std::vector<double>>("pose_covariance_diagonal");
    made.twist_variances = settings_.get<std::vector<double>>("twist_covariance_diagonal");
    made.with_limited = settings_.get<bool>("publish_limited_velocity");
    const law_parameters & given = settings_.step;
    const double multipliers[] = {
      given.left_wheel_radius_multiplier, given.right_wheel_radius_multiplier, given.wheel_separation_multiplier};
    const double state[] = {step.odometry[0], step.odometry[1], step.yaw, step.pitch};
    const double root_first = frames_.root_first;
    Pose upper, lower;
    odometry_numbers(
      state, step.velocity, step.limited_velocity, multipliers, frames_.link.data(), &root_first,
      made.pose.data(), made.twist.data(), made.limited.data(), upper.data(), lower.data());
    std::string first = frames_.footprint, second = frames_.root;
    if (frames_.root_first) std::swap(first, second);
    if (settings_.get<bool>("enable_odom_tf")) made.transforms.push_back({frames_.odom, first, upper});
    made.transforms.push_back({first, second, lower});
    return made;
  }

  // The keys and values of the limits, or nothing if they are as before.
  Limits new_limits(const law_status & step)
  {
    Limits limits;
    for (const auto & [key, text] : kLimits)
      limits.emplace_back(key, filled(text, {{"value", step.limits[limits.size()]}}));
    return std::exchange(limits_, limits) == limits ? Limits{} : limits;
  }

private:
  Settings settings_;
  Frames frames_;
  double reported_ = -HUGE_VAL;
  Limits limits_;
};

#else

struct Odometry
{
  Odometry(const Settings &, const std::string &) {}
  std::optional<Report> report(double, const law_status &) { return std::nullopt; }
  Limits new_limits(const law_status &) { return {}; }
};

#endif

}  // namespace IDAPBC_PACKAGE
