// The topics of a robot on wheels: cmd_vel in, and odom out.
#pragma once

#include "loop.hpp"
#include "settings.hpp"

#include <rclcpp/rclcpp.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>

#if LAW_HAS_WHEELS
#include <geometry_msgs/msg/twist.hpp>
#include <geometry_msgs/msg/twist_stamped.hpp>
#include <nav_msgs/msg/odometry.hpp>
#include <tf2_msgs/msg/tf_message.hpp>

namespace IDAPBC_PACKAGE
{

// cmd_vel takes whichever of Twist and TwistStamped is being published on it.
class WheelTopics
{
public:
  WheelTopics(rclcpp_lifecycle::LifecycleNode & node, Loop & loop)
  : node_(node),
    loop_(loop),
    odometry_(rclcpp::create_publisher<nav_msgs::msg::Odometry>(node, "odom", 10)),
    transforms_(rclcpp::create_publisher<tf2_msgs::msg::TFMessage>(node, "/tf", 100))
  {
    listen();
  }

  void follow_publishers()
  {
    bool wanted = false, other = false;
    for (const auto & found : node_.get_publishers_info_by_topic(commands_->get_topic_name())) {
      wanted |= found.topic_type() == kind(stamped_);
      other |= found.topic_type() == kind(!stamped_);
    }
    if (wanted || !other) return;
    // The executor may still hold the old subscription, and a topic has one type at a time.
    retired_ = commands_, stamped_ = !stamped_;
    commands_.reset();
  }

  void tick()
  {
    if (commands_ && ++ticks_ % 10 == 0) follow_publishers();
    if (!commands_ && retired_.expired()) listen();
  }

  void show(const law_status & step, const Settings & settings)
  {
    nav_msgs::msg::Odometry message;
    message.header.stamp = node_.now();
    message.header.frame_id = settings.get<std::string>("odom_frame_id");
    message.child_frame_id = settings.get<std::string>("base_frame_id");
    auto & pose = message.pose.pose;
    pose.position.x = step.odometry[0], pose.position.y = step.odometry[1];
    pose.orientation.z = std::sin(step.odometry[2] / 2);
    pose.orientation.w = std::cos(step.odometry[2] / 2);
    message.twist.twist.linear.x = step.velocity[0];
    message.twist.twist.angular.z = step.velocity[1];
    odometry_->publish(message);
    if (!settings.get<bool>("enable_odom_tf")) return;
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

  static std::string kind(bool stamped) { return stamped ? "geometry_msgs/msg/TwistStamped" : "geometry_msgs/msg/Twist"; }

  void listen()
  {
    const auto steer = [&loop = loop_](const Twist & twist) { loop.drive(twist.linear.x, twist.angular.z); };
    const auto latest = rclcpp::QoS(1).best_effort();
    if (stamped_) {
      commands_ = node_.create_subscription<Stamped>(
        "cmd_vel", latest, [steer](const Stamped & message) { steer(message.twist); });
    } else {
      commands_ = node_.create_subscription<Twist>("cmd_vel", latest, steer);
    }
  }

  rclcpp_lifecycle::LifecycleNode & node_;
  Loop & loop_;
  rclcpp::Publisher<nav_msgs::msg::Odometry>::SharedPtr odometry_;
  rclcpp::Publisher<tf2_msgs::msg::TFMessage>::SharedPtr transforms_;
  rclcpp::SubscriptionBase::SharedPtr commands_;
  rclcpp::SubscriptionBase::WeakPtr retired_;
  bool stamped_ = false;
  unsigned ticks_ = 0;
};

}  // namespace IDAPBC_PACKAGE

#else

namespace IDAPBC_PACKAGE
{

struct WheelTopics
{
  WheelTopics(rclcpp_lifecycle::LifecycleNode &, Loop &) {}
  void tick() {}
  void show(const law_status &, const Settings &) {}
};

}  // namespace IDAPBC_PACKAGE

#endif
