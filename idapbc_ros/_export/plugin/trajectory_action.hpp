// The action ~/follow_joint_trajectory. It accepts every goal, since a rejection could not say why.
// Core aborts a bad one at once.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include <rclcpp/rclcpp.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>

#include "core.hpp"

#ifdef IDAPBC_HAS_ACTION
#include <control_msgs/action/follow_joint_trajectory.hpp>
#include <rclcpp_action/rclcpp_action.hpp>

namespace IDAPBC_PACKAGE
{

// It outlasts each configuration, and with it the goals' results.
class TrajectoryAction
{
public:
  TrajectoryAction(rclcpp_lifecycle::LifecycleNode & node, Core & core) : core_(core), clock_(node.get_clock())
  {
    server_ = rclcpp_action::create_server<Action>(
      &node, kTrajectoryAction,
      [](const rclcpp_action::GoalUUID &, std::shared_ptr<const Action::Goal>) {
        return rclcpp_action::GoalResponse::ACCEPT_AND_EXECUTE;
      },
      [this](Handle handle) { return cancel(handle); }, [this](Handle handle) { take(handle); });
  }

  // Send the results of the goals that have ended, and feedback for the one that is running.
  void tick()
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    for (const Outcome & outcome : core_.take_outcomes()) finish(outcome);
    if (const auto progress = core_.progress()) show(*progress);
  }

private:
  using Action = control_msgs::action::FollowJointTrajectory;
  using Handle = std::shared_ptr<rclcpp_action::ServerGoalHandle<Action>>;

  template <class Given>
  static std::vector<Tolerance> tolerances(const Given & given)
  {
    std::vector<Tolerance> found;
    for (const auto & each : given) found.push_back({each.name, each.position, each.velocity});
    return found;
  }

  void take(const Handle & handle)
  {
    const auto given = handle->get_goal();
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      const Goal goal{
        ++count_, tolerances(given->path_tolerance), tolerances(given->goal_tolerance),
        seconds_in(given->goal_time_tolerance), !given->multi_dof_trajectory.points.empty()};
      handles_[goal.number] = handle;
      core_.follow(given->trajectory, clock_->now().seconds(), goal);
    }
    tick();
  }

  // The goal is marked as cancelling once this returns, and the next tick sends its result.
  rclcpp_action::CancelResponse cancel(const Handle & handle)
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    for (const auto & [number, own] : handles_)
      if (own == handle) core_.cancel(number);
    return rclcpp_action::CancelResponse::ACCEPT;
  }

  void finish(const Outcome & outcome)
  {
    const Handle handle = handles_.extract(outcome.number).mapped();
    // After a signal, nothing can be published any more.
    if (!rclcpp::ok()) return;
    const auto result = std::make_shared<Action::Result>();
    result->error_code = static_cast<std::int32_t>(outcome.code);
    result->error_string = outcome.text;
    if (handle->is_canceling()) {
      handle->canceled(result);
    } else if (outcome.code == kSuccessful && outcome.text != kCancelled) {
      handle->succeed(result);
    } else {
      handle->abort(result);
    }
  }

  void show(const Progress & progress)
  {
    const auto feedback = std::make_shared<Action::Feedback>();
    feedback->header.stamp = clock_->now();
    feedback->joint_names.assign(law_joint_names, law_joint_names + LAW_NUM_JOINTS);
    const auto fill = [&](auto & point, const Motion & motion) {
      point.positions.assign(motion[0].begin(), motion[0].end());
      point.velocities.assign(motion[1].begin(), motion[1].end());
      point.time_from_start = rclcpp::Duration::from_seconds(progress.seconds);
    };
    fill(feedback->desired, progress.desired);
    fill(feedback->actual, progress.actual);
    fill(feedback->error, progress.error);
    if (rclcpp::ok()) handles_.at(progress.number)->publish_feedback(feedback);
  }

  Core & core_;
  rclcpp::Clock::SharedPtr clock_;
  // Guards what follows. update() never takes it.
  std::mutex mutex_;
  std::int64_t count_ = 0;
  std::map<std::int64_t, Handle> handles_;
  rclcpp_action::Server<Action>::SharedPtr server_;
};

}  // namespace IDAPBC_PACKAGE

#else

namespace IDAPBC_PACKAGE
{

struct TrajectoryAction
{
  TrajectoryAction(rclcpp_lifecycle::LifecycleNode & node, Core &)
  {
    RCLCPP_INFO(node.get_logger(), "built without control_msgs, so trajectories come only on the topic");
  }

  void tick() {}
};

}  // namespace IDAPBC_PACKAGE

#endif
