// What the diagnostics say. Their keys and words are in tables.inc. No ROS is in this file.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "settings.hpp"

namespace IDAPBC_PACKAGE
{

using Facts = std::map<std::string, std::variant<double, std::string>>;

// Fill each field of a text: {name} with a text, or {name:FORMAT} with a number.
// A field with no fact is left empty.
inline std::string filled(const std::string & text, const Facts & facts)
{
  std::string words;
  std::size_t done = 0;
  for (std::size_t open; (open = text.find('{', done)) != std::string::npos;) {
    const std::size_t close = text.find('}', open);
    const std::string field = text.substr(open + 1, close - open - 1);
    const std::size_t colon = field.find(':');
    const std::string format = colon == std::string::npos ? "g" : field.substr(colon + 1);
    words += text.substr(done, open - done);
    if (const auto fact = facts.find(field.substr(0, colon)); fact != facts.end()) {
      const double * const value = std::get_if<double>(&fact->second);
      words += value ? number(*value, format) : std::get<std::string>(fact->second);
    }
    done = close + 1;
  }
  return words + text.substr(done);
}

inline std::string describe(const law_reason & reason)
{
  return filled(
    reason_texts()[static_cast<std::size_t>(reason.code)],
    {{"joint", law_joint_names[reason.joint]}, {"value", reason.value}, {"bound", reason.bound}});
}

// Return whether the step is engaged, and gives a warning as its reason.
inline bool going_badly(const law_status & step)
{
  return step.mode == LAW_ENGAGED && step.reason.code != static_cast<int>(kAllIsWell);
}

// The controller at one moment. Times are in seconds, summed since it was configured.
struct Moment
{
  law_status step;
  std::string reason, last_trip;
  std::int64_t states;
  double clock, compute_time;
  law_runner runner;
  std::int64_t refusals;
  std::string last_refusal;
};

// The levels are those of diagnostic_msgs.
struct Status
{
  enum Level { kOk, kWarn, kError } level = kOk;
  std::string message;
  std::vector<std::pair<std::string, std::string>> values;
};

// Gathers the rate and the compute time between reports.
class Health
{
public:
  // Describe the time since the last report, in which the longest update took longest seconds.
  Status status(const Moment & now, double longest, const Settings & settings)
  {
    measure_rate(now);
    const double calls = std::max(static_cast<double>(now.states - states_), 1.0);
    const Facts facts = {
      {"mode", law_mode_names[now.step.mode]},
      {"reason", now.reason},
      {"last_trip", now.last_trip},
      {"trips", static_cast<double>(now.step.trips)},
      {"states", static_cast<double>(now.states)},
      {"rate", true_rate(now.step)},
      {"lowest_rate", kLowestRate},
      {"needed_rate", kNeededRate},
      {"mean_us", 1e6 * (now.compute_time - compute_time_) / calls},
      {"longest_us", 1e6 * longest},
      {"saturated", static_cast<double>(now.step.saturated)},
      {"glitches", static_cast<double>(now.step.glitches)},
      {"repeats", static_cast<double>(now.step.repeats)},
      {"bursts", static_cast<double>(now.step.bursts)},
      {"in_domain", now.step.in_domain ? "True" : "False"},
      {"dry_run", settings.step.dry_run ? "True" : "False"},
      {"moving", now.step.moving ? "True" : "False"},
      {"pose", law_pose_names[now.step.pose]},
      {"refusals", static_cast<double>(now.refusals)},
      {"last_refusal", now.last_refusal}};
    states_ = now.states;
    compute_time_ = now.compute_time;
    Status status;
    for (const auto & row : kDiagnostics) status.values.emplace_back(row[0], filled(row[1], facts));
    add_trim(status, now.step, settings);
    const auto [level, remark] = judge(now, facts);
    status.level = level;
    status.message = now.reason + (settings.step.dry_run ? kDryRun : "") + remark;
    return status;
  }

private:
  void measure_rate(const Moment & now)
  {
    const double states = static_cast<double>(now.states - rated_states_);
    const double span = now.clock - rated_clock_;
    if (states < kRateStates || !(span >= kRateWindow)) return;
    state_rate_ = states / span;
    rated_states_ = now.states;
    rated_clock_ = now.clock;
  }

  // Return the rate of the states, or of the slowest sensor. It is 0 until measured.
  double true_rate(const law_status & step) const
  {
    return step.sensor_period > 0 ? std::min(state_rate_, 1 / step.sensor_period) : state_rate_;
  }

  static void add_trim(Status & status, const law_status & step, const Settings & settings)
  {
    for (int i = 0; law_trim_names[i]; i++)
      status.values.emplace_back(law_trim_names[i], filled(kTrimValue, {{"value", step.trim[i]}}));
    for (int joint = 0; joint < LAW_NUM_JOINTS; joint++)
      for (int i = 0; law_trim_names[i]; i++) {
        const std::string name = law_joint_names[joint];
        if (law_trim_names[i] != "offset:" + name) continue;
        const Facts facts = {{"joint", name}, {"value", settings.step.joint_offset[joint] - step.trim[i]}};
        status.values.emplace_back(filled(kSuggestionKey, facts), filled(kSuggestionValue, facts));
      }
  }

  // Return the level, and what the message adds to the reason.
  std::pair<Status::Level, std::string> judge(const Moment & now, const Facts & facts) const
  {
    const law_status & step = now.step;
    if (step.faulty) {
      const bool untold = !now.last_trip.empty() && now.last_trip != now.reason;
      return {Status::kError, untold ? filled(kLastTrip, facts) : ""};
    }
    if (const double rate = true_rate(step); rate > 0 && rate < kNeededRate)
      return {Status::kWarn, filled(rate < kStaleShare * state_rate_ ? kTooStale : kTooSlow, facts)};
    for (int i = 0; law_trim_names[i]; i++)
      if (std::fabs(step.trim[i]) > kTrimShare * law_trim_bounds[i])
        return {Status::kWarn, filled(kTrimAtBound, {{"name", law_trim_names[i]}})};
    if (going_badly(step)) return {Status::kWarn, ""};
    const bool fine = step.mode == LAW_ENGAGED || step.mode == LAW_SWINGING || step.resting;
    return {fine ? Status::kOk : Status::kWarn, ""};
  }

  std::int64_t states_ = 0, rated_states_ = 0;
  double compute_time_ = 0, rated_clock_ = 0, state_rate_ = 0;
};

}  // namespace IDAPBC_PACKAGE
