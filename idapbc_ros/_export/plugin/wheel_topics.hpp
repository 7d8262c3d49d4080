// The topics of a robot on wheels: cmd_vel in, and odom out.
#pragma once

#include <string>
#include <vector>

#include "core.hpp"

#include <rclcpp/rclcpp.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>

#if LAW_HAS_WHEELS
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
    transforms_(rclcpp::create_publisher<tf2_msgs::msg::TFMessage>(node, "/tf", 100))
  {
    listen();
  }

  void tick(double now)
  {
    if (commands_ && type_.due(now)) follow_publishers(now);
    if (!commands_ && retired_.expired()) listen();
  }

  void show(const Odometry & odometry)
  {
    nav_msgs::msg::Odometry message;
    message.header.stamp = node_.now();
    message.header.frame_id = odometry.frame;
    message.child_frame_id = odometry.child_frame;
    auto & pose = message.pose.pose;
    pose.position.x = odometry.x, pose.position.y = odometry.y;
    pose.orientation.z = odometry.quaternion_z;
    pose.orientation.w = odometry.quaternion_w;
    message.twist.twist.linear.x = odometry.speed;
    message.twist.twist.angular.z = odometry.turn_rate;
    odometry_->publish(message);
    if (!odometry.with_transform) return;
    tf2_msgs::msg::TFMessage tree;
    auto & moved = tree.transforms.emplace_back();
    moved.header = message.header, moved.child_frame_id = message.child_frame_id;
    moved.transform.translation.x = pose.position.x, moved.transform.translation.y = pose.position.y;
    moved.transform.rotation = pose.orientation;
    transforms_->publish(tree);
  }

private:
  using Twist = geometry_msgs::msg::Twist;
  using Stamped = geometry_msgs::msg::TwistStamped;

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
  void show(const Odometry &) {}
};

}  // namespace IDAPBC_PACKAGE

#endif
