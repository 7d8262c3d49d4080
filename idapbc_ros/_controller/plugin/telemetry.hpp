// What the plugin shows: diagnostics, the log, the shaped energy, the state and the effort.
#pragma once

#include <chrono>
#include <cmath>
#include <string>
#include <tuple>

#include <diagnostic_msgs/msg/diagnostic_array.hpp>
#include <rclcpp/rclcpp.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <sensor_msgs/msg/joint_state.hpp>
#include <std_msgs/msg/float64.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>

#include "health.hpp"
#include "wheel_topics.hpp"

namespace IDAPBC_PACKAGE
{

// All of it is published from tick, outside the real-time thread. The publishers are ordinary
// ones, since a lifecycle publisher would drop the report of a deactivation.
class Telemetry
{
public:
  Telemetry(rclcpp_lifecycle::LifecycleNode & node, Loop & loop)
  : node_(node),
    wheels_(node, loop),
    diagnostics_(rclcpp::create_publisher<Diagnostics>(node, "/diagnostics", 10)),
    energy_(rclcpp::create_publisher<std_msgs::msg::Float64>(node, "~/energy", 10)),
    effort_(rclcpp::create_publisher<std_msgs::msg::Float64MultiArray>(node, "~/effort", 10)),
    state_(rclcpp::create_publisher<sensor_msgs::msg::JointState>(node, "~/state", 10))
  {
  }

  void tick(Loop & loop, const Settings & settings)
  {
    Snapshot & snapshot = loop.latest();
    law_status step;
    law_inspect(&snapshot.runner, &step);
    if (snapshot.states != states_ && step.has_state) show(step), wheels_.show(step, settings);
    wheels_.tick();
    states_ = snapshot.states;
    const Situation situation{loop.running(), step.mode, step.trips, step.faulty};
    const bool changed = situation != situation_;
    const auto now = Clock::now();
    if (now - reported_ < std::chrono::milliseconds(changed ? 50 : 500)) return;
    const Status status = health_.status(loop, settings);
    report(status);
    if (step.trips > std::get<2>(situation_) && status.level != Status::kError)
      RCLCPP_ERROR(node_.get_logger(), "trip: %s", status.last_trip.c_str());
    if ((changed || now - logged_ > std::chrono::seconds(5)) && status.message != message_) {
      logged_ = now, message_ = status.message;
      if (status.level == Status::kError) {
        RCLCPP_ERROR(node_.get_logger(), "%s", message_.c_str());
      } else {
        RCLCPP_INFO(node_.get_logger(), "%s", message_.c_str());
      }
    }
    reported_ = now, situation_ = situation;
  }

private:
  using Clock = std::chrono::steady_clock;
  using Diagnostics = diagnostic_msgs::msg::DiagnosticArray;
  using Situation = std::tuple<bool, int, long, int>;

  void show(const law_status & step)
  {
    std_msgs::msg::Float64 energy;
    energy.data = step.energy;
    if (std::isfinite(energy.data)) energy_->publish(energy);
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
    entry.name = std::string(node_.get_name()) + ": control";
    entry.message = status.message;
    entry.hardware_id = "none";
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
  Health health_;
  std::int64_t states_ = 0;
  Situation situation_{};
  Clock::time_point reported_{}, logged_{};
  std::string message_;
};

}  // namespace IDAPBC_PACKAGE
