// The control step as a ros2_control controller, for Humble to Rolling.
#include <chrono>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include <controller_interface/controller_interface.hpp>
#include <pluginlib/class_list_macros.hpp>
#include <std_srvs/srv/trigger.hpp>

#include "interfaces.hpp"
#include "spelling.hpp"
#include "telemetry.hpp"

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
    return {Claim::INDIVIDUAL, drives_};
  }

  // Asking for all is the only way to get velocities just where the hardware has them.
  InterfaceConfiguration state_interface_configuration() const override { return {Claim::ALL, {}}; }

  CallbackReturn on_configure(const State &) override
  {
    Settings settings;
    if (const std::string problem = read(settings); !problem.empty()) return refuse(problem);
    drives_.clear();
    for (const std::string input : law_input_names)
      if (!settings.step.dry_run)
        drives_.push_back(input + "/" + settings.get<std::string>("motors." + input + ".interface"));
    reset_ = serve("~/reset", &Controller::reset);
    rest_ = serve("~/rest", &Controller::rest);
    auto telemetry = std::make_unique<Telemetry>(*get_node(), loop_);
    timer_ = get_node()->create_wall_timer(std::chrono::milliseconds(20), [this] {
      const std::lock_guard<std::mutex> lock(mutex_);
      if (telemetry_) telemetry_->tick(loop_, settings_);
    });
    const std::lock_guard<std::mutex> lock(mutex_);
    settings_ = settings;
    loop_.prepare(settings_.step);
    telemetry_ = std::move(telemetry);
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_activate(const State &) override
  {
    const std::string problem = wiring_.connect(state_interfaces_, command_interfaces_, drives_);
    if (!problem.empty()) return refuse(problem);
    const std::lock_guard<std::mutex> lock(mutex_);
    loop_.prepare(settings_.step);
    loop_.start();
    return CallbackReturn::SUCCESS;
  }

  controller_interface::return_type update(const rclcpp::Time &, const rclcpp::Duration & period) override
  {
    // A command that meets a lock is followed by another in the next period.
    loop_.update(
      period.seconds(), [this](Readings & sensed) { wiring_.read(state_interfaces_, sensed); },
      [this](const Commands & command) { wiring_.write(command_interfaces_, command); });
    return controller_interface::return_type::OK;
  }

  CallbackReturn on_deactivate(const State &) override { return let_go(); }
  CallbackReturn on_error(const State &) override { return release(); }
  CallbackReturn on_shutdown(const State &) override { return release(); }
  CallbackReturn on_cleanup(const State &) override { return release(); }

private:
  CallbackReturn refuse(const std::string & problem)
  {
    RCLCPP_ERROR(get_node()->get_logger(), "%s", problem.c_str());
    return CallbackReturn::FAILURE;
  }

  CallbackReturn let_go()
  {
    const bool pending = loop_.stop([this](const Commands & safe) {
      for (int tries = 0; !wiring_.write(command_interfaces_, safe) && tries < 100; tries++)
        std::this_thread::sleep_for(std::chrono::microseconds(100));
    });
    // A manager that is shutting down stops the hardware next, so give its loop time to write.
    if (pending) std::this_thread::sleep_for(std::chrono::duration<double>(0.05 + 3 / LAW_RATE));
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn release()
  {
    let_go();
    timer_.reset(), reset_.reset(), rest_.reset();
    const std::lock_guard<std::mutex> lock(mutex_);
    telemetry_.reset();
    return CallbackReturn::SUCCESS;
  }

  static std::string set(Settings & settings, const Parameter & parameter, const rclcpp::Parameter & given)
  {
    switch (given.get_type()) {
      case rclcpp::PARAMETER_BOOL: return settings.set(parameter, given.as_bool());
      case rclcpp::PARAMETER_INTEGER: return settings.set(parameter, given.as_int());
      case rclcpp::PARAMETER_DOUBLE: return settings.set(parameter, given.as_double());
      case rclcpp::PARAMETER_STRING: return settings.set(parameter, given.as_string());
      default: return "the parameter " + parameter.name + " cannot be a " + given.get_type_name();
    }
  }

  std::string read(Settings & settings)
  {
    for (const auto & given : get_node()->get_node_parameters_interface()->get_parameter_overrides())
      if (const std::string problem = misspelling(given.first); !problem.empty()) return problem;
    for (const auto & parameter : parameters()) {
      const std::string problem = set(settings, parameter, get_node()->get_parameter(parameter.name));
      if (!problem.empty()) return problem;
    }
    return settings.problem();
  }

  rcl_interfaces::msg::SetParametersResult change(const std::vector<rclcpp::Parameter> & changes)
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    rcl_interfaces::msg::SetParametersResult result;
    Settings changed = settings_;
    for (const auto & given : changes) {
      const Parameter * const parameter = find_parameter(given.get_name());
      if (!result.reason.empty()) break;
      result.reason = parameter ? set(changed, *parameter, given) : misspelling(given.get_name());
      if (parameter && telemetry_ && parameter->target_of < 0)
        result.reason = parameter->name + " can change only while the controller is unconfigured";
    }
    if (telemetry_ && result.reason.empty()) result.reason = changed.problem();
    result.successful = result.reason.empty();
    if (telemetry_ && result.successful) {
      settings_ = changed;
      for (const auto & given : changes)
        if (const Parameter * const target = find_parameter(given.get_name()))
          loop_.aim(target->target_of, changed.step.joint_target[target->target_of]);
    }
    return result;
  }

  rclcpp::Service<Trigger>::SharedPtr serve(const char * name, void (Controller::*answer)(Trigger::Response &))
  {
    return get_node()->create_service<Trigger>(
      name, [this, answer](Trigger::Request::SharedPtr, Trigger::Response::SharedPtr response) {
        const std::lock_guard<std::mutex> lock(mutex_);
        (this->*answer)(*response);
      });
  }

  void reset(Trigger::Response & response)
  {
    law_status step;
    law_inspect(&loop_.latest().runner, &step);
    const bool latched = loop_.running() && step.mode == LAW_LATCHED;
    if (latched) loop_.reset();
    response.success = true;
    response.message = latched ? "the trip is cleared" : "no trip was latched";
  }

  void rest(Trigger::Response & response)
  {
    loop_.rest();
    response.success = LAW_HAS_SWING_UP;
    response.message = LAW_HAS_SWING_UP ? "coming to rest; reset to start again"
                                        : "this controller has no swing-up, and so no way down";
  }

  Loop loop_;
  Wiring wiring_;
  std::vector<std::string> drives_;
  // Guards settings_, telemetry_ and the reading of snapshots. update() never takes it.
  std::mutex mutex_;
  Settings settings_;
  std::unique_ptr<Telemetry> telemetry_;
  rclcpp::TimerBase::SharedPtr timer_;
  rclcpp::Service<Trigger>::SharedPtr reset_, rest_;
  rclcpp::node_interfaces::OnSetParametersCallbackHandle::SharedPtr on_parameters_;
};

}  // namespace IDAPBC_PACKAGE

PLUGINLIB_EXPORT_CLASS(IDAPBC_PACKAGE::Controller, controller_interface::ControllerInterface)
