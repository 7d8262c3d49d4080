// The control step as a ros2_control controller, for Humble to Rolling. Core makes every decision.
#include <chrono>
#include <cmath>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include <controller_interface/controller_interface.hpp>
#include <pluginlib/class_list_macros.hpp>
#include <std_srvs/srv/trigger.hpp>

#include "core.hpp"
#include "telemetry.hpp"
#include "trajectory_action.hpp"
#include "trajectory_topic.hpp"

namespace IDAPBC_PACKAGE
{

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using Claim = controller_interface::interface_configuration_type;
using rclcpp_lifecycle::State;
using std_srvs::srv::Trigger;

class Controller : public controller_interface::ControllerInterface
{
public:
  CallbackReturn on_init() override
  {
    for (const auto & parameter : parameters()) {
      rcl_interfaces::msg::ParameterDescriptor descriptor;
      descriptor.description = parameter.description;
      // This lets a user write 1 for 1.0. Settings still refuses other types.
      descriptor.dynamic_typing = true;
      const auto as_ros = [](const auto & value) { return rclcpp::ParameterValue(value); };
      if (!get_node()->has_parameter(parameter.name))
        get_node()->declare_parameter(parameter.name, std::visit(as_ros, parameter.fallback), descriptor);
    }
    on_parameters_ = get_node()->add_on_set_parameters_callback(
      [this](const std::vector<rclcpp::Parameter> & changes) { return change(changes); });
    return CallbackReturn::SUCCESS;
  }

  InterfaceConfiguration command_interface_configuration() const override
  {
    return {Claim::INDIVIDUAL, core_.claims()};
  }

  InterfaceConfiguration state_interface_configuration() const override
  {
    return state_claim<InterfaceConfiguration>(0);
  }

  CallbackReturn on_configure(const State &) override
  {
    std::vector<Given> values;
    for (const auto & parameter : parameters()) values.push_back(from_ros(get_node()->get_parameter(parameter.name)));
    std::vector<std::string> names;
    for (const auto & given : get_node()->get_node_parameters_interface()->get_parameter_overrides())
      names.push_back(given.first);
    const std::string problem = core_.configure(values, names, get_node()->get_namespace());
    if (!problem.empty()) return refuse(problem);
    reset_ = serve("~/reset", &Core::reset);
    rest_ = serve("~/rest", &Core::rest);
    save_flight_ = serve("~/save_flight", &Core::save_flight);
    trajectories_ = listen_for_trajectories(*get_node(), core_);
    if (!action_) action_.emplace(*get_node(), core_);
    auto telemetry = std::make_unique<Telemetry>(*get_node(), core_);
    timer_ = get_node()->create_wall_timer(std::chrono::milliseconds(std::lround(1000 * kTickPeriod)), [this] {
      const std::lock_guard<std::mutex> lock(mutex_);
      if (telemetry_) telemetry_->tick(core_);
      action_->tick();
    });
    const std::lock_guard<std::mutex> lock(mutex_);
    telemetry_ = std::move(telemetry);
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_activate(const State &) override
  {
    const std::string problem = core_.activate(state_interfaces_, command_interfaces_);
    return problem.empty() ? CallbackReturn::SUCCESS : refuse(problem);
  }

  controller_interface::return_type update(const rclcpp::Time &, const rclcpp::Duration & period) override
  {
    core_.update(period.seconds(), state_interfaces_, command_interfaces_);
    return controller_interface::return_type::OK;
  }

  CallbackReturn on_deactivate(const State &) override
  {
    core_.let_go(command_interfaces_);
    return CallbackReturn::SUCCESS;
  }

  // Like on_deactivate, this may run in the real-time thread, so it waits for nothing.
  CallbackReturn on_error(const State & state) override
  {
    on_deactivate(state);
    return release();
  }

  CallbackReturn on_shutdown(const State & state) override
  {
    on_deactivate(state);
    write_log(get_node()->get_logger(), core_.finish());
    release();
    if (action_) action_->tick();
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_cleanup(const State & state) override { return on_shutdown(state); }

private:
  CallbackReturn refuse(const std::string & problem)
  {
    RCLCPP_ERROR(get_node()->get_logger(), "%s", problem.c_str());
    return CallbackReturn::FAILURE;
  }

  CallbackReturn release()
  {
    core_.release();
    trajectories_.reset(), reset_.reset(), rest_.reset(), save_flight_.reset();
    const std::lock_guard<std::mutex> lock(mutex_);
    telemetry_.reset();
    return CallbackReturn::SUCCESS;
  }

  static std::optional<Value> value_in(const rclcpp::Parameter & given)
  {
    switch (given.get_type()) {
      case rclcpp::PARAMETER_BOOL: return Value(given.as_bool());
      case rclcpp::PARAMETER_INTEGER: return Value(given.as_int());
      case rclcpp::PARAMETER_DOUBLE: return Value(given.as_double());
      case rclcpp::PARAMETER_STRING: return Value(given.as_string());
      case rclcpp::PARAMETER_DOUBLE_ARRAY: return Value(given.as_double_array());
      case rclcpp::PARAMETER_INTEGER_ARRAY: {
        const auto & wholes = given.as_integer_array();
        return Value(std::vector<double>(wholes.begin(), wholes.end()));
      }
      default: return std::nullopt;
    }
  }

  static Given from_ros(const rclcpp::Parameter & given)
  {
    return {given.get_name(), value_in(given), given.get_type_name()};
  }

  rcl_interfaces::msg::SetParametersResult change(const std::vector<rclcpp::Parameter> & changes)
  {
    std::vector<Given> values;
    for (const auto & given : changes) values.push_back(from_ros(given));
    rcl_interfaces::msg::SetParametersResult result;
    result.reason = core_.change(values);
    result.successful = result.reason.empty();
    return result;
  }

  rclcpp::Service<Trigger>::SharedPtr serve(const char * name, Answer (Core::*ask)())
  {
    return get_node()->create_service<Trigger>(
      name, [this, ask](Trigger::Request::SharedPtr, Trigger::Response::SharedPtr response) {
        const Answer answer = (core_.*ask)();
        response->success = answer.success;
        response->message = answer.message;
      });
  }

  Core core_;
  // Guards telemetry_. update() never takes it.
  std::mutex mutex_;
  std::unique_ptr<Telemetry> telemetry_;
  std::optional<TrajectoryAction> action_;
  rclcpp::SubscriptionBase::SharedPtr trajectories_;
  // It outlasts a release, so that a goal gets its result after an error too.
  rclcpp::TimerBase::SharedPtr timer_;
  rclcpp::Service<Trigger>::SharedPtr reset_, rest_, save_flight_;
  rclcpp::node_interfaces::OnSetParametersCallbackHandle::SharedPtr on_parameters_;
};

}  // namespace IDAPBC_PACKAGE

PLUGINLIB_EXPORT_CLASS(IDAPBC_PACKAGE::Controller, controller_interface::ControllerInterface)
