// Giving trajectories to the step, each in its time, and seeing goals through. No ROS is in this file.
#pragma once

#include <chrono>
#include <cmath>
#include <cstdint>
#include <deque>
#include <functional>
#include <future>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "goals.hpp"

namespace IDAPBC_PACKAGE
{

// Rows of a time and a whole equilibrium, and the seconds between its spline's knots.
struct CheckedPath
{
  std::vector<double> rows;
  double smoothing;
};

// Return a path that the robot can keep, or throw. The longer it is, the longer this takes.
inline CheckedPath check_path([[maybe_unused]] law_runner runner, [[maybe_unused]] std::vector<double> rows)
{
#if LAW_HAS_PATHS
  const double smoothing = law_check_path(&runner, rows.data(), static_cast<int>(rows.size() / (1 + LAW_NUM_JOINTS)));
  if (smoothing > 0) return {std::move(rows), smoothing};
  double time;
  const std::string cause = describe(law_refusal(&runner, &time, nullptr));
  throw Refused{"the path is refused at " + number(time, ".3g") + " s: " + cause};
#else
  throw Refused{"this robot has no joint that could follow a path"};
#endif
}

// An order waits for its stamp, is checked in another thread if it is a path, and then runs. There is
// at most one at each of those stages. It is for one thread at a time, and never the real-time one.
class Dispatcher
{
public:
  Dispatcher(Courier & courier, std::function<Moment()> moment) : courier_(courier), moment_(std::move(moment)) {}

  // Take a JointTrajectory. now is by the clock of its stamp.
  template <class Message>
  void take(const Message & message, double now, const std::optional<Goal> & goal)
  {
    attempt(goal ? goal->number : kNoGoal, [&] {
      Trajectory trajectory = read_trajectory(message);
      const double delay = trajectory.stamp != 0 ? trajectory.stamp - now : 0;
      admit(std::move(trajectory), delay, goal);
    });
    advance();
  }

  // Forget every order.
  void end_all(const std::string & why)
  {
    for (Slot * slot : {&running_, &checked_, &waiting_}) end(*slot, kInvalidGoal, why);
  }

  // End a goal, and stop the robot if it is following that one.
  void cancel(std::int64_t number)
  {
    if (running_ && running_->number() == number) stop();
    for (Slot * slot : {&running_, &checked_, &waiting_})
      if (*slot && (*slot)->number() == number) end(*slot, kSuccessful, kCancelled);
  }

  // Do whatever has become due. It never waits.
  void advance()
  {
    for (Slot * slot : {&running_, &checked_, &waiting_})
      if (*slot) end_if_interrupted(*slot);
    if (check_.valid() && !checking()) finish_check();
    if (waiting_ && waiting_->start <= moment_().clock && (waiting_->trajectory.is_move() || !check_.valid())) {
      Job job = *std::exchange(waiting_, std::nullopt);
      attempt(job.number(), [&] { start(std::move(job)); });
    }
    if (running_) judge(*running_);
  }

  // Whether a check is under way.
  bool checking() const
  {
    return check_.valid() && check_.wait_for(std::chrono::seconds(0)) != std::future_status::ready;
  }

  // The feedback for the goal that is running.
  std::optional<Progress> progress() const
  {
    if (!running_) return std::nullopt;
    const Moment now = moment_();
    return running_->referee->progress(now, now.clock - running_->start);
  }

  // The goals that have ended, for the caller to take away.
  std::vector<Outcome> outcomes;
  std::int64_t refusals = 0;
  std::string last_refusal;
  // The causes of the last few refusals, for the log to take away.
  std::deque<std::string> unlogged;

private:
  static constexpr std::int64_t kNoGoal = -1;

  // start is by the step's clock, and duration is not known until a move is over.
  struct Job
  {
    Trajectory trajectory;
    std::optional<Referee> referee;
    long trips;
    double start, duration;

    std::int64_t number() const { return referee ? referee->number : kNoGoal; }
  };
  using Slot = std::optional<Job>;

  template <class Action>
  void attempt(std::int64_t number, Action && action)
  {
    try {
      action();
    } catch (const Refused & refused) {
      refusals++, last_refusal = refused.cause;
      unlogged.push_back(refused.cause);
      if (static_cast<double>(unlogged.size()) > kMostRefusals) unlogged.pop_front();
      if (number != kNoGoal) outcomes.push_back({number, refused.code, refused.cause});
    }
  }

  void stop()
  {
    attempt(kNoGoal, [&] { courier_.send({Order{Order::kStop}}); });
  }

