// All that the plugin decides. controller.cpp only carries it to and from ROS, which is not in this file.
#pragma once

#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "dispatcher.hpp"
#include "flight_recorder.hpp"
#include "interfaces.hpp"
#include "odometry.hpp"
#include "reporter.hpp"
#include "spelling.hpp"
#include "wheels.hpp"

namespace IDAPBC_PACKAGE
{

// A parameter as ROS gives it. It has no value if its type is none of ours.
struct Given
{
  std::string name;
  std::optional<Value> value;
  std::string type_name;
};

// What one tick has to publish.
struct News
{
  std::optional<law_status> state;
  std::optional<double> energy;
  std::optional<Report> odometry;
  Limits limits;
  std::optional<Status> status;
  std::vector<LogLine> log;
};

// Each function that can refuse returns the cause, or else an empty text.
class Core
{
public:
  // Take every parameter's value, the names of all that the user has given, and the node's namespace.
  std::string configure(
    const std::vector<Given> & values, const std::vector<std::string> & names, const std::string & space)
  {
    for (const auto & name : names)
      if (std::string problem = misspelling(name); !problem.empty()) return problem;
    Settings settings;
    for (const auto & given : values)
      if (std::string problem = set(settings, given); !problem.empty()) return problem;
    try {
      check_first_targets(settings.step);
    } catch (const Refused & refused) {
      return refused.cause;
    }
    if (std::string problem = settings.problem(); !problem.empty()) return problem;
    const std::lock_guard<std::mutex> lock(mutex_);
    settings_ = settings;
    claims_.clear();
    if (!settings.step.dry_run)
      for (const std::string input : law_input_names)
        claims_.push_back(input + "/" + settings.get<std::string>("motors." + input + ".interface"));
    loop_.forget(settings.get<double>("flight_time"));
    recorder_.emplace(loop_.tape(), settings_);
    courier_.prepare(settings_.step);
    dispatcher_.refusals = 0, dispatcher_.last_refusal.clear(), dispatcher_.unlogged.clear();
    configured_.emplace(settings_, space);
    return "";
  }

  // The command interfaces to claim.
  const std::vector<std::string> & claims() const { return claims_; }

  // Take all of these changes, or none. Once configured, only the pose and the targets can change.
  // The targets count together, and after the pose. Those of other joints give way.
  std::string change(const std::vector<Given> & changes)
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    Settings changed = settings_;
    std::vector<Order> orders;
    Order glide{Order::kGlide};
    bool glides = false;
    for (const auto & given : changes) {
      const Parameter * const parameter = find_parameter(given.name);
      const int joint = parameter ? parameter->target_of : -1;
      if (configured_ && parameter && joint < 0 && given.name != "pose")
        return given.name + " can change only while the controller is unconfigured";
      if (std::string problem = set(changed, given); !problem.empty()) return problem;
      if (given.name == "pose") orders = {{Order::kGo, unnamed(), changed.step.pose}};
      if (joint >= 0) glide.positions[static_cast<std::size_t>(joint)] = changed.step.joint_target[joint];
      glides = glides || joint >= 0;
    }
    if (glides) orders.push_back(glide);
    if (!configured_ || orders.empty()) return "";
    try {
      courier_.send(orders);
    } catch (const Refused & refused) {
      return refused.cause;
    }
    dispatcher_.end_all(kReplaced);
    return "";
  }

