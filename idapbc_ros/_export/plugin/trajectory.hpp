// Reading a JointTrajectory. Its type is a template argument, so that no ROS is in this file.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "courier.hpp"

namespace IDAPBC_PACKAGE
{

// Finite positions for some joints of the robot, at times that rise from the stamp.
struct Trajectory
{
  double stamp = 0;
  std::vector<double> times;
  std::vector<Positions> points;

  bool is_move() const { return times.size() == 1 && times[0] == 0; }
};

template <class Time>
double seconds_in(const Time & time)
{
  return time.sec + 1e-9 * time.nanosec;
}

inline std::size_t joint_index(const std::string & name)
{
  std::string joints;
  for (std::size_t i = 0; i < LAW_NUM_JOINTS; i++) {
    if (name == law_joint_names[i]) return i;
    joints += (i ? ", " : "") + std::string(law_joint_names[i]);
  }
  throw Refused{filled(kUnknownJoint, {{"name", name.substr(0, 1000)}, {"joints", joints}}), kInvalidJoints};
}

inline std::vector<std::size_t> joint_indices(const std::vector<std::string> & names)
{
  if (names.empty()) throw Refused{kNoJoints, kInvalidJoints};
  std::vector<std::size_t> joints;
  for (const auto & name : names) {
    const std::size_t joint = joint_index(name);
    if (std::count(joints.begin(), joints.end(), joint))
      throw Refused{filled(kRepeatedJoint, {{"name", name}}), kInvalidJoints};
    joints.push_back(joint);
  }
  return joints;
}

// All of a point's lists but its positions may be empty, and are only checked.
template <class Point>
void check_lists(const Point & point, double place, std::size_t width)
{
  const std::pair<const char *, const decltype(point.positions) *> lists[] = {
    {"positions", &point.positions}, {"velocities", &point.velocities},
    {"accelerations", &point.accelerations}, {"effort", &point.effort}};
  for (const auto & [name, list] : lists) {
    const bool fits = list->size() == width || (list->empty() && list != &point.positions);
    if (fits && std::all_of(list->begin(), list->end(), [](double x) { return std::isfinite(x); })) continue;
    const Facts facts = {
      {"point", place}, {"list", std::string(name)},
      {"found", static_cast<double>(list->size())}, {"width", static_cast<double>(width)}};
    throw Refused{filled(fits ? kNotFinite : kWrongLength, facts)};
  }
}

// Return what a message says, or throw.
template <class Message>
Trajectory read_trajectory(const Message & message)
{
  Trajectory trajectory;
  trajectory.stamp = seconds_in(message.header.stamp);
  const double count = static_cast<double>(message.points.size()), most = LAW_MOST_POINTS;
  if (count == 0) return trajectory;
  if (count > most) throw Refused{filled(kTooManyPoints, {{"found", count}, {"most", most}})};
  const std::vector<std::size_t> joints = joint_indices(message.joint_names);
  for (const auto & point : message.points) {
    const double place = static_cast<double>(trajectory.times.size()), time = seconds_in(point.time_from_start);
    check_lists(point, place, joints.size());
    if (time < 0 || (place > 0 && time <= trajectory.times.back()))
      throw Refused{filled(kOutOfOrder, {{"point", place}, {"time", time}})};
    trajectory.times.push_back(time);
    Positions & positions = trajectory.points.emplace_back(unnamed());
    for (std::size_t i = 0; i < joints.size(); i++) positions[joints[i]] = point.positions[i];
  }
  return trajectory;
}

}  // namespace IDAPBC_PACKAGE
