// The topics of a robot on wheels: cmd_vel in; odometry, frames and limits out.
#pragma once

#include <string>
#include <vector>

#include "core.hpp"

#include <rclcpp/rclcpp.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>

#if LAW_HAS_WHEELS
#include <diagnostic_msgs/msg/diagnostic_status.hpp>
#include <geometry_msgs/msg/twist.hpp>
#include <geometry_msgs/msg/twist_stamped.hpp>
#include <nav_msgs/msg/odometry.hpp>
#include <tf2_msgs/msg/tf_message.hpp>

namespace IDAPBC_PACKAGE
{

class WheelTopics
{
public:
  WheelTopics(rclcpp_lifecycle::LifecycleNode & node, Core & core)
  : node_(node),
    core_(core),
    odometry_(rclcpp::create_publisher<nav_msgs::msg::Odometry>(node, "odom", 10)),
    transforms_(rclcpp::create_publisher<tf2_msgs::msg::TFMessage>(node, "/tf", 100)),
    limits_(rclcpp::create_publisher<diagnostic_msgs::msg::DiagnosticStatus>(
      node, kLimitsTopic, rclcpp::QoS(1).transient_local()))
  {
    listen();
  }

  void tick(double now)
  {
    if (commands_ && type_.due(now)) follow_publishers(now);
    if (!commands_ && retired_.expired()) listen();
  }

  void show(const Report & report)
  {
    nav_msgs::msg::Odometry message;
    message.header.stamp = node_.now();
    message.header.frame_id = report.frame;
    message.child_frame_id = report.child_frame;
    place(message.pose.pose.position, message.pose.pose.orientation, report.pose);
    fill(message.twist.twist.linear, report.twist.data());
    fill(message.twist.twist.angular, report.twist.data() + 3);
    for (std::size_t i = 0; i < 6; i++) {
      message.pose.covariance[7 * i] = report.pose_variances[i];
      message.twist.covariance[7 * i] = report.twist_variances[i];
    }
    odometry_->publish(message);
    if (report.with_limited) show_limited(report, message.header.stamp);
    tf2_msgs::msg::TFMessage tree;
    for (const Transform & each : report.transforms) {
      auto & moved = tree.transforms.emplace_back();
      moved.header.stamp = message.header.stamp;
      moved.header.frame_id = each.parent, moved.child_frame_id = each.child;
      place(moved.transform.translation, moved.transform.rotation, each.pose);
    }
    transforms_->publish(tree);
  }

  void show(const Limits & limits)
  {
    diagnostic_msgs::msg::DiagnosticStatus status;
    status.name = filled(kLimitsName, {{"node", std::string(node_.get_name())}});
    status.message = kLimitsMessage;
    status.hardware_id = kHardwareId;
    for (const auto & [key, value] : limits) {
      auto & pair = status.values.emplace_back();
      pair.key = key, pair.value = value;
    }
    limits_->publish(status);
  }

private:
  using Twist = geometry_msgs::msg::Twist;
  using Stamped = geometry_msgs::msg::TwistStamped;

  template <class Vector>
  static void fill(Vector & vector, const double * numbers)
  {
    vector.x = numbers[0], vector.y = numbers[1], vector.z = numbers[2];
  }

  template <class Vector>
  static void place(Vector & origin, geometry_msgs::msg::Quaternion & turn, const Pose & pose)
  {
    fill(origin, pose.data());
    fill(turn, pose.data() + 3);
    turn.w = pose[6];
  }

  void show_limited(const Report & report, const builtin_interfaces::msg::Time & stamp)
  {
    if (!limited_) limited_ = rclcpp::create_publisher<Stamped>(node_, kLimitedVelocityTopic, 10);
    Stamped limited;
    limited.header.stamp = stamp, limited.header.frame_id = report.footprint;
    limited.twist.linear.x = report.limited[0], limited.twist.angular.z = report.limited[1];
    limited_->publish(limited);
  }

  void follow_publishers(double now)
  {
    std::vector<std::string> types;
    for (const auto & found : node_.get_publishers_info_by_topic(commands_->get_topic_name()))
      types.push_back(found.topic_type());
    if (!type_.follow(now, types)) return;
    // The executor may still hold the old subscription, and a topic has one type at a time.
    retired_ = commands_;
    commands_.reset();
  }

  void listen()
  {
    const auto steer = [&core = core_](const Twist & twist) { core.drive(twist.linear.x, twist.angular.z); };
    const auto latest = rclcpp::QoS(1).best_effort();
    if (type_.stamped()) {
      commands_ = node_.create_subscription<Stamped>(
        "cmd_vel", latest, [steer](const Stamped & message) { steer(message.twist); });
    } else {
      commands_ = node_.create_subscription<Twist>("cmd_vel", latest, steer);
    }
  }

  rclcpp_lifecycle::LifecycleNode & node_;
  Core & core_;
  rclcpp::Publisher<nav_msgs::msg::Odometry>::SharedPtr odometry_;
  rclcpp::Publisher<tf2_msgs::msg::TFMessage>::SharedPtr transforms_;
  rclcpp::Publisher<diagnostic_msgs::msg::DiagnosticStatus>::SharedPtr limits_;
  rclcpp::Publisher<Stamped>::SharedPtr limited_;
  rclcpp::SubscriptionBase::SharedPtr commands_;
  rclcpp::SubscriptionBase::WeakPtr retired_;
  CommandType type_;
};

}  // namespace IDAPBC_PACKAGE

#else

namespace IDAPBC_PACKAGE
{

struct WheelTopics
{
  WheelTopics(rclcpp_lifecycle::LifecycleNode &, Core &) {}
  void tick(double) {}
  void show(const Report &) {}
  void show(const Limits &) {}
};

}  // namespace IDAPBC_PACKAGE

#endif