  template <class States, class Drives>
  std::string activate(const States & states, const Drives & drives)
  {
    if (std::string problem = wiring_.connect(states, drives, claims_); !problem.empty()) return problem;
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!configured_) return kUnconfigured;
    configured_->earlier = moment();
    dispatcher_.end_all(filled(kNotBalancing, {{"reason", kDeactivated}}));
    courier_.prepare_again(settings_.step);
    loop_.start(configured_->earlier->step.trips);
    return "";
  }

  // One period, in the real-time thread. A command that meets a lock is followed by another in the next.
  template <class States, class Drives>
  void update(double period, const States & states, Drives & drives)
  {
    loop_.update(
      period, [&](Readings & sensed) { wiring_.read(states, sensed); },
      [&](const Commands & command) { wiring_.write(drives, command); });
  }

  // Write the safe command, from any thread. It waits for no period, so a handover loses none.
  template <class Drives>
  void let_go(Drives & drives)
  {
    const bool pending = loop_.stop([&](const Commands & safe) {
      for (int tries = 0; !wiring_.write(drives, safe) && tries < 100; tries++)
        std::this_thread::sleep_for(std::chrono::microseconds(100));
    });
    if (pending) passed_on_ = Clock::now() + kPassingOn;
  }

  // Wait until the manager's loop has had time to write the safe command, and any trip is on the disk.
  // A manager that is shutting down stops the hardware next. Return the log's lines.
  std::vector<LogLine> finish()
  {
    std::this_thread::sleep_until(passed_on_.load());
    const std::lock_guard<std::mutex> lock(mutex_);
    return configured_ ? recorder_->close(moment()) : std::vector<LogLine>{};
  }

  // Become unconfigured, after letting go.
  void release()
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    dispatcher_.end_all(filled(kNotBalancing, {{"reason", kDeactivated}}));
    configured_.reset();
  }

  Answer reset()
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!configured_ || moment().step.mode != LAW_LATCHED) return {true, kNoTrip};
    loop_.reset();
    return {true, kTripCleared};
  }

  Answer rest()
  {
    if (!LAW_HAS_SWING_UP) return {false, "this controller has no swing-up, and so no way down"};
    loop_.rest();
    return {true, kComingToRest};
  }

  Answer save_flight()
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    return configured_ ? recorder_->save(moment()) : Answer{false, kNoFlight};
  }

  void drive(double speed, double turn_rate) { loop_.drive(speed, turn_rate); }

  // Take a JointTrajectory, which may be a goal's. now is by the clock of its stamp.
  template <class Message>
  void follow(const Message & message, double now, const std::optional<Goal> & goal = std::nullopt)
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (configured_) {
      dispatcher_.take(message, now, goal);
    } else if (goal) {
      dispatcher_.outcomes.push_back({goal->number, kInvalidGoal, kUnconfigured});
    }
  }

  void cancel(std::int64_t goal)
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    dispatcher_.cancel(goal);
  }

  // The goals that have ended since this was last called.
  std::vector<Outcome> take_outcomes()
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    return std::exchange(dispatcher_.outcomes, {});
  }

  std::optional<Progress> progress()
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    return dispatcher_.progress();
  }

  // Whether a path's check is under way. A tick begins the path once that is over.
  bool checking()
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    return dispatcher_.checking();
  }

  // Call this every kTickPeriod, outside the real-time thread. now is a steady clock in seconds.
  News tick(double now)
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    News news;
    if (!configured_) return news;
    dispatcher_.advance();
    const Moment latest = moment();
    if (latest.states != configured_->shown_states && latest.step.has_state) {
      news.state = latest.step;
      if (std::isfinite(latest.step.energy)) news.energy = latest.step.energy;
      news.odometry = configured_->odometry.report(now, latest.step);
    }
    news.limits = configured_->odometry.new_limits(latest.step);
    configured_->shown_states = latest.states;
    if (configured_->reporter.due(now, latest)) {
      news.status = configured_->health.status(latest, loop_.take_longest(), settings_);
      news.log = configured_->reporter.report(now, latest, *news.status, std::exchange(dispatcher_.unlogged, {}));
    }
    for (const LogLine & line : recorder_->tick(now, latest)) news.log.push_back(line);
    return news;
  }

private:
  static constexpr const char * kUnconfigured = "the controller is not configured";
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::microseconds kPassingOn{static_cast<long>(1e6 * (0.05 + 3 / LAW_RATE))};

  // What lasts from configuring to releasing.
  struct Configured
  {
    Configured(const Settings & settings, const std::string & space) : odometry(settings, space), shown_states(0) {}

    Odometry odometry;
    Health health;
    Reporter reporter;
    std::int64_t shown_states;
    // The moment of the last activation, which started the step afresh.
    std::optional<Moment> earlier;
  };

  static std::string set(Settings & settings, const Given & given)
  {
    const Parameter * const parameter = find_parameter(given.name);
    if (!parameter) return misspelling(given.name);
    const auto is_list = [](const Value & value) { return std::holds_alternative<std::vector<double>>(value); };
    if (!given.value || (is_list(*given.value) && !is_list(parameter->fallback)))
      return "the parameter " + given.name + " cannot be a " + given.type_name;
    return settings.set(*parameter, *given.value);
  }

  // The newest moment. As in the node, counts and odometry go on across activations.
  // The caller holds the mutex, and the controller is configured.
  Moment moment()
  {
    const Snapshot snapshot = loop_.with_orders();
    Moment now{
      {}, "", "", snapshot.states, snapshot.clock, snapshot.compute_time, snapshot.runner,
      dispatcher_.refusals, dispatcher_.last_refusal};
    law_inspect(&now.runner, &now.step);
    now.reason = describe(now.step.reason);
    if (now.step.trips) now.last_trip = describe(now.step.last_trip);
    const std::optional<Moment> & earlier = configured_->earlier;
    if (earlier) {
      if (!now.step.trips) now.last_trip = earlier->last_trip;
      now.step.trips += earlier->step.trips;
      now.step.saturated += earlier->step.saturated;
      now.step.glitches += earlier->step.glitches;
      now.step.repeats += earlier->step.repeats;
      now.step.bursts += earlier->step.bursts;
#if LAW_HAS_WHEELS
      continue_from(earlier->step, now.step);
#endif
    }
    if (!loop_.running()) {
      now.step.mode = LAW_INACTIVE;
      now.step.faulty = now.step.resting = now.step.moving = 0;
      now.step.pose = static_cast<int>(courier_.preview().memory[kPoseAt]);
      now.reason = earlier ? kDeactivated : kNotActive;
    }
    return now;
  }

  Loop loop_;
  Wiring wiring_;
  std::vector<std::string> claims_;
  std::atomic<Clock::time_point> passed_on_{Clock::time_point()};
  // Guards what follows, and the reading of snapshots. update() never takes it.
  std::mutex mutex_;
  Settings settings_;
  Courier courier_{loop_};
  // It outlasts configured_, so that releasing never waits for a path's check.
  Dispatcher dispatcher_{courier_, [this] { return moment(); }};
  std::optional<Configured> configured_;
  // It outlasts configured_, so that a disk that hangs cannot hold up a shutdown.
  std::optional<FlightRecorder> recorder_;
};

}  // namespace IDAPBC_PACKAGE
