// The topic ~/joint_trajectory.
#pragma once

#include <rclcpp/rclcpp.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <trajectory_msgs/msg/joint_trajectory.hpp>

#include "core.hpp"

namespace IDAPBC_PACKAGE
{

inline rclcpp::SubscriptionBase::SharedPtr listen_for_trajectories(rclcpp_lifecycle::LifecycleNode & node, Core & core)
{
  using trajectory_msgs::msg::JointTrajectory;
  // An order is sent once, and a long one in many packets, so none may be lost.
  return node.create_subscription<JointTrajectory>(
    kTrajectoryTopic, rclcpp::QoS(10).reliable(),
    [&core, clock = node.get_clock()](JointTrajectory::ConstSharedPtr message) {
      core.follow(*message, clock->now().seconds());
    });
}

}  // namespace IDAPBC_PACKAGE