  void admit(Trajectory trajectory, double delay, const std::optional<Goal> & goal)
  {
    if (trajectory.times.empty()) {
      if (goal) throw Refused{kEmptyGoal};
      courier_.send({Order{Order::kStop}});
      return end_all(kReplaced);
    }
    const Moment now = moment_();
    Job job{std::move(trajectory), std::nullopt, now.step.trips, now.clock + delay, HUGE_VAL};
    if (goal) job.referee.emplace(*goal, job.trajectory.points[0]);
    if (!is_fit_for(job, now.step)) throw Refused{filled(kNotBalancing, {{"reason", now.reason}})};
    require_time_left(job.trajectory, -delay);
    if (delay > kLongestDelay) throw Refused{filled(kTooEarly, {{"seconds", delay}})};
    end(waiting_, kInvalidGoal, kReplaced);
    waiting_ = std::move(job);
  }

  // Only a goal, whose sender waits for the end, needs a robot that is balancing already.
  static bool is_fit_for(const Job & job, const law_status & step)
  {
    const bool soon = !job.referee && (step.mode == LAW_WAITING || step.mode == LAW_SWINGING);
    return (step.mode == LAW_ENGAGED || soon) && !step.resting && !step.faulty;
  }

  static void require_time_left(const Trajectory & trajectory, double late)
  {
    const double past = late - trajectory.times.back();
    if (past >= (trajectory.is_move() ? kStaleMove : 0))
      throw Refused{filled(kPast, {{"seconds", past}}), kOldHeaderTimestamp};
  }

  void end(Slot & slot, double code, const std::string & text)
  {
    if (slot && slot->referee) outcomes.push_back({slot->number(), code, text});
    slot.reset();
  }

  void end_if_interrupted(Slot & slot)
  {
    const Moment now = moment_();
    if (now.step.mode != LAW_INACTIVE && now.step.trips != slot->trips) {
      end(slot, kPathToleranceViolated, filled(kPastTrip, {{"last_trip", now.last_trip}}));
    } else if (!is_fit_for(*slot, now.step)) {
      end(slot, kInvalidGoal, filled(kNotBalancing, {{"reason", now.step.resting ? kComingToRest : now.reason}}));
    }
  }

  void start(Job job)
  {
    const Trajectory & trajectory = job.trajectory;
    const double late = trajectory.stamp != 0 ? moment_().clock - job.start : 0;
    require_time_left(trajectory, late);
    if (trajectory.is_move()) {
      courier_.send({Order{Order::kMove, trajectory.points[0]}});
      end(checked_, kInvalidGoal, kReplaced);
      return run(std::move(job));
    }
    std::vector<double> rows;
    for (std::size_t k = 0; k < trajectory.times.size(); k++) {
      if (trajectory.times[k] < late) continue;
      rows.push_back(trajectory.times[k] - late);
      rows.insert(rows.end(), trajectory.points[k].begin(), trajectory.points[k].end());
    }
    job.duration = trajectory.times.back() - late;
    check_ = std::async(std::launch::async, check_path, courier_.preview(), std::move(rows));
    checked_ = std::move(job);
  }

  void finish_check()
  {
    std::future<CheckedPath> check = std::move(check_);
    Slot job = std::exchange(checked_, std::nullopt);
    if (!job) return;
    attempt(job->number(), [&] {
      CheckedPath path = check.get();
      courier_.send_path(std::move(path.rows), path.smoothing);
      run(std::move(*job));
    });
  }

  // Only a goal needs watching from here on.
  void run(Job job)
  {
    end(running_, kInvalidGoal, kReplaced);
    if (!job.referee) return;
    const Moment now = moment_();
    job.start = now.clock;
    job.referee->begin(now.runner);
    running_ = std::move(job);
  }

  void judge(Job & job)
  {
    const Moment now = moment_();
    const double seconds = now.clock - job.start;
    if (std::isinf(job.duration) && !now.step.moving) job.duration = seconds;
    const std::optional<Outcome> outcome = job.referee->verdict(now, seconds - job.duration);
    if (!outcome) return;
    if (outcome->code == kPathToleranceViolated || outcome->code == kGoalToleranceViolated) stop();
    end(running_, outcome->code, outcome->text);
  }

  Courier & courier_;
  std::function<Moment()> moment_;
  Slot waiting_, checked_, running_;
  std::future<CheckedPath> check_;
};

}  // namespace IDAPBC_PACKAGE
