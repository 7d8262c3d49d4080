// A goal of the action FollowJointTrajectory, and whether it is being kept. No ROS is in this file.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "trajectory.hpp"

namespace IDAPBC_PACKAGE
{

struct Tolerance
{
  std::string name;
  double position, velocity;
};

// Its tolerances are as they were sent: 0 is the default, and -1 none.
struct Goal
{
  std::int64_t number = 0;
  std::vector<Tolerance> path_tolerance, goal_tolerance;
  double goal_time_tolerance = 0;
  bool has_multi_dof = false;
};

// How a goal has ended, as the action's error_code and error_string.
struct Outcome
{
  std::int64_t number;
  double code;
  std::string text;
};

// All joints' positions, and their velocities.
using Motion = std::array<Positions, 2>;

// The action's feedback.
struct Progress
{
  std::int64_t number;
  double seconds;
  Motion desired, actual, error;
};

// Holds a robot to one goal's tolerances.
class Referee
{
public:
  // The joints that are named in the point must stop at the end. Throws if the goal makes no sense.
  Referee(const Goal & goal, const Positions & point) : number(goal.number), named_(point)
  {
    if (goal.has_multi_dof) throw Refused{kMultiDof, kInvalidJoints};
    Motion defaults;
    for (Positions & row : defaults) row.fill(HUGE_VAL);
    on_the_way_ = bounds(goal.path_tolerance, defaults);
    for (std::size_t i = 0; i < point.size(); i++)
      if (!std::isnan(point[i])) defaults[1][i] = kStoppedSpeed;
    at_the_end_ = bounds(goal.goal_tolerance, defaults);
    patience_ = bound(goal.goal_time_tolerance, HUGE_VAL, "goal_time_tolerance");
  }

  // Note the step's target, now that it is the goal's end.
  void begin(const law_runner & runner) { end_ = positions_at(runner, kTargetAt); }

  // Compare the robot with where the step wants it now, which includes its lean.
  Progress progress(const Moment & now, double seconds) const
  {
    Motion desired{positions_at(now.runner, kSetpointAt), {}};
    const double * const lean = now.runner.memory + kLeanAt;
    for (std::size_t i = 0; i < LAW_NUM_JOINTS; i++) {
      desired[0][i] += lean[i];
      desired[1][i] = now.runner.memory[kSetpointVelocityAt + i] + lean[LAW_NUM_JOINTS + i];
    }
    return against(desired, now.step, seconds);
  }

  // Return the outcome, if there is one overtime seconds after the trajectory's end.
  std::optional<Outcome> verdict(const Moment & now, double overtime) const
  {
    const Positions target = positions_at(now.runner, kTargetAt);
    for (std::size_t i = 0; i < target.size(); i++)
      if (!std::isnan(named_[i]) && std::fabs(target[i] - end_[i]) > kSameTarget)
        return Outcome{number, kInvalidGoal, kReplaced};
    if (overtime < 0) {
      const std::string text = violation(progress(now, 0).error, on_the_way_, "path");
      if (text.empty()) return std::nullopt;
      return Outcome{number, kPathToleranceViolated, text};
    }
    const std::string text = violation(against({end_, {}}, now.step, 0).error, at_the_end_, "goal");
    if (text.empty()) return Outcome{number, kSuccessful, kArrived};
    if (overtime > patience_) return Outcome{number, kGoalToleranceViolated, text};
    return std::nullopt;
  }

  std::int64_t number;

private:
  static double bound(double given, double fallback, const std::string & name)
  {
    if (!(given >= 0 || given == -1)) throw Refused{filled(kBadTolerance, {{"name", name}, {"value", given}})};
    return given == -1 ? HUGE_VAL : given == 0 ? fallback : given;
  }

  static Motion bounds(const std::vector<Tolerance> & given, const Motion & defaults)
  {
    Motion found = defaults;
    for (const Tolerance & each : given) {
      const std::size_t joint = joint_index(each.name);
      found[0][joint] = bound(each.position, defaults[0][joint], each.name);
      found[1][joint] = bound(each.velocity, defaults[1][joint], each.name);
    }
    return found;
  }

  Progress against(const Motion & desired, const law_status & step, double seconds) const
  {
    Progress found{number, seconds, desired, {}, {}};
    for (std::size_t i = 0; i < LAW_NUM_JOINTS; i++) {
      found.actual[0][i] = step.position[i], found.actual[1][i] = step.velocity[i];
      const double off = desired[0][i] - step.position[i];
      found.error[0][i] = kWrapped[i] ? std::remainder(off, 2 * M_PI) : off;
      found.error[1][i] = desired[1][i] - step.velocity[i];
    }
    return found;
  }

  static std::string violation(const Motion & error, const Motion & most, const std::string & which)
  {
    for (std::size_t row = 0; row < 2; row++)
      for (std::size_t i = 0; i < LAW_NUM_JOINTS; i++)
        if (const double off = std::fabs(error[row][i]); off > most[row][i])
          return filled(
            kViolation, {{"quantity", std::string(row ? "velocity" : "position")}, {"value", off},
                         {"joint", std::string(law_joint_names[i])}, {"which", which}, {"bound", most[row][i]}});
    return "";
  }

  Positions named_, end_{};
  Motion on_the_way_, at_the_end_;
  double patience_;
};

}  // namespace IDAPBC_PACKAGE
