// What the plugin shows: diagnostics, the log, the shaped energy, the state and the effort.
#pragma once

#include <chrono>
#include <string>
#include <vector>

#include <diagnostic_msgs/msg/diagnostic_array.hpp>
#include <rclcpp/rclcpp.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <sensor_msgs/msg/joint_state.hpp>
#include <std_msgs/msg/float64.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>

#include "core.hpp"
#include "wheel_topics.hpp"

namespace IDAPBC_PACKAGE
{

inline void write_log(const rclcpp::Logger & logger, const std::vector<LogLine> & lines)
{
  for (const LogLine & line : lines) {
    if (line.is_error) {
      RCLCPP_ERROR(logger, "%s", line.text.c_str());
    } else {
      RCLCPP_INFO(logger, "%s", line.text.c_str());
    }
  }
}

// All of it is published from tick, outside the real-time thread. The publishers are ordinary
// ones, since a lifecycle publisher would drop the report of a deactivation.
class Telemetry
{
public:
  Telemetry(rclcpp_lifecycle::LifecycleNode & node, Core & core)
  : node_(node),
    wheels_(node, core),
    diagnostics_(rclcpp::create_publisher<Diagnostics>(node, "/diagnostics", 10)),
    energy_(rclcpp::create_publisher<std_msgs::msg::Float64>(node, "~/energy", 10)),
    effort_(rclcpp::create_publisher<std_msgs::msg::Float64MultiArray>(node, "~/effort", 10)),
    state_(rclcpp::create_publisher<sensor_msgs::msg::JointState>(node, "~/state", 10))
  {
  }

  void tick(Core & core)
  {
    const double now = std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
    const News news = core.tick(now);
    if (news.energy) show_energy(*news.energy);
    if (news.state) show(*news.state);
    if (news.odometry) wheels_.show(*news.odometry);
    if (!news.limits.empty()) wheels_.show(news.limits);
    wheels_.tick(now);
    if (news.status) report(*news.status);
    write_log(node_.get_logger(), news.log);
  }

private:
  using Diagnostics = diagnostic_msgs::msg::DiagnosticArray;

  void show_energy(double value)
  {
    std_msgs::msg::Float64 energy;
    energy.data = value;
    energy_->publish(energy);
  }

  void show(const law_status & step)
  {
    std_msgs::msg::Float64MultiArray effort;
    effort.data.assign(step.effort, step.effort + LAW_NUM_INPUTS);
    effort_->publish(effort);
    sensor_msgs::msg::JointState state;
    state.header.stamp = node_.now();
    state.name.assign(law_joint_names, law_joint_names + LAW_NUM_JOINTS);
    state.position.assign(step.position, step.position + LAW_NUM_JOINTS);
    state.velocity.assign(step.velocity, step.velocity + LAW_NUM_JOINTS);
    state_->publish(state);
  }

  void report(const Status & status)
  {
    Diagnostics array;
    array.header.stamp = node_.now();
    auto & entry = array.status.emplace_back();
    entry.level = static_cast<unsigned char>(status.level);
    entry.name = filled(kStatusName, {{"node", std::string(node_.get_name())}});
    entry.message = status.message;
    entry.hardware_id = kHardwareId;
    for (const auto & [key, value] : status.values) {
      auto & pair = entry.values.emplace_back();
      pair.key = key, pair.value = value;
    }
    diagnostics_->publish(array);
  }

  rclcpp_lifecycle::LifecycleNode & node_;
  WheelTopics wheels_;
  rclcpp::Publisher<Diagnostics>::SharedPtr diagnostics_;
  rclcpp::Publisher<std_msgs::msg::Float64>::SharedPtr energy_;
  rclcpp::Publisher<std_msgs::msg::Float64MultiArray>::SharedPtr effort_;
  rclcpp::Publisher<sensor_msgs::msg::JointState>::SharedPtr state_;
};

}  // namespace IDAPBC_PACKAGE
